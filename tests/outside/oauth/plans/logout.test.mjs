// The RP-Initiated Logout and Back-Channel Logout plans, and what their specifications ask beyond them.

import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { decodeJwt, decodeProtectedHeader, generateKeyPair, SignJWT, UnsecuredJWT } from 'jose';
import { startSite } from '../../harness/site.mjs';
import { until } from '../../harness/until.mjs';
import { SIGNED_OUT, startIssuer } from '../issuer.mjs';
import { assertError, assertErrorPage } from '../relying-party.mjs';

const notices = [];
const site = await startSite((request) => (notices.push(request), { status: 204 }));
const issuer = await startIssuer({ url: 'https://id.example' });
after(() => Promise.all([issuer.close(), site.close()]));
const { browser, metadata } = issuer;
const app = await issuer.register();

/** Signs in, and sends the full logout request with `change` made to it. */
async function logOut(change = () => ({}), client = app) {
  const { tokens, claims } = await client.signIn();
  const full = { id_token_hint: tokens.id_token, post_logout_redirect_uri: SIGNED_OUT, state: 'a b&c' };
  const query = { ...full, ...(await change(tokens.id_token)) };
  return { claims, page: await browser.visit(metadata.end_session_endpoint, { query }) };
}

const assertSignedOut = () => app.isRefused({ prompt: 'none' }, 'login_required');
const assertSignedIn = () => app.code({ prompt: 'none' });

async function assertReturns(page, to = `${SIGNED_OUT}?state=a+b%26c`) {
  assert.deepEqual([page.status, page.url.href], [303, to]);
  await assertSignedOut();
}

async function assertSaysSignedOut(page) {
  assert.deepEqual([page.status, page.url.origin, page.$('h1').text()], [200, issuer.url, 'You are signed out']);
  await assertSignedOut();
}

async function confirm(page) {
  await assertSignedIn();
  return browser.submit(page, { decision: 'allow' });
}

const isRefused = (change) => async () => {
  assertErrorPage((await logOut(change)).page);
  await assertSignedIn();
};

const asksFirstWithout = (...names) => async () => {
  const { page } = await logOut(() => Object.fromEntries(names.map((name) => [name, undefined])));
  await assertSaysSignedOut(await confirm(page));
};

function assertHttpsEndpoints() {
  assert.equal(metadata.end_session_endpoint, 'https://id.example/oauth/logout');
  for (const [name, url] of Object.entries(metadata)) if (name.endsWith('_endpoint')) assert.match(url, /^https:/);
}

describe('RP-Initiated Logout', () => {
  const modules = {
    '-discovery-endpoint-verification': assertHttpsEndpoints,
    '': async () => assertReturns((await logOut()).page),
    '-bad-post-logout-redirect-uri': isRefused(() => ({ post_logout_redirect_uri: 'https://app.example/other' })),
    '-modified-id-token-hint': isRefused((hint) => ({ id_token_hint: new UnsecuredJWT(decodeJwt(hint)).encode() })),
    '-query-added-to-post-logout-redirect-uri': isRefused(() => ({
      post_logout_redirect_uri: `${SIGNED_OUT}?foo=bar`,
    })),
    '-bad-id-token-hint': isRefused(async (hint) => {
      const { privateKey } = await generateKeyPair('RS256');
      const copy = new SignJWT(decodeJwt(hint)).setProtectedHeader(decodeProtectedHeader(hint));
      return { id_token_hint: await copy.sign(privateKey) };
    }),
    '-no-id-token-hint': asksFirstWithout('id_token_hint'),
    '-no-params': asksFirstWithout('id_token_hint', 'post_logout_redirect_uri', 'state'),
    '-only-state': asksFirstWithout('id_token_hint', 'post_logout_redirect_uri'),
    '-no-post-logout-redirect-uri': async () =>
      assertSaysSignedOut((await logOut(() => ({ post_logout_redirect_uri: undefined }))).page),
    '-no-state': async () => assertReturns((await logOut(() => ({ state: undefined }))).page, SIGNED_OUT),
  };
  for (const [suffix, run] of Object.entries(modules)) test(`oidcc-rp-initiated-logout${suffix}`, run);
});

describe('Back-Channel Logout', () => {
  test('oidcc-backchannel-logout-discovery-endpoint-verification', () => {
    assert.equal(metadata.backchannel_logout_supported, true);
    assert.equal(metadata.backchannel_logout_session_supported, true);
    assertHttpsEndpoints();
  });

  test('oidcc-backchannel-rp-initiated-logout', async () => {
    const listener = await issuer.register({ 'backchannel-logout-uri': `${site.url}/logout` });

    const { page, claims } = await logOut(undefined, listener);

    await assertReturns(page);
    const { method, path, form } = await until('the app is told', () => notices[0]);
    assert.deepEqual([method, path, Object.keys(form)], ['POST', '/logout', ['logout_token']]);
    const { iat, exp, jti, ...rest } = await listener.verify(form.logout_token, { typ: 'logout+jwt' });
    assert.deepEqual([exp - iat, typeof jti], [120, 'string']);
    assert.deepEqual(rest, {
      iss: issuer.url,
      aud: listener.clientId,
      sub: claims.sub,
      sid: claims.sid,
      events: { 'http://schemas.openid.net/event/backchannel-logout': {} },
    });
  });
});

describe('beyond the plans', () => {
  test("a client_id that is not the hint's app is refused", isRefused(() => ({ client_id: 'another-app' })));
  test('an oversized state is refused', isRefused(() => ({ state: 'x'.repeat(4097) })));
  test('a NUL character is refused', isRefused(() => ({ state: 'a\0b' })));

  test('a request by POST works, with a hint that has expired', async () => {
    const brief = await issuer.register({ 'access-token-lifetime': 1 });
    const { id_token } = await brief.tokens();
    await until('the hint expires', () => Date.now() > decodeJwt(id_token).exp * 1000);

    const form = { id_token_hint: id_token, post_logout_redirect_uri: SIGNED_OUT };

    await assertReturns(await browser.visit('/oauth/logout', { form }), SIGNED_OUT);
  });

  test('with a hint from another login the user is asked first', async () => {
    const { id_token } = await app.tokens({}, { browser: issuer.newBrowser() });

    const { page } = await logOut(() => ({ id_token_hint: id_token }));

    await assertReturns(await confirm(page));
  });

  test("signing out ends that login's tokens, but for those with offline_access", async () => {
    const [online, offline] = [await app.tokens(), await app.tokens({ scope: 'openid offline_access' })];

    await logOut();

    assert.equal(await app.works(online.access_token), false);
    assertError(await app.refresh(online.refresh_token), 400, 'invalid_grant');
    assert.equal((await app.refresh(offline.refresh_token)).status, 200);
  });
});
