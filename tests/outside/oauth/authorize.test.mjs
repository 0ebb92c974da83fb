// The authorization endpoint: what it refuses, and where the refusal goes.

import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { pkce } from '../harness/agent.mjs';
import { CALLBACK, startIssuer } from './issuer.mjs';
import { assertError, assertErrorPage, pairs } from './relying-party.mjs';

const issuer = await startIssuer();
after(() => issuer.close());
const app = await issuer.register();
const { verifier, challenge } = pkce();
const PKCE = { code_challenge: challenge, code_challenge_method: 'S256' };

const LOOPBACK = ['http://127.0.0.1', 'http://[::1]', 'http://localhost'];
const PRIVATE = ['myapp://cb', 'com.example.app:/cb'];
const native = await issuer.register({
  public: true,
  'redirect-uri': [...LOOPBACK.map((host) => `${host}/cb`), ...PRIVATE],
});

describe('an unverified app or address gets a page, never a redirect', () => {
  const cases = {
    'no client_id': { client_id: undefined },
    'an unknown client_id': { client_id: 'nobody' },
    'a repeated client_id': { client_id: [app.clientId, app.clientId] },
    'a repeated redirect_uri': { redirect_uri: [CALLBACK, 'https://other.example/'] },
    'a request object in place of redirect_uri': { redirect_uri: undefined, request: 'a.b.' },
    'a wrong address with another fault': { redirect_uri: 'https://other.example/', response_type: 'token' },
    'a wrong address by form_post': { redirect_uri: 'https://other.example/', response_mode: 'form_post' },
  };
  const nearMisses = [
    ...['/', '?a=b', '#a', '/../other', '%20', '\r\nX-Added: 1'].map((tail) => CALLBACK + tail),
    ...['http://app.example', 'https://APP.example', 'https://app.example:443', 'https://app.example.other.example']
      .map((origin) => `${origin}/callback`),
    ...['https://app.example@other.example/callback', '//app.example/callback', 'javascript:void(0)'],
  ];
  for (const uri of nearMisses) cases[JSON.stringify(uri)] = { redirect_uri: uri };
  for (const [name, params] of Object.entries(cases)) test(name, async () => assertErrorPage(await app.open(params)));
});

describe('other faults go back to the app, with state and iss', () => {
  const cases = [
    ['the implicit flow', { response_type: 'token' }, 'unsupported_response_type'],
    ['the hybrid flow', { response_type: 'code id_token' }, 'unsupported_response_type'],
    ['response_mode=fragment', { response_mode: 'fragment' }, 'invalid_request'],
    ['a repeated scope', { scope: ['openid', 'email'] }, 'invalid_request'],
    ['a scope that the app may not have', { scope: 'openid admin' }, 'invalid_scope'],
    ['a malformed scope', { scope: 'openid "é\\' }, 'invalid_scope'],
    ['none of state, nonce and PKCE', { state: undefined, nonce: '' }, 'invalid_request'],
    ['an oversized nonce', { nonce: 'n'.repeat(513) }, 'invalid_request'],
    ['a challenge with no method', { code_challenge: challenge }, 'invalid_request'],
    ['the method plain', { ...PKCE, code_challenge_method: 'plain' }, 'invalid_request'],
    ['a method with no challenge', { code_challenge_method: 'S256' }, 'invalid_request'],
    ['a short challenge', { ...PKCE, code_challenge: 'abc' }, 'invalid_request'],
    ['prompt=none with another value', { prompt: 'none login' }, 'invalid_request'],
    ['a negative max_age', { max_age: '-1' }, 'invalid_request'],
    ['an id_token_hint that is no token', { id_token_hint: 'a.b.c' }, 'invalid_request'],
    ['the registration parameter', { registration: '{}' }, 'registration_not_supported'],
    ['an unknown resource', { resource: 'https://api.example/' }, 'invalid_target'],
    ['a relative resource', { resource: '/api' }, 'invalid_target'],
    ['a resource with a fragment', { resource: `${issuer.url}#a` }, 'invalid_target'],
  ];
  for (const [name, params, error] of cases) test(`${name} is ${error}`, () => app.isRefused(params, error));

  test('an app without the code grant is unauthorized_client', async () => {
    const service = await issuer.register({ 'grant-type': 'client_credentials' });
    await service.isRefused({}, 'unauthorized_client');
  });

  test('an oversized state is refused, not cut short', async () => {
    const { response } = await app.authorize({ state: 's'.repeat(4097) });
    assert.deepEqual([response.error, response.state], ['invalid_request', undefined]);
  });
});

