// The token endpoint: its errors, and the code, refresh, client credentials and device grants.

import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { decodeJwt } from 'jose';
import { pkce } from '../harness/agent.mjs';
import { DEVICE_GRANT, EVERY_GRANT, startIssuer } from './issuer.mjs';
import { assertError } from './relying-party.mjs';

const issuer = await startIssuer({ settings: { workers: 2 } });
after(() => issuer.close());
const app = await issuer.register({ 'grant-type': EVERY_GRANT });
const otherApp = await issuer.register({ 'grant-type': ['authorization_code', 'refresh_token', 'device_code'] });
const withChallenge = (code_challenge) => ({ code_challenge, code_challenge_method: 'S256' });

describe('errors', () => {
  const cases = [
    ['no grant_type', {}, 'invalid_request'],
    ['a repeated parameter', { grant_type: ['client_credentials', 'client_credentials'] }, 'invalid_request'],
    ['an empty code', { grant_type: 'authorization_code', code: '' }, 'invalid_request'],
    ['a NUL character', { grant_type: 'authorization_code', code: 'a\0' }, 'invalid_request'],
    ['the password grant', { grant_type: 'password', username: 'a', password: 'b' }, 'unsupported_grant_type'],
    ['an unknown code', { grant_type: 'authorization_code', code: 'a' }, 'invalid_grant'],
    ['an unknown refresh token', { grant_type: 'refresh_token', refresh_token: 'a' }, 'invalid_grant'],
    ['an unknown device code', { grant_type: DEVICE_GRANT, device_code: 'a' }, 'invalid_grant'],
    ["a user's scope for the app itself", { grant_type: 'client_credentials', scope: 'openid' }, 'invalid_scope'],
    ['an unknown resource', { grant_type: 'client_credentials', resource: 'https://api.example' }, 'invalid_target'],
  ];
  for (const [name, form, error] of cases) {
    test(`${name} is ${error}`, async () => assertError(await app.post('/oauth/token', form), 400, error));
  }

  test('a grant that the app may not use is unauthorized_client', async () => {
    assertError(await otherApp.ownToken(), 400, 'unauthorized_client');
  });
});

for (const path of ['/oauth/token', '/oauth/revoke', '/oauth/introspect', '/oauth/device/code']) {
  describe(path, () => {
    const send = (body) => app.post(path, {}, { form: undefined, body });

    test('takes only POST', async () => assertError(await issuer.call(path), 405, 'invalid_request'));

    test("refuses an unreadable or oversized body in the RFC's shape", async () => {
      for (const body of ['{"grant_type":', '{"scope":{"a":1}}', '{"scope":"\\u0000"}', 'a=1&'.repeat(1001)]) {
        assertError(await send(body), 400, 'invalid_request');
      }
      assertError(await send('x'.repeat(256 * 1024 + 1)), 413, 'invalid_request');
    });

    test('answers no value of any parameter with a server error', async () => {
      const grants = ['authorization_code', 'refresh_token', 'client_credentials', DEVICE_GRANT];
      const names = ['code', 'refresh_token', 'device_code', 'token', 'scope', 'resource', 'client_id'];
      for (const grant_type of path === '/oauth/token' ? grants : [undefined]) {
        for (const name of names) {
          for (const value of ['pca_rt_\0', 'x'.repeat(100_000), ['a', 'b'], '\r\n"\\%zz😀']) {
            const { status, json } = await app.post(path, { grant_type, [name]: value });
            assert.match(`${status} ${json?.error}`, /^(200 undefined|40[01] invalid_\w+)$/, name);
          }
        }
      }
    });
  });
}

test('a JSON object is taken for a form, even as text/plain', async () => {
  const body = JSON.stringify({ grant_type: 'client_credentials', unknown: 1 });
  assert.equal((await app.post('/oauth/token', {}, { form: undefined, body })).status, 200);
});

describe('codes', () => {
  test('fifty simultaneous redemptions give tokens once', async () => {
    const code = await app.code();

    const replies = await Promise.all(Array.from({ length: 50 }, () => app.redeem(code)));

    const outcomes = replies.map(({ status, json }) => `${status} ${json.error ?? 'tokens'}`).sort();
    assert.deepEqual(outcomes, ['200 tokens', ...Array(49).fill('400 invalid_grant')]);
  });

  test('a code is bound to its app and its redirect URI, and a wrong try does not spend it', async () => {
    const code = await app.code();

    assertError(await otherApp.redeem(code), 400, 'invalid_grant');
    assertError(await app.redeem(code, { redirect_uri: `${app.redirectUri}/` }), 400, 'invalid_grant');
    assertError(await app.redeem(code, { redirect_uri: undefined }), 400, 'invalid_grant');
    await app.checkTokens(await app.redeem(code));
  });

  test("the verifier of RFC 7636's example works, and no other", async () => {
    const code = await app.code(withChallenge('E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM'));

    for (const code_verifier of [undefined, 'short', pkce().verifier]) {
      assertError(await app.redeem(code, { code_verifier }), 400, 'invalid_grant');
    }
    await app.checkTokens(await app.redeem(code, { code_verifier: 'dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk' }));
  });

  test('a verifier for a code that had no challenge is refused', async () => {
    assertError(await app.redeem(await app.code(), { code_verifier: pkce().verifier }), 400, 'invalid_grant');
  });

  test('reuse ends the tokens of that sign-in and of no other', async () => {
    const [replayed, other] = [await app.signIn(), await app.signIn()];

    await app.redeem(replayed.code);

    assertError(await app.refresh(replayed.tokens.refresh_token), 400, 'invalid_grant');
    assert.equal(await app.works(other.tokens.access_token), true);
  });

  test('without openid there is no ID token', async () => {
    assert.equal((await app.tokens({ scope: 'email' })).id_token, undefined);
  });
});

