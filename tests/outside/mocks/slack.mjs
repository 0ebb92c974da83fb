// Slack, for a user token with rotation on: every failure is a 200, the first token comes nested, and tokens are
// revoked one by one.

const TEAM = 'T0001';
const CHANNELS = { ok: true, channels: [{ id: 'C0001', name: 'general' }] };

const failure = (error) => ({ json: { ok: false, error } });
const userOf = (account) => `U${account.id}`;

export const slack = {
  key: 'slack',
  authorize: {
    at: 'slack.com/oauth/v2/authorize',
    scopeParameter: 'user_scope',
    separator: ',',
    forbids: ['scope'],
    pkce: 'forbidden',
    knows: (scope) => /^[a-z_.]+:[a-z_.:]+$/.test(scope) && !scope.startsWith('identity.'),
  },
  token: {
    at: 'slack.com/api/oauth.v2.access',
    auth: ['basic', 'post'],
    access: { prefix: 'xoxe.xoxp-' },
    refresh: { prefix: 'xoxe-1-' },
    rotation: 'replaced',
    reply({ access, refresh, scopes, isRefresh }, { account }) {
      const installation = { ok: true, app_id: 'A0001', team: { id: TEAM }, enterprise: null };
      const token = {
        access_token: access,
        refresh_token: refresh,
        expires_in: 43200,
        scope: scopes.join(','),
        token_type: 'user',
      };
      if (isRefresh) return { ...installation, ...token };
      return { ...installation, is_enterprise_install: false, authed_user: { id: userOf(account), ...token } };
    },
    errors: {
      request: failure('invalid_arguments'),
      client: failure('bad_client_secret'),
      code: failure('invalid_code'),
      dead: failure('invalid_refresh_token'),
    },
  },
  routes: {
    'GET,POST slack.com/api/auth.revoke'({ headers, form }, mock) {
      const token = headers.authorization?.match(/^Bearer (.+)/)?.[1] ?? form?.token;
      mock.revoke(token, { reach: ({ value }) => ({ value }) });
      return { json: { ok: true, revoked: true } };
    },
  },
  rejects: {
    expired: failure('token_expired'),
    revoked: failure('token_revoked'),
    unknown: failure('invalid_auth'),
    scope: failure('missing_scope'),
  },
  api: {
    'GET,POST slack.com/api/auth.test': {
      reply: (_, { account }) => ({ json: { ok: true, team_id: TEAM, user_id: userOf(account) } }),
    },
    'GET,POST slack.com/api/users.info': {
      scopes: ['users:read'],
      reply({ query, form }, mock, { grant }) {
        const id = userOf(mock.account);
        mock.insist((form?.user ?? query.user) === id, 'users.info takes the id as user', failure('user_not_found'));
        const profile = grant.scopes.includes('users:read.email') ? { email: mock.account.email } : {};
        return { json: { ok: true, user: { id, team_id: TEAM, profile } } };
      },
    },
    'GET,POST slack.com/api/conversations.list': { scopes: ['channels:read'], reply: () => ({ json: CHANNELS }) },
  },
  sample: { scopes: ['channels:read'], method: 'POST', path: '/api/conversations.list', json: CHANNELS },
  outlivesRevocation: [],
};
