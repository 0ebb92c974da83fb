// Google: scopes are URLs, a refresh token must be asked for and is sent once, and revoking one token ends them all.

import { idToken } from './id-token.mjs';

const AUTH = 'https://www.googleapis.com/auth/';
const EMAIL = `${AUTH}userinfo.email`;
const ALIASES = { email: EMAIL, profile: `${AUTH}userinfo.profile` };
const FULL_MAIL = 'https://mail.google.com/';
const API_SCOPE = /^https:\/\/www\.googleapis\.com\/auth\/[\w.]+$/;
const MESSAGES = { messages: [{ id: '18c1', threadId: '18c1' }], resultSizeEstimate: 1 };

const failure = (code, status, details) => ({ status: code, json: { error: { code, status, details } } });
const emailOf = (account, scopes) => scopes.includes(EMAIL) && { email: account.email };

const userInfo = (idField) => ({
  scopes: ['openid', ...Object.values(ALIASES)],
  reply: (_, { account }, { grant }) => ({ json: { [idField]: `${account.id}`, ...emailOf(account, grant.scopes) } }),
});

export const google = {
  key: 'google',
  authorize: {
    at: 'accounts.google.com/o/oauth2/v2/auth',
    pkce: 'optional',
    knows: (scope) => ['openid', 'email', 'profile', FULL_MAIL].includes(scope) || API_SCOPE.test(scope),
    grants: (scopes) => scopes.map((scope) => ALIASES[scope] ?? scope).reverse(),
  },
  token: {
    at: 'oauth2.googleapis.com/token',
    auth: ['post', 'basic'],
    access: { prefix: 'ya29.' },
    refresh: { prefix: '1//' },
    refreshable: ({ query }) => query.access_type === 'offline' && query.prompt?.includes('consent') === true,
    rotation: 'kept',
    reply({ access, refresh, scopes, grant, isRefresh }, { account, client }) {
      const claims = { iss: 'https://accounts.google.com', aud: client.clientId, nonce: grant.query.nonce };
      const identity = { sub: `${account.id}`, ...emailOf(account, scopes) };
      return {
        access_token: access,
        expires_in: 3599,
        scope: scopes.join(' '),
        token_type: 'Bearer',
        ...(!isRefresh && { refresh_token: refresh }),
        ...((scopes.includes('openid') || identity.email) && { id_token: idToken({ ...claims, ...identity }) }),
      };
    },
  },
  routes: {
    'POST oauth2.googleapis.com/revoke'({ form }, mock) {
      mock.revoke(form?.token, { reach: () => ({}) });
      return { json: {} };
    },
  },
  rejects: {
    unknown: failure(401, 'UNAUTHENTICATED'),
    scope: failure(403, 'PERMISSION_DENIED', [{ reason: 'ACCESS_TOKEN_SCOPE_INSUFFICIENT' }]),
  },
  api: {
    'GET openidconnect.googleapis.com/v1/userinfo': userInfo('sub'),
    'GET www.googleapis.com/oauth2/v2/userinfo': userInfo('id'),
    'GET gmail.googleapis.com/gmail/v1/users/me/messages': {
      scopes: [`${AUTH}gmail.readonly`, `${AUTH}gmail.modify`, FULL_MAIL],
      reply: () => ({ json: MESSAGES }),
    },
  },
  sample: { scopes: ['gmail.readonly'], path: '/gmail/v1/users/me/messages', json: MESSAGES },
  outlivesRevocation: [],
};
