// What an app's own settings change: lifetimes, algorithms, claims, resources and origins.

import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { decodeJwt, decodeProtectedHeader } from 'jose';
import { until } from '../harness/until.mjs';
import { CALLBACK, EVERY_GRANT, startIssuer } from './issuer.mjs';
import { assertError } from './relying-party.mjs';

const [NOTES, FILES] = ['https://notes.example/api', 'https://files.example/api'];
const issuer = await startIssuer();
after(() => issuer.close());
const app = await issuer.register({
  resource: [NOTES, FILES],
  'grant-type': EVERY_GRANT,
  'redirect-uri': [CALLBACK, 'myapp://cb'],
  origin: 'https://*.widgets.example',
});
const server = await issuer.register({ 'serves-resource': NOTES, 'redirect-uri': 'https://notes.example/callback' });

test('an app chooses its lifetimes and algorithms', async () => {
  const own = await issuer.register({
    'access-token-lifetime': 600,
    'refresh-token-lifetime': 7200,
    'access-token-algorithm': 'RS256',
    'id-token-algorithm': 'ES256',
  });

  const { access_token, id_token, refresh_token, expires_in } = (await own.signIn()).tokens;

  const lifetime = async (token) => own.introspect(token).then(({ exp, iat }) => exp - iat);
  assert.deepEqual([expires_in, await lifetime(access_token), await lifetime(refresh_token)], [600, 600, 7200]);
  assert.deepEqual([access_token, id_token].map((token) => decodeProtectedHeader(token).alg), ['RS256', 'ES256']);
});

test('an app can be made to use PKCE, and to go without refresh tokens', async () => {
  await (await issuer.register({ 'require-pkce': 'true' })).isRefused({}, 'invalid_request');
  const plain = await issuer.register({ 'grant-type': 'authorization_code' });
  assert.equal((await plain.tokens({ scope: 'openid offline_access' })).refresh_token, undefined);
});

test('an app can keep one refresh token for good', async () => {
  const own = await issuer.register({ 'rotate-refresh-tokens': 'false' });
  const { refresh_token } = await own.tokens({ scope: 'openid offline_access' });

  const replies = [await own.refresh(refresh_token), await own.refresh(refresh_token)];

  for (const { status, json } of replies) {
    assert.deepEqual([status, json.refresh_token ?? refresh_token], [200, refresh_token]);
  }
});

test('the groups scope puts the claim in the ID token and in UserInfo', async () => {
  const own = await issuer.register({ scope: ['openid', 'groups'] });
  const { claims, userInfo } = await own.signIn({ scope: 'openid groups' });
  assert.deepEqual([claims.groups, userInfo.groups], [['writers'], ['writers']]);
});

describe('resource indicators', () => {
  const audienceOf = ({ json }) => decodeJwt(json.access_token).aud;

  test('a token request picks among the granted resources, and the refresh token keeps them all', async () => {
    const first = await app.redeem(await app.code({ resource: [NOTES, FILES] }), { resource: NOTES });
    const second = await app.refresh(first.json.refresh_token, { resource: FILES });
    const third = await app.refresh(second.json.refresh_token);

    assert.deepEqual([first, second, third].map(audienceOf), [NOTES, FILES, [NOTES, FILES]]);
  });

  test('a resource that was not granted is invalid_target', async () => {
    const { refresh_token } = await app.tokens({ resource: NOTES });
    for (const resource of [FILES, issuer.url]) {
      assertError(await app.refresh(refresh_token, { resource }), 400, 'invalid_target');
    }
  });

  test('scheme and host may be in upper case', async () => {
    assert.equal(audienceOf(await app.ownToken({ resource: 'HTTPS://NOTES.example/api' })), NOTES);
  });

  test('a token for a resource fails at UserInfo, and is shown only to the app that serves it', async () => {
    const [notes, files] = [await app.tokens({ resource: NOTES }), await app.tokens({ resource: FILES })];

    assertError(await app.userInfo(notes.access_token), 401, 'invalid_token');
    assert.equal((await server.introspect(notes.access_token)).aud, NOTES);
    assert.deepEqual(await server.introspect(files.access_token), { active: false });
  });

  test('a resource taken from the app is in no later token', async () => {
    const own = await issuer.register({ resource: [NOTES, FILES], 'grant-type': EVERY_GRANT });
    const { refresh_token } = await own.tokens({ resource: [NOTES, FILES] });

    await issuer.procura.cli(['app', 'set', own.clientId, '--resource', NOTES]);
    await until('the change is seen', async () => (await own.ownToken({ resource: FILES })).status === 400);

    assert.equal(audienceOf(await own.refresh(refresh_token)), NOTES);
  });
});

describe('CORS', () => {
  const OWN = 'https://app.example';
  const allowed = ({ headers }) => headers.get('access-control-allow-origin');
  const preflight = (path, origin) => {
    const asks = { 'access-control-request-method': 'POST', 'access-control-request-headers': 'authorization' };
    return issuer.call(path, { method: 'OPTIONS', headers: { origin, ...asks } });
  };

  test('a registered origin may call the endpoints for apps, without cookies', async () => {
    for (const path of ['/oauth/token', '/oauth/userinfo', '/oauth/revoke', '/oauth/device/code']) {
      for (const origin of [OWN, 'https://a.widgets.example']) {
        const reply = await preflight(path, origin);
        assert.deepEqual([reply.status, allowed(reply)], [204, origin]);
        assert.equal(reply.headers.get('access-control-allow-headers'), 'authorization');
        assert.equal(reply.headers.get('access-control-allow-credentials'), null);
      }
    }
  });

  test('no other origin may, nor the null origin of a private scheme', async () => {
    for (const origin of ['https://other.example', 'http://app.example', 'https://xwidgets.example', 'null']) {
      assert.equal(allowed(await preflight('/oauth/token', origin)), null);
    }
  });

  test('pages and introspection are closed to every origin', async () => {
    for (const path of ['/oauth/authorize', '/oauth/logout', '/oauth/introspect']) {
      assert.equal(allowed(await preflight(path, OWN)), null);
    }
  });

  test("a reply, or an error, can be read only from the calling app's origins", async () => {
    const { access_token: token } = await app.tokens();
    const from = (origin) => issuer.call('/oauth/userinfo', { token, headers: { origin } });

    assert.deepEqual([allowed(await from(OWN)), allowed(await from('https://notes.example'))], [OWN, null]);
    assert.equal(allowed(await app.redeem('unknown', {}, { headers: { origin: OWN } })), OWN);
  });

  test('metadata and keys are open to all', async () => {
    for (const name of ['openid-configuration', 'oauth-authorization-server', 'jwks.json']) {
      assert.equal(allowed(await issuer.call(`/.well-known/${name}`, { headers: { origin: 'null' } })), '*');
    }
  });
});
