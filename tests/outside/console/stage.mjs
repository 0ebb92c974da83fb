// A Procura with the Acme provider and an admin, and short ways to add people, connectors and apps to it.

import assert from 'node:assert/strict';
import { startAcme } from '../harness/acme.mjs';
import { Agent } from '../harness/agent.mjs';
import { BASIC_SCOPES, PASSPHRASE, startProcura } from '../harness/procura.mjs';

export async function startStage({ settings, admin, providers } = {}) {
  const acme = await startAcme();
  const procura = await startProcura({ settings, providers: { acme: acme.file, ...providers } });
  const stage = new Stage(procura, acme);
  stage.admin = await stage.signIn(await procura.addUser({ email: 'admin@example.com', admin: true, ...admin }));
  return stage;
}

/** The body of a reply that must have succeeded. */
export async function ok(call) {
  const { status, json, text } = await call;
  assert.ok(status >= 200 && status < 300, `${status}: ${text}`);
  return json;
}

/** What tells one refusal from another. */
export async function refusal(call) {
  const { status, json } = await call;
  return [status, json?.code, json?.field].filter(Boolean).join(' ');
}

/** A signed-in user, whose API calls carry the login cookie as the console's own scripts' do. */
class Person extends Agent {
  api(method, target, json) {
    return this.call(target, { method, json, headers: { 'sec-fetch-site': 'same-origin' } });
  }

  get(target, query) {
    return ok(this.call(target, { query }));
  }

  connections() {
    return this.get('/api/credentials/connections');
  }

  /** Connects an account with no app involved, and gives the connection. */
  async link({ key }, { scopes, label = 'primary' } = {}) {
    const start = `/api/credentials/oauth/${key}/connect`;
    const end = await this.visit(start, { query: { scopes, label }, stopAt: '/connections' });
    assert.equal(end.url.pathname, '/connections', String(end));
    return (await this.connections()).find((own) => own.provider === key && own.label === label);
  }

  /** Signs in to `app` and grants it a connection. Gives the app's way to call the provider. */
  async share(app, { key }, scopes = ['notes.read'], options = {}) {
    const { access_token: token } = await this.signIn(app);
    const { credential_id: id, error } = await this.connect(app, key, { scopes, ...options });
    assert.equal(error, undefined);
    return (path = '/notes', init = {}) => this.call(`/api/v1/proxy/${id}${path}`, { token, ...init });
  }
}

class Stage {
  #serial = 0;

  constructor(procura, acme) {
    this.procura = procura;
    this.acme = acme;
  }

  unique(stem) {
    return `${stem}-${++this.#serial}`;
  }

  async signIn(user) {
    const person = new Person(this.procura, { user });
    await person.logIn(await person.visit('/sign-in'));
    return person;
  }

  /** A user who has no password. */
  addUser(fields) {
    return ok(this.admin.api('POST', '/api/users', { email: `${this.unique('user')}@example.com`, ...fields }));
  }

  async addPerson(fields) {
    return this.signIn({ ...(await this.addUser({ password: PASSPHRASE, ...fields })), password: PASSPHRASE });
  }

  /** What `POST /api/connectors` takes for a new Acme connector that is open to everyone. */
  connectorDraft(fields) {
    const key = this.unique('acme');
    const { clientId, clientSecret } = this.acme.client;
    const client = { oauth2_client_id: clientId, oauth2_client_secret: clientSecret };
    return { provider: 'acme', key, name: `Notes ${key}`, groups: ['everyone'], ...client, ...fields };
  }

  addConnector(fields) {
    return ok(this.admin.api('POST', '/api/connectors', this.connectorDraft(fields)));
  }

  /** The fields that make a custom connector of Acme. */
  get custom() {
    return {
      provider: null,
      oauth2_authorization_endpoint: `${this.acme.url}/oauth/authorize`,
      oauth2_token_endpoint: `${this.acme.url}/oauth/token`,
      api_base_url: this.acme.url,
    };
  }

  async addApp({ name = this.unique('App'), redirectUri = 'https://app.example/callback', ...fields } = {}) {
    const draft = { name, redirect_uris: [redirectUri], scopes: BASIC_SCOPES, ...fields };
    const { client_id, client_secret } = await ok(this.admin.api('POST', '/api/apps', draft));
    return { name, redirectUri, clientId: client_id, clientSecret: client_secret };
  }

  /** The security events that `act` causes, oldest first. */
  async audited(act) {
    const [last] = (await this.admin.get('/api/audit/events', { limit: 1 })).items;
    await act();
    const { items } = await this.admin.get('/api/audit/events');
    return items.filter(({ id, kind }) => id > last.id && kind !== 'token.issued').reverse();
  }

  close() {
    return Promise.all([this.procura.close(), this.acme.close()]);
  }
}
