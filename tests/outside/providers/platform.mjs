// A Procura on the stand-in internet with one signed-in user and app, and the connections that they make.
//
//   const platform = await startPlatform();                    // takes the options of startProcura
//   const { mock, connection } = await platform.connectMock(dialects.google, { scopes: ['drive'] });
//   const reply = await connection.call('/drive/v3/files');
//
// `platform.visitor` is that user in that app; `platform.addVisitor({ app, user })` makes another.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import { text } from 'node:stream/consumers';
import { Agent } from '../harness/agent.mjs';
import { startInternet } from '../harness/internet.mjs';
import { BASIC_SCOPES, startProcura } from '../harness/procura.mjs';
import { clientOf, Mock } from '../mocks/mock.mjs';

const APP_SCOPES = [...BASIC_SCOPES, 'connections:manage'];

/** `settings` may be a function of the internet. */
export async function startPlatform({ settings, providers } = {}) {
  const internet = await startInternet();
  const platform = new Platform(internet);
  try {
    const own = typeof settings === 'function' ? settings(internet) : settings;
    platform.procura = await startProcura({ settings: { ...internet.settings, ...own }, providers });
    platform.visitor = await platform.addVisitor();
    return platform;
  } catch (error) {
    await platform.close();
    throw error;
  }
}

class Platform {
  #connectors = new Map();

  constructor(internet) {
    this.internet = internet;
  }

  /** The app and the user are new unless they are given. */
  async addVisitor({ app, user } = {}) {
    app ??= await this.procura.addApp({ scopes: APP_SCOPES });
    user ??= await this.procura.addUser();
    const agent = new Agent(this.procura, { user, internet: this.internet });
    const { access_token: token } = await agent.signIn(app, user, { scopes: APP_SCOPES });
    return new Visitor({ procura: this.procura, agent, app, user, token });
  }

  /** Serves a new account in `dialect`, behind a connector with the provider's key. */
  async addMock(dialect) {
    const { key } = dialect;
    if (!this.#connectors.has(key)) this.#connectors.set(key, await this.procura.addConnector(key, clientOf(dialect)));
    return new Mock(dialect, this.internet);
  }

  async connectMock(dialect, { scopes = dialect.sample.scopes } = {}) {
    const mock = await this.addMock(dialect);
    return { mock, connection: await this.visitor.connect(dialect.key, { scopes }) };
  }

  close() {
    return Promise.all([this.procura?.close(), this.internet.close()]);
  }
}

class Visitor {
  constructor(parts) {
    Object.assign(this, parts);
  }

  /** Opens the connect window, and gives its page. */
  open(key, { scopes, label } = {}) {
    const { clientId, redirectUri } = this.app;
    const query = { client_id: clientId, redirect_uri: redirectUri, state: 'kept', scopes: scopes?.join(','), label };
    return this.agent.visit(`/integrations/${key}/login`, { query });
  }

  /** Presses Allow, for a new account unless `fields` picks a `connection`. Gives the page that follows. */
  allow(page, fields, options) {
    const account = page.asksFor('connection') && { connection: 'new' };
    return this.agent.submit(page, { ...account, ...fields, decision: 'allow' }, options);
  }

  /** The connection that a flow's last page reports. */
  connectionAt(page) {
    assert.equal(page.query.success, 'true', page.query.error_description ?? String(page));
    return new Connection(this, page.query);
  }

  async connect(key, { scopes, fields } = {}) {
    return this.connectionAt(await this.allow(await this.open(key, { scopes }), fields));
  }
}

class Connection {
  #procura;
  /** The app's server, which has no cookies. It keeps the replies that it has `received`. */
  backEnd;

  constructor({ procura, token }, { credential_id: id, provider, scopes }) {
    this.#procura = procura;
    this.backEnd = new Agent(procura);
    Object.assign(this, { id, provider, token, scopes: scopes ? scopes.split(',') : [] });
    this.url = `${procura.url}/api/v1/proxy/${id}`;
  }

  call(path, options) {
    return this.#own(`/api/v1/proxy/${this.id}${path}`, options);
  }

  /** Sends "METHOD /target" byte for byte. Gives the code of Procura's refusal, or else the provider's status. */
  async outcomeOf(line, headers) {
    const [method, target] = line.split(' ');
    const request = http.request({
      host: '127.0.0.1',
      port: this.#procura.port,
      method,
      path: `/api/v1/proxy/${this.id}${target}`,
      headers: { authorization: `Bearer ${this.token}`, ...headers },
      signal: AbortSignal.timeout(120_000),
    });
    const [reply] = await once(request.end(), 'response');
    await text(reply);
    return reply.headers['procura-error'] ?? reply.statusCode;
  }

  async status() {
    return (await this.#own(`/api/v1/credentials/${this.id}/status`)).json;
  }

  refresh() {
    return this.#own(`/api/v1/credentials/${this.id}/refresh`, { method: 'POST' });
  }

  delete() {
    return this.#own(`/api/credentials/connections/${this.id}`, { method: 'DELETE' });
  }

  /** Its entry in the user's list of connections. */
  async entry() {
    const { json } = await this.#own('/api/credentials/connections');
    return json.find((entry) => entry.id === this.id);
  }

  #own(target, options) {
    return this.backEnd.call(target, { token: this.token, ...options });
  }
}
