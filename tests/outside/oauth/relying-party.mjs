// An app that speaks the protocol by hand, and makes the checks that every module of the OpenID test plans shares.
//
//   const { response, shown } = await app.authorize({ prompt: 'none' }, { browser });    // shown: ['sign-in', ...]
//   const { tokens, claims, userInfo } = await app.signIn({ scope: 'openid email' });
//
// Parameters replace those of a plain request. `undefined` leaves one out, and a list repeats it.

import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { createLocalJWKSet, jwtVerify } from 'jose';

const DESCRIPTION = /^[\x20\x21\x23-\x5b\x5d-\x7e]+$/;

export const randomText = (bytes = 12) => randomBytes(bytes).toString('base64url');

export function pairs(params) {
  return Object.entries(params).flatMap(([name, value]) => [value].flat().map((each) => [name, each]));
}

/** An error of RFC 6749 §5.2. */
export function assertError(reply, status, error) {
  assert.deepEqual([reply.status, reply.json?.error], [status, error]);
  assert.match(reply.headers.get('content-type'), /^application\/json/);
  assert.match(reply.json.error_description, DESCRIPTION);
}

/** A page of the server's own, with no way on to an app. */
export function assertErrorPage({ status, headers, html, text }, expected = 400) {
  assert.deepEqual([status, headers.get('location')], [expected, null]);
  assert.match(headers.get('content-type'), /^text\/html/);
  assert.doesNotMatch(html ?? text, /<form|http-equiv/);
}

export class RelyingParty {
  responseMode;

  constructor(issuer, registration) {
    Object.assign(this, { issuer }, registration);
  }

  request(params) {
    return {
      response_type: 'code',
      client_id: this.clientId,
      redirect_uri: this.redirectUri,
      response_mode: this.responseMode,
      scope: 'openid',
      state: randomText(),
      nonce: randomText(),
      ...params,
    };
  }

  /** The first reply to an authorization request, with nothing followed. */
  open(params, { browser = this.issuer.browser, method = 'GET' } = {}) {
    const fields = pairs(this.request(params));
    return browser.call('/oauth/authorize', method === 'GET' ? { query: fields } : { form: fields });
  }

  async authorize(params, { browser = this.issuer.browser, decision = 'allow', method = 'GET', reversed } = {}) {
    const request = this.request(params);
    const fields = reversed ? pairs(request).reverse() : pairs(request);
    const stopAt = request.redirect_uri ?? this.redirectUri;
    const sent = method === 'GET' ? { query: fields } : { form: fields };
    const shown = [];
    let page = await browser.visit(this.issuer.metadata.authorization_endpoint, { ...sent, stopAt });
    if (page.asksFor('password')) {
      shown.push('sign-in');
      page = await browser.logIn(page, browser.user, { stopAt });
    }
    if (page.asksFor('decision')) {
      shown.push('consent');
      page = await browser.submit(page, { decision }, { stopAt });
    }
    const response = request.response_mode === 'form_post' ? posted(page, stopAt) : redirected(page, stopAt);
    assert.equal(response.iss, this.issuer.url);
    return { request, response, shown };
  }

  /** Expects the request to come back with `error`, and gives the pages shown on the way. */
  async isRefused(params, error, options) {
    const { request, response, shown } = await this.authorize(params, options);
    const { error_description, state, ...rest } = response;
    assert.deepEqual(rest, { error, iss: this.issuer.url });
    assert.equal(state, request.state);
    assert.match(error_description, DESCRIPTION);
    return shown;
  }

  async code(params, options) {
    const { response } = await this.authorize(params, options);
    assert.equal(response.error_description, undefined);
    return response.code;
  }

  /** Posts as this app: by Basic if it has a secret, else with its id in the form. */
  post(path, form, options) {
    const basic = this.clientSecret && [this.clientId, this.clientSecret];
    const fields = pairs({ client_id: basic ? undefined : this.clientId, ...form });
    return this.issuer.call(path, { basic, form: fields, ...options });
  }

