// Notion: no scopes and no stated expiry, JSON with Basic on the token endpoint, and a version header on the API.

const WORKSPACE = '6f1c2a9e-0000-4000-8000-000000000001';
const BOT = '6f1c2a9e-0000-4000-8000-000000000002';
const VERSIONS = ['2022-06-28', '2025-09-03', '2026-03-11'];
const RESULTS = { object: 'list', results: [{ object: 'page', id: 'page-1' }], has_more: false };

const failure = (status, code) => ({ status, json: { object: 'error', status, code } });

function ownerOf({ id, email }) {
  return { type: 'user', user: { object: 'user', id: `user-${id}`, type: 'person', person: { email } } };
}

const versioned = (json) => ({
  reply({ headers }, mock) {
    const isKnown = VERSIONS.includes(headers['notion-version']);
    mock.insist(isKnown, 'the API needs a known Notion-Version', failure(400, 'missing_version'));
    return { json: json(mock) };
  },
});

export const notion = {
  key: 'notion',
  authorize: { at: 'api.notion.com/v1/oauth/authorize', requires: { owner: 'user' }, pkce: 'forbidden' },
  token: {
    at: 'api.notion.com/v1/oauth/token',
    auth: ['basic'],
    encoding: 'json',
    rotation: 'replaced',
    reply: ({ access, refresh }, { account }) => ({
      access_token: access,
      token_type: 'bearer',
      refresh_token: refresh,
      bot_id: BOT,
      workspace_id: WORKSPACE,
      workspace_name: 'Workspace',
      workspace_icon: null,
      owner: ownerOf(account),
      duplicated_template_id: null,
    }),
  },
  routes: {
    'POST api.notion.com/v1/oauth/revoke'(request, mock) {
      mock.revoke(mock.fromClient(request).token);
      return { json: {} };
    },
  },
  rejects: { unknown: failure(401, 'unauthorized') },
  api: {
    'GET api.notion.com/v1/users/me': versioned(({ account }) => ({
      object: 'user',
      id: BOT,
      type: 'bot',
      bot: { owner: ownerOf(account) },
    })),
    'POST api.notion.com/v1/search': versioned(() => RESULTS),
  },
  sample: {
    method: 'POST',
    path: '/v1/search',
    headers: { 'content-type': 'application/json' },
    body: '{"query":"plans"}',
    json: RESULTS,
  },
  outlivesRevocation: [],
};