describe('refresh tokens', () => {
  test('one presented twice at once gives both callers tokens that work', async () => {
    const { refresh_token } = await app.tokens();

    const replies = await Promise.all([app.refresh(refresh_token), app.refresh(refresh_token)]);

    for (const { json } of replies) {
      assert.ok(json.refresh_token !== refresh_token && (await app.works(json.access_token)));
      assert.equal((await app.refresh(json.refresh_token)).status, 200);
    }
  });

  test('a sign-in on a second device leaves the first one working', async () => {
    const first = await app.tokens();
    await app.tokens({}, { browser: issuer.newBrowser() });
    await app.checkTokens(await app.refresh(first.refresh_token));
  });

  test('a refresh can narrow the access token but not widen it, and the next one has the old scopes', async () => {
    const { refresh_token } = await app.tokens({ scope: 'openid email' });

    assertError(await app.refresh(refresh_token, { scope: 'openid profile' }), 400, 'invalid_scope');
    const narrow = (await app.refresh(refresh_token, { scope: 'email' })).json;
    assert.deepEqual([narrow.scope, decodeJwt(narrow.access_token).scope], ['email', 'email']);
    assert.equal((await app.refresh(narrow.refresh_token)).json.scope, 'openid email');
  });
});

test('client credentials give an access token that names the app and speaks for no user', async () => {
  const { access_token, ...rest } = (await app.ownToken()).json;

  assert.deepEqual(rest, { token_type: 'Bearer', expires_in: 3600, scope: 'integrations:read integrations:use' });
  assert.equal(decodeJwt(access_token).sub, app.clientId);
  assertError(await app.userInfo(access_token), 403, 'insufficient_scope');
});

describe('the device flow', () => {
  const start = async () => (await app.post('/oauth/device/code', { scope: 'openid' })).json;
  const poll = ({ device_code }, by = app) => by.post('/oauth/token', { grant_type: DEVICE_GRANT, device_code });

  test('a device is told to wait, then to slow down, and gets its tokens once', async () => {
    const device = await start();
    assert.match(device.user_code, /^[BCDFGHJKLMNPQRSTVWXZ]{4}-[BCDFGHJKLMNPQRSTVWXZ]{4}$/);
    assert.deepEqual([device.interval, device.expires_in], [5, 900]);
    const early = await Promise.all([poll(device), poll(device)]);
    assertError(early.find(({ json }) => json.error !== 'slow_down'), 400, 'authorization_pending');
    assertError(await poll(device), 400, 'slow_down');

    await issuer.browser.answerDevice({ ...device, user_code: device.user_code.replace('-', '').toLowerCase() });

    assertError(await poll(device, otherApp), 400, 'invalid_grant');
    await app.checkTokens(await poll(device));
    assertError(await poll(device), 400, 'invalid_grant');
  });

  test('the complete link still shows the code and asks, and a refusal reaches the device', async () => {
    const device = await start();

    const consent = await issuer.browser.submit(await issuer.browser.visit(device.verification_uri_complete), {
      user_code: device.user_code,
    });
    assert.ok(consent.text.includes(device.user_code));
    await issuer.browser.submit(consent, { decision: 'deny' });

    assertError(await poll(device), 400, 'access_denied');
  });

  test('a device stays signed in when the browser that approved it signs out', async () => {
    const [device, browser] = [await start(), issuer.newBrowser()];
    await browser.answerDevice(device);
    const { access_token } = (await poll(device)).json;

    await browser.submit(await browser.visit('/oauth/logout'), { decision: 'allow' });

    assert.equal(await app.works(access_token), true);
  });

  test('a user gets five wrong codes', async () => {
    const browser = issuer.newBrowser(await issuer.procura.addUser());
    const form = await browser.logIn(await browser.visit('/oauth/device'));

    const statuses = [];
    for (let tries = 0; tries < 6; tries++) statuses.push((await browser.submit(form, { user_code: 'AAAA' })).status);

    assert.deepEqual(statuses, [400, 400, 400, 400, 400, 429]);
  });
});
