// TikTok, for a web app: the client id is `client_key`, paths end in a slash, token errors are a 200, and an API
// success also carries an `error`.

const API = 'open.tiktokapis.com/v2';
const LOG_ID = '20260101000000000000';

const outcome = (code) => ({ code, message: '', log_id: LOG_ID });
const failure = (error) => ({ json: { error, error_description: error.replace('_', ' '), log_id: LOG_ID } });
const rejection = (status, code) => ({ status, json: { data: {}, error: outcome(code) } });
const openIdOf = (account) => `open-${account.id}`;

const VIDEOS = { data: { videos: [{ id: '7001' }], has_more: false }, error: outcome('ok') };

export const tiktok = {
  key: 'tiktok',
  clientParameter: 'client_key',
  authorize: {
    at: 'www.tiktok.com/v2/auth/authorize/',
    separator: ',',
    forbids: ['client_id'],
    pkce: 'forbidden',
    knows: (scope) => /^[a-z]+(\.[a-z]+)+$/.test(scope),
  },
  token: {
    at: `${API}/oauth/token/`,
    auth: ['post'],
    rotation: 'replaced',
    reply: ({ access, refresh, scopes }, { account }) => ({
      access_token: access,
      expires_in: 86_400,
      refresh_token: refresh,
      refresh_expires_in: 31_536_000,
      open_id: openIdOf(account),
      scope: scopes.join(','),
      token_type: 'Bearer',
    }),
    errors: {
      request: failure('invalid_request'),
      client: failure('invalid_client'),
      code: failure('invalid_grant'),
      dead: failure('invalid_grant'),
    },
  },
  routes: {
    [`POST ${API}/oauth/revoke/`](request, mock) {
      mock.revoke(mock.fromClient(request).token, { kind: 'access' });
      return { json: {} };
    },
  },
  rejects: {
    unknown: rejection(401, 'access_token_invalid'),
    scope: rejection(401, 'scope_not_authorized'),
  },
  api: {
    [`GET ${API}/user/info/`]: {
      scopes: ['user.info.basic'],
      reply({ query }, mock) {
        mock.insist(query.fields, 'user info needs fields', rejection(400, 'invalid_params'));
        const known = { open_id: openIdOf(mock.account), union_id: `union-${mock.account.id}`, display_name: 'Tester' };
        const user = Object.fromEntries(query.fields.split(',').map((field) => [field, known[field]]));
        return { json: { data: { user }, error: outcome('ok') } };
      },
    },
    [`POST ${API}/video/list/`]: { scopes: ['video.list'], reply: () => ({ json: VIDEOS }) },
  },
  sample: {
    scopes: ['video.list'],
    method: 'POST',
    path: '/v2/video/list/?fields=id',
    headers: { 'content-type': 'application/json' },
    body: '{"max_count":1}',
    json: VIDEOS,
  },
  outlivesRevocation: [],
};
