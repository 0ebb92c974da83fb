// The modules of the OpenID Foundation's Basic OP plan, written anew from what each sends and expects.
// docs/standards.md lists the ones that do not apply. Each gets two apps of an issuer, and a signed-in browser.

import assert from 'node:assert/strict';
import { decodeProtectedHeader, UnsecuredJWT } from 'jose';
import { pkce } from '../../harness/agent.mjs';
import { until } from '../../harness/until.mjs';
import { assertError, assertErrorPage, randomText } from '../relying-party.mjs';

const ID_TOKEN_CLAIMS = ['amr', 'at_hash', 'aud', 'auth_time', 'exp', 'iat', 'iss', 'nonce', 'sid', 'sub'];

const succeedsWith = (params, options) => ({ app }) => app.signIn(params, options);
const secondsHavePassed = (seconds, since) => until('the clock moves', () => Date.now() >= (since + seconds) * 1000);
const requestObject = (claims) => new UnsecuredJWT(claims).encode();

export const BASIC_MODULES = {
  async 'oidcc-server'({ app }) {
    const { code, claims } = await app.signIn();
    assertUnguessable(code);
    assert.deepEqual(Object.keys(claims).sort(), ID_TOKEN_CLAIMS);
    assert.deepEqual(claims.amr, ['pwd']);
  },

  'oidcc-response-type-missing': ({ app }) => app.isRefused({ response_type: undefined }, 'invalid_request'),

  async 'oidcc-idtoken-signature'({ app }) {
    const { alg, kid } = decodeProtectedHeader((await app.signIn()).tokens.id_token);
    assert.deepEqual([alg, typeof kid], ['RS256', 'string']);
  },

  'oidcc-userinfo-get': readsUserInfo((token) => ({ token })),
  'oidcc-userinfo-post-header': readsUserInfo((token) => ({ token, method: 'POST' })),
  'oidcc-userinfo-post-body': readsUserInfo((access_token) => ({ form: { access_token } })),
  'oidcc-ensure-request-without-nonce-succeeds-for-code-flow': succeedsWith({ nonce: undefined }),

  async 'oidcc-scope-profile'({ app, issuer: { user } }) {
    const { updated_at, ...userInfo } = (await app.signIn({ scope: 'openid profile' })).userInfo;
    assert.deepEqual(userInfo, { sub: user.id, name: user.name });
    assert.equal(typeof updated_at, 'number');
  },

  'oidcc-scope-email': givesEmail('openid email'),
  'oidcc-alternate-happy-flow': givesEmail('email openid', { reversed: true }),
  'oidcc-display-page': succeedsWith({ display: 'page' }),
  'oidcc-display-popup': succeedsWith({ display: 'popup' }),
  'oidcc-prompt-login': asksToSignInAgain({ prompt: 'login' }, 1),

  async 'oidcc-prompt-none-not-logged-in'({ app, issuer }) {
    const params = { prompt: 'none', state: `${randomText(93)}-._~` };
    assert.deepEqual(await app.isRefused(params, 'login_required', { browser: issuer.newBrowser() }), []);
  },

  'oidcc-prompt-none-logged-in': keepsTheLogin({}, () => ({ prompt: 'none' })),
  'oidcc-max-age-1': asksToSignInAgain({ max_age: '1' }, 2),
  'oidcc-max-age-10000': keepsTheLogin({ max_age: '15000' }, () => ({ max_age: '10000' })),
  'oidcc-ensure-request-with-unknown-parameter-succeeds': succeedsWith({ extra: 'foobar' }),
  'oidcc-id-token-hint': keepsTheLogin({}, ({ id_token }) => ({ prompt: 'none', id_token_hint: id_token })),
  'oidcc-login-hint': succeedsWith({ login_hint: 'someone@id.example' }),
  'oidcc-ui-locales': succeedsWith({ ui_locales: 'se' }),
  'oidcc-claims-locales': succeedsWith({ claims_locales: 'se' }),
  'oidcc-ensure-request-with-acr-values-succeeds': succeedsWith({ acr_values: '1 2' }),

  async 'oidcc-codereuse'({ app }) {
    assertError(await app.redeem((await app.signIn()).code), 400, 'invalid_grant');
  },

  async 'oidcc-codereuse-30seconds, without the wait'({ app }) {
    const { code, tokens } = await app.signIn();
    assertError(await app.redeem(code), 400, 'invalid_grant');
    assertError(await app.userInfo(tokens.access_token), 401, 'invalid_token');
  },

  async 'oidcc-ensure-registered-redirect-uri'({ app }) {
    assertErrorPage(await app.open({ redirect_uri: app.redirectUri.replace('?', `/${randomText()}?`) }));
  },

  'oidcc-ensure-post-request-succeeds': succeedsWith({}, { method: 'POST' }),

  'oidcc-server-client-secret-post': ({ app }) =>
    app.signIn({}, { basic: false, form: { client_id: app.clientId, client_secret: app.clientSecret } }),

  'oidcc-request-uri-unsigned-supported-correctly-or-rejected-as-unsupported': ({ app }) =>
    app.isRefused({ request_uri: 'https://app.example/request.jwt' }, 'request_uri_not_supported'),

  'oidcc-unsigned-request-object-supported-correctly-or-rejected-as-unsupported': ({ app }) =>
    app.isRefused({ request: requestObject(app.request()), state: undefined }, 'request_not_supported'),

  async 'oidcc-claims-essential'({ app }) {
    const { claims } = await app.signIn({ claims: JSON.stringify({ userinfo: { name: { essential: true } } }) });
    assert.equal(claims.name, undefined);
  },

  async 'oidcc-ensure-request-object-with-redirect-uri'({ app }) {
    const request = requestObject(app.request());
    assertErrorPage(await app.open({ request, redirect_uri: 'https://app.example/elsewhere' }));
  },

  async 'oidcc-refresh-token'({ app, otherApp }) {
    await refreshes(app, {}, { scope: 'openid offline_access' });
    const othersToken = await refreshes(otherApp, { nonce: randomText(32) });
    assertError(await app.refresh(othersToken), 400, 'invalid_grant');
  },

  async 'oidcc-ensure-request-with-valid-pkce-succeeds'({ app }) {
    const { verifier, challenge } = pkce();
    const params = { code_challenge: challenge, code_challenge_method: 'S256' };
    await app.signIn(params, { form: { code_verifier: verifier } });
  },
};