  redeem(code, form, options) {
    const grant = { grant_type: 'authorization_code', code, redirect_uri: this.redirectUri };
    return this.post('/oauth/token', { ...grant, ...form }, options);
  }

  refresh(refresh_token, form) {
    return this.post('/oauth/token', { grant_type: 'refresh_token', refresh_token, ...form });
  }

  ownToken(form, options) {
    return this.post('/oauth/token', { grant_type: 'client_credentials', ...form }, options);
  }

  async introspect(token, form) {
    return (await this.post('/oauth/introspect', { token, ...form })).json;
  }

  userInfo(token) {
    return this.issuer.call('/oauth/userinfo', { token });
  }

  /** Whether UserInfo takes this access token. */
  async works(token) {
    return (await this.userInfo(token)).status === 200;
  }

  /** The tokens of a code flow, unchecked. */
  async tokens(params, options) {
    const reply = await this.redeem(await this.code(params, options));
    assert.equal(reply.status, 200);
    return reply.json;
  }

  /** The code flow with every check. `form` and `basic` change the token request. */
  async signIn(params, { form, basic = true, ...options } = {}) {
    const { request, response, shown } = await this.authorize(params, options);
    const { code, state, ...rest } = response;
    assert.deepEqual([state, rest], [request.state, { iss: this.issuer.url }]);

    const reply = await this.redeem(code, { redirect_uri: request.redirect_uri, ...form }, basic || { basic });
    const claims = await this.checkTokens(reply);
    assert.equal(claims.nonce, request.nonce);

    const { status, json: userInfo } = await this.userInfo(reply.json.access_token);
    assert.deepEqual([status, userInfo.sub], [200, claims.sub]);
    assert.deepEqual(Object.values(userInfo).filter((value) => [null, '', 'null'].includes(value)), []);
    return { code, tokens: reply.json, claims, userInfo, shown };
  }

  /** Checks a reply of the token endpoint, and gives the claims of its ID token. */
  async checkTokens({ status, headers, json }) {
    assert.deepEqual([status, json.error_description, json.token_type], [200, undefined, 'Bearer']);
    assert.deepEqual([headers.get('cache-control'), headers.get('pragma')], ['no-store', 'no-cache']);
    assert.match(headers.get('content-type'), /^application\/json/);
    assert.ok(Number.isInteger(json.expires_in) && json.expires_in > 0);

    const claims = await this.verify(json.id_token, { maxTokenAge: 300, requiredClaims: ['exp', 'sid', 'amr'] });
    const hash = createHash('sha256').update(json.access_token).digest();
    assert.equal(claims.at_hash, hash.subarray(0, 16).toString('base64url'));
    assert.match(claims.sub, /^[\x21-\x7e]{1,255}$/);
    assert.ok(claims.auth_time <= claims.iat && claims.auth_time > claims.iat - 3600);
    return claims;
  }

  async verify(jwt, options) {
    const keys = createLocalJWKSet(await this.issuer.keys());
    return (await jwtVerify(jwt, keys, { issuer: this.issuer.url, audience: this.clientId, ...options })).payload;
  }
}

function redirected(page, redirectUri) {
  assert.equal(page.status, 303, String(page));
  const location = page.headers.get('location');
  assert.equal(location.slice(0, redirectUri.length + 1), redirectUri + (redirectUri.includes('?') ? '&' : '?'));
  return Object.fromEntries(new URLSearchParams(location.slice(redirectUri.length + 1)));
}

function posted(page, redirectUri) {
  const form = page.$('form');
  assert.deepEqual([page.status, form.attr('method'), form.attr('action')], [200, 'post', redirectUri]);
  assert.deepEqual([form.attr('enctype'), page.headers.get('cache-control')], [undefined, 'no-store']);
  return Object.fromEntries(page.fill().fields);
}
