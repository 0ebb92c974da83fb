// Microsoft: a refresh token only with `offline_access`, which the granted list leaves out; Graph scopes that come
// back prefixed and in lower case; long tokens; and no revocation.

import { idToken } from './id-token.mjs';

const TENANT = '7a3f5c1e-0000-4000-8000-000000000001';
const GRAPH = 'https://graph.microsoft.com/';
const OPENID = ['openid', 'profile', 'email', 'offline_access'];
const MESSAGES = { value: [{ id: 'AAMk1', subject: 'Hello' }] };

const endpoint = (name) =>
  ['common', 'organizations', TENANT].map((tenant) => `login.microsoftonline.com/${tenant}/oauth2/v2.0/${name}`);
const canonical = (scope) => (OPENID.includes(scope) ? scope : GRAPH + scope.replace(GRAPH, '').toLowerCase());
const failure = (status, code) => ({ status, json: { error: { code } } });
const objectIdOf = (account) => `7a3f5c1e-0000-4000-8000-000${account.id}`;

export const microsoft = {
  key: 'microsoft',
  authorize: {
    at: endpoint('authorize'),
    pkce: 'optional',
    knows: (scope) => OPENID.includes(scope) || /^\w+(\.\w+)+$/.test(scope.replace(GRAPH, '')),
    grants: (scopes) => scopes.map(canonical),
  },
  token: {
    at: endpoint('token'),
    auth: ['post', 'basic'],
    access: { length: 4000 },
    refresh: { length: 1200 },
    refreshable: ({ scopes }) => scopes.includes('offline_access'),
    rotation: 'added',
    reply({ access, refresh, scopes, grant }, { account, client }) {
      const issuer = { iss: `https://login.microsoftonline.com/${TENANT}/v2.0`, aud: client.clientId, tid: TENANT };
      const claims = { ...issuer, sub: `pairwise-${account.id}`, oid: objectIdOf(account), nonce: grant.query.nonce };
      return {
        access_token: access,
        refresh_token: refresh,
        expires_in: 3599,
        token_type: 'Bearer',
        scope: scopes.filter((scope) => scope !== 'offline_access').join(' '),
        ...(scopes.includes('openid') && { id_token: idToken(claims) }),
      };
    },
    errors: { dead: { status: 400, json: { error: 'invalid_grant', error_codes: [50173] } } },
  },
  rejects: { unknown: failure(401, 'InvalidAuthenticationToken'), scope: failure(403, 'ErrorAccessDenied') },
  api: {
    'GET graph.microsoft.com/v1.0/me': {
      scopes: ['User.Read', 'User.ReadWrite'].map(canonical),
      reply: (_, { account }) => ({ json: { id: objectIdOf(account), mail: null, userPrincipalName: account.email } }),
    },
    'GET graph.microsoft.com/v1.0/me/messages': {
      scopes: ['Mail.ReadBasic', 'Mail.Read', 'Mail.ReadWrite'].map(canonical),
      reply: () => ({ json: MESSAGES }),
    },
  },
  sample: { scopes: ['Mail.Read'], path: '/v1.0/me/messages', json: MESSAGES },
  outlivesRevocation: ['access', 'refresh'],
};
