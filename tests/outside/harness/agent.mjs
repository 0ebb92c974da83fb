// A user agent without a browser: it keeps cookies, follows redirects one at a time and submits forms.
//
//   const agent = new Agent(procura, { user, internet });     // both optional
//   const tokens = await agent.signIn(app, user);             // the token endpoint's reply
//   const result = await agent.connect(app, 'acme', { scopes: ['notes.read'] });
//   // { success: true, credential_id, provider, scopes: [...], state } or { success: false, error, ... }
//
// Step by step, each giving a page (see page.mjs):
//
//   let page = await agent.visit('/oauth/authorize', { query });
//   page = await agent.logIn(page, user);
//   page = await agent.submit(page, { decision: 'deny' });
//
// A navigation stops short of a redirect whose target contains `stopAt`, or is neither on loopback nor on the given
// internet, as an app's default redirect URI is. `agent.call` is one call with the cookies, and follows nothing.

import { createHash, randomBytes } from 'node:crypto';
import { CookieJar } from 'tough-cookie';
import { call, withQuery } from './call.mjs';
import { Page } from './page.mjs';
import { BASIC_SCOPES } from './procura.mjs';
import { isLoopback } from './site.mjs';

const MAX_REDIRECTS = 20;

export function pkce() {
  const verifier = randomBytes(32).toString('base64url');
  return { verifier, challenge: createHash('sha256').update(verifier).digest('base64url') };
}

export class Agent {
  cookies = new CookieJar();
  /** Every reply that it has had, with its `url`. */
  received = [];
  #procura;
  #internet;

  constructor(procura, { user, internet } = {}) {
    this.#procura = procura;
    this.#internet = internet;
    this.user = user;
  }

  async call(target, options = {}) {
    const url = this.#resolve(target);
    const cookie = await this.cookies.getCookieString(url.href);
    const headers = { ...(cookie && { cookie }), ...options.headers };
    const reply = await call(url, { ...options, headers, internet: this.#internet });
    for (const line of reply.headers.getSetCookie()) await this.cookies.setCookie(line, url.href);
    this.received.push({ url, ...reply });
    return reply;
  }

  /** Takes the options of call.mjs for the first request, and `stopAt`. */
  async visit(target, { stopAt, query, ...first } = {}) {
    const trail = [];
    let url = withQuery(this.#resolve(target), query);
    let options = first;
    while (trail.length <= MAX_REDIRECTS) {
      const reply = await this.call(url, { ...options, headers: { accept: 'text/html,*/*', ...options.headers } });
      trail.push({ method: options.method ?? (options.form ? 'POST' : 'GET'), url, status: reply.status });
      if (![301, 302, 303, 307, 308].includes(reply.status)) return new Page(url, reply, trail);

      url = new URL(reply.headers.get('location'), url);
      if (this.#stopsBefore(url, stopAt)) return new Page(url, reply, trail);
      if (reply.status < 307) options = {};
    }
    throw new Error(`Too many redirects, the last to ${url.origin}${url.pathname}`);
  }

  /** Submits the form that has `values`; `form` is a selector for when they do not tell which. */
  async submit(page, values, { form, headers, stopAt } = {}) {
    const { method, url, fields } = page.fill(values, form);
    if (method === 'GET') return this.visit(new URL(url.pathname, url), { query: fields, headers, stopAt });

    const site = url.origin === page.url.origin ? 'same-origin' : 'cross-site';
    const provenance = { origin: page.url.origin, 'sec-fetch-site': site };
    return this.visit(url, { method, form: fields, headers: { ...provenance, ...headers }, stopAt });
  }

  /** Fills in the sign-in form, if that is what `page` is. */
  async logIn(page, user = this.user, options = {}) {
    if (!page.asksFor('password')) return page;
    if (!user) throw new Error(`This agent has no user to sign in as on ${page}`);
    this.user = user;
    return this.submit(page, { email: user.email, password: user.password }, options);
  }

  /** Goes through sign-in and consent, and gives the query at the redirect URI, with the PKCE `verifier`. */
  async authorize(app, user = this.user, { scopes = BASIC_SCOPES, decision = 'allow', query } = {}) {
    const { verifier, challenge } = pkce();
    const request = {
      response_type: 'code',
      client_id: app.clientId,
      redirect_uri: app.redirectUri,
      scope: scopes.join(' '),
      state: randomState(),
      code_challenge: challenge,
      code_challenge_method: 'S256',
      ...query,
    };
    const result = await this.#returnTo(app, '/oauth/authorize', request, user, { decision });
    return { ...result, verifier };
  }

  /** The whole code flow. It takes the options of `authorize`. */
  async signIn(app, user = this.user, options = {}) {
    const { code, verifier, error, error_description } = await this.authorize(app, user, options);
    if (!code) throw new Error(`Authorization ended with ${error}: ${error_description}`);
    const reply = await this.#procura.call('/oauth/token', {
      form: {
        grant_type: 'authorization_code',
        code,
        code_verifier: verifier,
        redirect_uri: app.redirectUri,
        client_id: app.clientId,
        client_secret: app.clientSecret,
      },
    });
    if (reply.status !== 200) throw new Error(`The code exchange answered ${reply.status}: ${reply.text}`);
    return reply.json;
  }

  /** The connect flow in redirect mode. `connection` is a credential id or 'new'; `fields` fills in anything else. */
  async connect(app, key, { scopes, user = this.user, connection, decision = 'allow', fields, query } = {}) {
    const request = {
      client_id: app.clientId,
      redirect_uri: app.redirectUri,
      state: randomState(),
      scopes: scopes?.join(','),
      ...query,
    };
    const answers = { ...(connection && { connection }), ...fields, decision };
    const result = await this.#returnTo(app, `/integrations/${key}/login`, request, user, answers);
    if (result.success !== 'true') return { ...result, success: false };
    return { ...result, success: true, scopes: result.scopes ? result.scopes.split(',') : [] };
  }

  /** Answers a device login, given the reply of the device endpoint. Gives the last page. */
  async answerDevice({ verification_uri, user_code }, user = this.user, { decision = 'allow' } = {}) {
    const form = await this.logIn(await this.visit(verification_uri), user);
    const consent = await this.logIn(await this.submit(form, { user_code }), user);
    return this.submit(consent, { decision });
  }

  async #returnTo(app, start, query, user, answers) {
    const stopAt = app.redirectUri;
    let page = await this.logIn(await this.visit(start, { query, stopAt }), user, { stopAt });
    if (page.asksFor('decision')) page = await this.submit(page, answers, { stopAt });
    if (!page.url.href.startsWith(stopAt)) throw new Error(`The flow did not return to the app, but ended on ${page}`);
    return page.query;
  }

  #stopsBefore(url, stopAt) {
    if (stopAt && url.href.split('?')[0].includes(stopAt.split('?')[0])) return true;
    return !/^https?:$/.test(url.protocol) || !(isLoopback(url) || this.#internet?.serves(url.host));
  }

  #resolve(target) {
    return new URL(String(target).startsWith('/') ? this.#procura.url + target : target);
  }
}

function randomState() {
  return randomBytes(12).toString('base64url');
}
