// GitHub, with expiring tokens: JSON only when asked for, token errors under a 200, implied scopes left out of the
// granted list, and a refresh that ends both old tokens.

const APPLICATION = 'api.github.com/applications/github-client';
const IMPLIED = {
  repo: ['public_repo', 'repo:status', 'repo_deployment', 'repo:invite', 'security_events'],
  user: ['read:user', 'user:email', 'user:follow'],
};
const ISSUES = [{ number: 1, title: 'Water the plants' }];

const failure = (error) => ({ json: { error } });

function requireUserAgent({ headers }, mock) {
  mock.insist(headers['user-agent'], 'the API needs a User-Agent', { status: 403 });
}

const read = (scopes, json) => ({
  scopes,
  reply(request, mock, { grant }) {
    requireUserAgent(request, mock);
    return { headers: { 'x-oauth-scopes': grant.scopes.join(', ') }, json: json(mock.account) };
  },
});

const revocation = (reach) => (request, mock) => {
  requireUserAgent(request, mock);
  mock.revoke(mock.fromClient(request, { auth: ['basic'], encoding: 'json' }).access_token, { kind: 'access', reach });
  return { status: 204 };
};

export const github = {
  key: 'github',
  authorize: {
    at: 'github.com/login/oauth/authorize',
    pkce: 'optional',
    knows: (scope) => /^[a-z_:]+$/.test(scope),
    grants: (scopes) => scopes.filter((scope) => !scopes.some((wider) => IMPLIED[wider]?.includes(scope))),
    callback: { iss: 'https://github.com/login/oauth' },
  },
  token: {
    at: 'github.com/login/oauth/access_token',
    auth: ['post', 'basic'],
    access: { prefix: 'gho_' },
    refresh: { prefix: 'ghr_' },
    rotation: 'replaced',
    refreshEndsAccess: true,
    check({ headers }, mock) {
      const asForm = { headers: { 'content-type': 'application/x-www-form-urlencoded' }, body: 'token_type=bearer' };
      mock.insist(headers.accept?.includes('application/json'), 'JSON must be asked for with Accept', asForm);
    },
    reply: ({ access, refresh, scopes }) => ({
      access_token: access,
      token_type: 'bearer',
      scope: scopes.join(','),
      expires_in: 28_800,
      refresh_token: refresh,
      refresh_token_expires_in: 15_897_600,
    }),
    errors: {
      client: failure('incorrect_client_credentials'),
      code: failure('bad_verification_code'),
      dead: failure('bad_refresh_token'),
    },
  },
  routes: {
    [`DELETE ${APPLICATION}/token`]: revocation(({ grant }) => ({ grant })),
    [`DELETE ${APPLICATION}/grant`]: revocation(() => ({})),
  },
  rejects: {
    unknown: { status: 401, json: { message: 'Bad credentials' } },
    scope: { status: 404, json: { message: 'Not Found' } },
  },
  api: {
    'GET api.github.com/user': read(undefined, ({ id }) => ({ id, login: `account-${id}`, email: null })),
    'GET api.github.com/user/emails': read(['user', 'user:email'], ({ email }) => [
      { email: 'former@example.com', primary: false, verified: false },
      { email, primary: true, verified: true },
    ]),
    'GET api.github.com/repos/example/notes/issues': read(['repo'], () => ISSUES),
  },
  sample: { scopes: ['repo'], path: '/repos/example/notes/issues', json: ISSUES },
  outlivesRevocation: [],
};
