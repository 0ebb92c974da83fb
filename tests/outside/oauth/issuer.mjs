// A Procura as apps meet it: through its metadata, with one user and a browser in which that user has signed in.
//
//   const issuer = await startIssuer({ url: 'https://id.example/auth' });     // behind a proxy that ends TLS
//   const app = await issuer.register({ scope: ['openid'], 'require-pkce': 'true' });      // see relying-party.mjs
//   const stranger = issuer.newBrowser();

import { writeFile } from 'node:fs/promises';
import path from 'node:path';
import { exportJWK, generateKeyPair } from 'jose';
import { Agent } from '../harness/agent.mjs';
import { call } from '../harness/call.mjs';
import { startInternet } from '../harness/internet.mjs';
import { startProcura } from '../harness/procura.mjs';
import { RelyingParty } from './relying-party.mjs';

export const CALLBACK = 'https://app.example/callback';
export const SIGNED_OUT = 'https://app.example/signed-out';
export const DEVICE_GRANT = 'urn:ietf:params:oauth:grant-type:device_code';
export const EVERY_GRANT = ['authorization_code', 'refresh_token', 'client_credentials', 'device_code'];

export async function startIssuer({ url, settings, providers } = {}) {
  const internet = url && (await startInternet());
  const behindProxy = url && { public_url: url, trusted_proxies: '127.0.0.1/32' };
  const procura = await startProcura({ settings: { ...behindProxy, ...settings }, providers });
  const issuer = new Issuer(procura, url ?? procura.url, internet);
  try {
    return await issuer.prepare();
  } catch (error) {
    await issuer.close();
    throw error;
  }
}

class Issuer {
  /** The client's address, as the proxy in front reports it. */
  clientAddress = '192.0.2.1';
  #internet;
  #apps = 0;

  constructor(procura, url, internet) {
    Object.assign(this, { procura, url });
    this.#internet = internet;
    internet?.serve(new URL(url).host, (request) => this.#forward(request));
  }

  async prepare() {
    this.metadata = (await this.call('/.well-known/openid-configuration')).json;
    this.user = await this.procura.addUser({ groups: ['writers'] });
    this.browser = this.newBrowser();
    await this.browser.logIn(await this.browser.visit('/sign-in'));
    return this;
  }

  /** Takes a path under the issuer, or a whole URL. */
  call(target, options) {
    return call(target.startsWith('/') ? this.url + target : target, { ...options, internet: this.#internet });
  }

  async keys() {
    return (await this.call(this.metadata.jwks_uri)).json;
  }

  newBrowser(user = this.user) {
    return new Agent(this, { user, internet: this.#internet });
  }

  /** Takes the options of `procura app add` by their names. */
  async register(options = {}) {
    const all = { 'redirect-uri': CALLBACK, 'post-logout-redirect-uri': SIGNED_OUT, ...options };
    const flags = Object.entries(all).flatMap(([name, value]) =>
      value === true ? [`--${name}`] : [value].flat().flatMap((each) => [`--${name}`, String(each)]),
    );
    const { client_id, client_secret } = await this.procura.cli(['app', 'add', `App ${++this.#apps}`, ...flags]);
    const [redirectUri] = [all['redirect-uri']].flat();
    return new RelyingParty(this, { clientId: client_id, clientSecret: client_secret ?? undefined, redirectUri });
  }

  /** An app with no secret, that has one `privateKeys` entry for each algorithm. The algorithm is also the key's id. */
  async registerWithKeys(algorithms, options) {
    const [keys, privateKeys] = [[], {}];
    for (const algorithm of algorithms) {
      const { publicKey, privateKey } = await generateKeyPair(algorithm, { extractable: true });
      keys.push({ ...(await exportJWK(publicKey)), kid: algorithm });
      privateKeys[algorithm] = privateKey;
    }
    const file = path.join(this.procura.folder, `keys-${this.#apps}.json`);
    await writeFile(file, JSON.stringify({ keys }));
    return Object.assign(await this.register({ ...options, 'jwks-file': file }), { privateKeys });
  }

  async close() {
    await Promise.all([this.procura.close(), this.#internet?.close()]);
  }

  async #forward({ method, target, headers, body }) {
    const passed = Object.entries(headers).filter(([name]) => !['host', 'connection', 'content-length'].includes(name));
    const hops = [headers['x-forwarded-for'], this.clientAddress].filter(Boolean).join(', ');
    const reply = await call(`http://127.0.0.1:${this.procura.port}${target}`, {
      method,
      headers: { ...Object.fromEntries(passed), 'x-forwarded-for': hops },
      body: body.length > 0 ? body : undefined,
    });
    const returned = { ...Object.fromEntries(reply.headers), 'set-cookie': reply.headers.getSetCookie() };
    return { status: reply.status, headers: returned, body: reply.body };
  }
}
