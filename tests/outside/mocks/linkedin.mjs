// LinkedIn, for a partner app, which gets refresh tokens: no PKCE and no Basic, scopes that come back with commas,
// no token_type, and a dead grant that is called an invalid request.

import { idToken } from './id-token.mjs';

const OAUTH = 'www.linkedin.com/oauth/v2';
const DAY = 86_400;
const POSTS = { elements: [{ id: 'urn:li:share:1', commentary: 'Hello' }] };
const DEAD = 'The provided authorization grant or refresh token is invalid, expired or revoked';

const failure = (status, code, more) => ({ status, json: { status, code, ...more } });

function identityOf({ id, email }, scopes) {
  return { sub: `member-${id}`, ...(scopes.includes('email') && { email }) };
}

export const linkedin = {
  key: 'linkedin',
  authorize: { at: `${OAUTH}/authorization`, pkce: 'forbidden', knows: (scope) => /^\w+$/.test(scope) },
  token: {
    at: `${OAUTH}/accessToken`,
    auth: ['post'],
    access: { length: 997 },
    rotation: 'kept',
    reply({ access, refresh, scopes, isRefresh }, { account, client }) {
      const claims = { iss: 'https://www.linkedin.com/oauth', aud: client.clientId, ...identityOf(account, scopes) };
      return {
        access_token: access,
        expires_in: 60 * DAY,
        refresh_token: refresh,
        refresh_token_expires_in: 365 * DAY,
        scope: scopes.join(','),
        ...(scopes.includes('openid') && !isRefresh && { id_token: idToken(claims) }),
      };
    },
    errors: { dead: { status: 400, json: { error: 'invalid_request', error_description: DEAD } } },
  },
  routes: {
    [`POST ${OAUTH}/revoke`](request, mock) {
      mock.revoke(mock.fromClient(request).token);
      return { status: 200 };
    },
  },
  rejects: {
    expired: failure(401, 'EXPIRED_ACCESS_TOKEN', { serviceErrorCode: 65602 }),
    revoked: failure(401, 'REVOKED_ACCESS_TOKEN'),
    unknown: failure(401, 'INVALID_ACCESS_TOKEN'),
    scope: failure(403, 'ACCESS_DENIED'),
  },
  api: {
    'GET api.linkedin.com/v2/userinfo': {
      scopes: ['openid'],
      reply: (_, { account }, { grant }) => ({ json: identityOf(account, grant.scopes) }),
    },
    'GET api.linkedin.com/rest/posts': {
      scopes: ['r_organization_social'],
      reply({ headers, target }, mock) {
        const isVersioned = /^20\d{4}$/.test(headers['linkedin-version']);
        mock.insist(isVersioned, '/rest/ needs LinkedIn-Version', failure(400, 'VERSION_MISSING'));
        const insist = (condition, rule) => mock.insist(condition, rule, failure(400, 'ILLEGAL_ARGUMENT'));
        insist(headers['x-restli-protocol-version'] === '2.0.0', '/rest/ needs X-Restli-Protocol-Version: 2.0.0');
        insist(target.includes('author=urn%3Ali%3A'), 'a URN must stay encoded');
        return { json: POSTS };
      },
    },
  },
  sample: {
    scopes: ['r_organization_social'],
    path: '/rest/posts?q=author&author=urn%3Ali%3Aorganization%3A1',
    // Versions are retired after a year, so the caller names one.
    headers: { 'linkedin-version': '202609' },
    json: POSTS,
  },
  outlivesRevocation: [],
};