function readsUserInfo(send) {
  return async ({ app, issuer }) => {
    const { tokens } = await app.signIn();
    const { status, headers, json } = await issuer.call(issuer.metadata.userinfo_endpoint, send(tokens.access_token));
    assert.deepEqual([status, headers.get('content-type'), json], [200, 'application/json', { sub: issuer.user.id }]);
  };
}

function givesEmail(scope, options) {
  return async ({ app, issuer: { user } }) => {
    const { claims, userInfo } = await app.signIn({ scope }, options);
    const { email_verified, ...rest } = userInfo;
    assert.deepEqual([rest, typeof email_verified], [{ sub: user.id, email: user.email }, 'boolean']);
    assert.deepEqual(Object.keys(claims).sort(), ID_TOKEN_CLAIMS);
  };
}

function asksToSignInAgain(params, seconds) {
  return async ({ app }) => {
    const first = await app.signIn();
    await secondsHavePassed(seconds, first.claims.auth_time);
    const second = await app.signIn(params);
    assert.deepEqual(second.shown, ['sign-in']);
    assert.ok(second.claims.auth_time > first.claims.auth_time);
  };
}

function keepsTheLogin(firstParams, secondParams) {
  return async ({ app }) => {
    const first = await app.signIn(firstParams);
    const { shown, claims } = await app.signIn(secondParams(first.tokens));
    assert.deepEqual([shown, claims.sub, claims.auth_time], [[], first.claims.sub, first.claims.auth_time]);
  };
}

/** Gets a refresh token and uses it. Gives the next one. */
async function refreshes(app, params, form) {
  const first = await app.signIn({ scope: 'openid offline_access', prompt: 'consent', ...params });
  assert.deepEqual(first.shown, ['consent']);
  await secondsHavePassed(1, first.claims.iat);

  const reply = await app.refresh(first.tokens.refresh_token, form);
  const claims = await app.checkTokens(reply);
  for (const name of ['iss', 'sub', 'aud', 'azp', 'auth_time', 'amr']) {
    assert.deepEqual(claims[name], first.claims[name], name);
  }
  assert.ok(claims.iat > first.claims.iat);
  assert.equal(claims.nonce, undefined);
  assert.ok(await app.works(reply.json.access_token));
  [reply.json.access_token, reply.json.refresh_token].forEach(assertUnguessable);
  return reply.json.refresh_token;
}

/** The plan's measure: Shannon entropy times length. */
function assertUnguessable(text) {
  const shares = Object.values(Object.groupBy(text, (letter) => letter)).map((same) => same.length / text.length);
  const bits = -text.length * shares.reduce((sum, share) => sum + share * Math.log2(share), 0);
  assert.ok(text.length >= 16 && bits > 96);
}
