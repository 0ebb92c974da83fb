// HubSpot: granted scopes come as an array, identity comes from introspection, and only the refresh token can be
// revoked. The /oauth/v1/ endpoints, which are being retired, are not served.

const OAUTH = 'api.hubapi.com/oauth';
const CONTACTS = { results: [{ id: '101', properties: { email: 'contact@example.com' } }] };

const failure = (status, error) => ({ status: 400, json: { status, error } });
const portalOf = (account) => account.id + 1;

export const hubspot = {
  key: 'hubspot',
  authorize: {
    at: 'app.hubspot.com/oauth/authorize',
    pkce: 'optional',
    knows: (scope) => /^[\w.-]+$/.test(scope),
    grants: (scopes) => ['oauth', ...scopes],
  },
  token: {
    at: ['2026-03', '2026-09', 'v3'].map((version) => `${OAUTH}/${version}/token`),
    auth: ['post'],
    access: { length: 509 },
    rotation: 'kept',
    reply: ({ access, refresh, scopes }, { account }) => ({
      access_token: access,
      refresh_token: refresh,
      expires_in: 1800,
      token_type: 'bearer',
      token_use: 'access_token',
      hub_id: portalOf(account),
      scopes,
    }),
    errors: {
      client: failure('BAD_CLIENT_SECRET', 'invalid_client'),
      dead: failure('BAD_REFRESH_TOKEN', 'invalid_grant'),
    },
  },
  routes: {
    [`POST ${OAUTH}/2026-03/token/introspect`](request, mock) {
      const { token, token_type_hint } = mock.fromClient(request);
      const found = mock.ledger.find(token);
      mock.insist(found && token_type_hint === `${found.kind}_token`, 'introspection takes token and token_type_hint');
      if (found.state !== 'live') return { json: { active: false } };
      const { account } = mock;
      const portal = { hub_id: portalOf(account), hub_domain: 'example.com' };
      return { json: { active: true, token, ...portal, user_id: account.id, user: account.email } };
    },
    [`POST ${OAUTH}/2026-03/token/revoke`](request, mock) {
      const { token, token_type_hint } = mock.fromClient(request);
      mock.insist(token_type_hint === 'refresh_token', 'revocation takes token_type_hint=refresh_token');
      mock.revoke(token, { kind: 'refresh', reach: ({ value }) => ({ value }) });
      return { status: 200 };
    },
  },
  rejects: {
    unknown: { status: 401, json: { status: 'error', category: 'EXPIRED_AUTHENTICATION' } },
    scope: { status: 403, json: { status: 'error', category: 'MISSING_SCOPES' } },
  },
  api: {
    'GET api.hubapi.com/crm/v3/objects/contacts': {
      scopes: ['crm.objects.contacts.read'],
      reply: () => ({ json: CONTACTS }),
    },
  },
  sample: { scopes: ['crm.objects.contacts.read'], path: '/crm/v3/objects/contacts', json: CONTACTS },
  outlivesRevocation: ['access'],
};
