// A Procura on which every user may register apps, with two providers, and the developers who work on it.
//
//   const platform = await startPlatform();                   // { procura, acme, zeta, addDeveloper(), close() }
//   const developer = await platform.addDeveloper();
//   const app = await developer.addApp();
//   await developer.authorize(app, 'acmenotes', ['notes.read']);
//
// The providers' types are `acmenotes` and `zetanotes`. They grant any scope but WITHHELD.

import assert from 'node:assert/strict';
import { startAcme } from '../harness/acme.mjs';
import { Agent } from '../harness/agent.mjs';
import { startProcura } from '../harness/procura.mjs';

export const WITHHELD = 'notes.admin';

const MANAGEMENT = ['connections:manage', 'apps:read', 'apps:write', 'connectors:read', 'connectors:write', 'admin'];
const ALL_SCOPES = ['openid', 'integrations:use', ...MANAGEMENT];
const REDIRECT_URI = 'https://app.example/callback';

export async function startPlatform({ settings, internet } = {}) {
  const grants = (scopes) => scopes.filter((scope) => scope !== WITHHELD);
  const [acme, zeta] = await Promise.all([startAcme({ grants }), startAcme({ key: 'zeta', name: 'Zeta', grants })]);
  const procura = await startProcura({
    settings: { 'apps.developer_group': 'everyone', 'limits.refresh': 'off', ...internet?.settings, ...settings },
    providers: { acme: acme.file, zeta: zeta.file },
  });
  await procura.addConnector('acme', acme.client);
  await procura.addConnector('zeta', zeta.client);
  const tool = await procura.addApp({ scopes: ALL_SCOPES });

  return {
    procura,
    acme,
    zeta,
    /** The app whose tokens the developers hold. */
    tool,
    async addDeveloper(options) {
      const agent = new Agent(procura, { user: await procura.addUser(options), internet });
      const { access_token } = await agent.signIn(tool, agent.user, { scopes: ALL_SCOPES });
      return new Developer(procura, agent, access_token);
    },
    close: () => Promise.all([procura.close(), acme.close(), zeta.close()]),
  };
}

/** The status and code of a refusal. */
export function refusal({ status, json }) {
  return [status, json?.code];
}

class Developer {
  #procura;

  constructor(procura, agent, token) {
    this.#procura = procura;
    Object.assign(this, { agent, token, user: agent.user, email: agent.user.email });
  }

  /** A call with a token that has every management scope. */
  api(method, target, json) {
    return this.#procura.call(target, { method, json, token: this.token });
  }

  /** A call from one of Procura's own pages, with the login cookie. */
  console(method, target, json) {
    return this.agent.call(target, { method, json, headers: { 'sec-fetch-site': 'same-origin' } });
  }

  async addApp(fields) {
    const { status, json, text } = await this.api('POST', '/api/apps', {
      name: 'Planner',
      redirect_uris: [REDIRECT_URI],
      grant_types: ['authorization_code', 'refresh_token', 'client_credentials'],
      ...fields,
    });
    assert.equal(status, 201, text);
    return new App(this.#procura, json);
  }

  sync(app, type, scopes) {
    return this.api('POST', `${app.path}/external-auth/sync`, { integration_type: type, scopes });
  }

  /** Answers the consent page at `url`, and goes through the provider. */
  async consent(url, answers) {
    return this.agent.submit(await this.agent.visit(url), { decision: 'allow', ...answers });
  }

  /** Syncs and consents, and gives the connector as it is then listed. */
  async authorize(app, type, scopes) {
    const { json, text } = await this.sync(app, type, scopes);
    assert.ok(json.redirect_url, text);
    await this.consent(json.redirect_url);
    return (await this.connectors(app)).find((each) => each.integration_type === type);
  }

  async connectors(app) {
    return (await this.api('GET', `${app.path}/external-auth/list`)).json.integrations;
  }

  /** Presses Disconnect on the connections page. */
  async disconnect({ credential_id }) {
    const form = `form[action$="/connections/${credential_id}"]`;
    return this.agent.submit(await this.agent.visit('/connections'), { action: 'disconnect' }, { form });
  }
}

class App {
  #procura;
  redirectUri = REDIRECT_URI;

  constructor(procura, { client_id, client_secret, webhook_secret }) {
    this.#procura = procura;
    this.clientId = client_id;
    this.clientSecret = client_secret;
    this.webhookSecret = webhook_secret;
    this.path = `/api/apps/${client_id}`;
  }

  askForToken({ secret = this.clientSecret, scope } = {}) {
    const form = { grant_type: 'client_credentials', scope };
    return this.#procura.call('/oauth/token', { basic: [this.clientId, secret], form });
  }

  /** A proxied call with the app's own token. */
  async proxy(credential, target, options) {
    const { json } = await this.askForToken();
    return this.#procura.proxy(credential, target, { token: json.access_token, ...options });
  }
}