test('no value of any parameter gives a server error or leads to another address', async () => {
  const names = [...Object.keys(app.request(PKCE)), 'prompt', 'max_age', 'id_token_hint', 'login_hint', 'resource'];
  const values = ['a\0b', 'x'.repeat(100_000), ['a', 'b'], '\r\n"<\\%zz', '😀\u202e', '18446744073709551615'];
  for (const name of names) {
    for (const value of values) {
      const form = pairs(app.request({ [name]: value }));
      const { status, url } = await issuer.browser.visit('/oauth/authorize', { form });

      const isExpected = status === 303 ? url.href.startsWith(`${CALLBACK}?`) : [200, 400].includes(status);
      assert.ok(isExpected, `${name}=${JSON.stringify(value).slice(0, 30)} gave ${status} at ${url.origin}`);
    }
  }
});

test('a body over the limit gets a page', async () => {
  assertErrorPage(await app.open({ extra: 'x'.repeat(256 * 1024) }, { method: 'POST' }), 413);
});

describe('what may be left out', () => {
  test('an empty parameter counts as absent', () => app.signIn({ prompt: '', max_age: '', code_challenge: '' }));
  test('state', () => app.signIn({ state: undefined }));
  test('redirect_uri, when only one is registered', () => app.signIn({ redirect_uri: undefined }));

  test("scope, which then is the app's basic scopes", async () => {
    const { tokens } = await app.signIn({ scope: undefined });
    assert.equal(tokens.scope, 'openid profile email integrations:read integrations:use');
  });
});

test('a long state with markup in it comes back whole in both response modes', async () => {
  const state = '"><b>&é'.padEnd(4000, '~');
  for (const response_mode of ['query', 'form_post']) await app.signIn({ state, response_mode });
});

test('pages cannot be framed or cached, and allow no other origin to read them', async () => {
  const headers = { origin: 'https://app.example' };
  for (const browser of [issuer.newBrowser(), issuer.browser]) {
    const query = app.request({ prompt: 'consent' });
    const page = await browser.visit('/oauth/authorize', { query, headers });

    assert.match(page.headers.get('content-security-policy'), /frame-ancestors 'none'/);
    assert.deepEqual(
      ['x-frame-options', 'cache-control', 'access-control-allow-origin'].map((name) => page.headers.get(name)),
      ['DENY', 'no-store', null],
    );
  }
});

describe('who signs in', () => {
  test('login_hint fills in the form', async () => {
    const query = app.request({ login_hint: 'someone@example.com' });
    const page = await issuer.newBrowser().visit('/oauth/authorize', { query });
    assert.equal(page.$('[name=email]').val(), 'someone@example.com');
  });

  test('max_age=0 asks for the password again', async () => {
    await app.signIn();
    assert.deepEqual((await app.signIn({ max_age: '0' })).shown, ['sign-in']);
  });

  test('prompt=select_account shows who is signed in, and a way to switch', async () => {
    const page = await issuer.browser.visit('/oauth/authorize', { query: app.request({ prompt: 'select_account' }) });
    assert.ok(page.text.includes(issuer.user.email));
    assert.equal(page.$('a[href*="/sign-in"]').length, 1);
  });

  test("another user's id_token_hint is login_required", async () => {
    const { id_token } = await app.tokens({}, { browser: issuer.newBrowser(await issuer.procura.addUser()) });

    assert.deepEqual(await app.isRefused({ id_token_hint: id_token, prompt: 'none' }, 'login_required'), []);
    assert.deepEqual(await app.isRefused({ id_token_hint: id_token }, 'login_required'), ['sign-in']);
  });
});

describe('native apps', () => {
  for (const redirect_uri of [...LOOPBACK.map((host) => `${host}:51234/cb`), ...PRIVATE]) {
    test(`${redirect_uri} works with PKCE`, () =>
      native.signIn({ redirect_uri, ...PKCE }, { form: { code_verifier: verifier } }));
  }

  test('the token request must repeat the port that was used', async () => {
    const code = await native.code({ redirect_uri: 'http://127.0.0.1:51234/cb', ...PKCE });
    assertError(await native.redeem(code, { code_verifier: verifier }), 400, 'invalid_grant');
  });

  test('only the port may differ, and one of several addresses must be named', async () => {
    const others = ['http://localhost:1/cb/x', 'http://localhost:1@other.example/cb', 'http://localhost.example/cb'];
    for (const redirect_uri of [...others, undefined]) assertErrorPage(await native.open({ redirect_uri, ...PKCE }));
  });

  test('a public app needs PKCE', () => native.isRefused({}, 'invalid_request'));

  test('a private scheme needs PKCE even with a secret', async () => {
    const uris = ['myapp://cb', 'httpviewer://cb'];
    const confidential = await issuer.register({ 'redirect-uri': uris });
    for (const redirect_uri of uris) await confidential.isRefused({ redirect_uri }, 'invalid_request');
  });

  const unfit = ['javascript:void(0)', 'data:text/html,a', 'file:///cb', 'http://app.example/cb', `${CALLBACK}#a`];
  for (const uri of unfit) {
    test(`${uri} cannot be registered`, () => assert.rejects(issuer.register({ 'redirect-uri': uri }), /scheme|must/));
  }
});
