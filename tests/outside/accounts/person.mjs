// An agent that knows the account pages. Each comes from an address of its own, where BEHIND_A_PROXY is set.

import { randomBytes } from 'node:crypto';
import { decodeJwt } from 'jose';
import { Agent } from '../harness/agent.mjs';
import { Authenticator } from './authenticator.mjs';

export const BEHIND_A_PROXY = { trusted_proxies: '127.0.0.1/32' };
export const NEW_PASSWORD = 'copper meadow whistles nine paper comets';

let people = 0;

export function newEmail() {
  return `person-${randomBytes(4).toString('hex')}@example.com`;
}

/** What a page says is wrong. */
export function complaint(page) {
  return page.$('[role=alert]:not([hidden])').text();
}

export function heading(page) {
  return page.$('h1').text().trim();
}

export class Person extends Agent {
  #procura;

  constructor(procura, { address = `2001:db8:${(++people).toString(16)}::1`, ...options } = {}) {
    super(procura, options);
    this.address = address;
    this.#procura = procura;
  }

  static async signedIn(procura, user) {
    const person = new Person(procura, { user });
    const page = await person.givePassword(user);
    if (page.url.pathname !== '/connections') throw new Error(`Signing in ended on ${page}`);
    return person;
  }

  call(target, options = {}) {
    return super.call(target, { ...options, headers: { 'x-forwarded-for': this.address, ...options.headers } });
  }

  async givePassword({ email, password }, page) {
    return this.submit(page ?? (await this.visit('/sign-in?next=/connections')), { email, password });
  }

  /** Signs in through directory.mjs. */
  async giveIdentity({ sub }, page) {
    const start = page ?? (await this.visit('/sign-in'));
    return this.submit(await this.submit(start, {}, { form: '[action$="/sign-in/sso"]' }), { subject: sub });
  }

  /** Asks for a link at /forgot-password or /sign-up. */
  async askForLink(target, email) {
    return this.submit(await this.visit(target), { email });
  }

  async openLink(link, values = {}) {
    return this.submit(await this.visit(link), values);
  }

  /** Submits one of the forms of the account page. */
  async change(action, values) {
    return this.submit(await this.visit('/account'), { ...values, action }, { form: `form:has([value=${action}])` });
  }

  /** Posts with a valid form token, whether or not a page offers such a form. */
  async post(target, fields) {
    const page = await this.visit('/sign-in');
    const csrf_token = page.$('[name=csrf_token]').val();
    return this.visit(target, { form: { ...fields, csrf_token } });
  }

  /** Gives the authenticator, the recovery codes and the page that shows them. */
  async setUpAuthenticator(start) {
    const offer = start ?? (await this.visit('/account/authenticator'));
    const authenticator = new Authenticator(offer.$('.copy code').text());
    const page = await this.submit(offer, { code: authenticator.nextCode() });
    return { authenticator, page, recoveryCodes: page.$('pre').text().trim().split('\n') };
  }

  async isSignedIn() {
    return (await this.call('/account')).status === 200;
  }

  /** What an app learns from their present login: the ID token's claims and UserInfo's. */
  async claims(app, options) {
    const tokens = await this.signIn(app, this.user, options);
    const { json } = await this.#procura.call('/oauth/userinfo', { token: tokens.access_token });
    return { ...decodeJwt(tokens.id_token), ...json };
  }

  /** Goes on from where a browser's tab stands, with its cookies. */
  async takeOver(tab) {
    for (const { name, value } of await tab.context().cookies(this.#procura.url)) {
      await this.cookies.setCookie(`${name}=${value}; Path=/`, this.#procura.url);
    }
    return this.visit(tab.url());
  }
}
