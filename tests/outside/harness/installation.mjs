// A Procura that is in use: an admin has signed in to an app, and has given it a connection to Acme.
//
//   const site = await startInstallation(t, { backEnd: 'sqlite', settings, acme: { expiresIn: 1 } });
//   const { procura, acme, app, user, agent, token, refreshToken, credentialId } = site;
//   assert.equal((await site.readNotes()).status, 200);
//
// It closes when the test `t` ends. A file that shares one passes no `t`, and calls `close()`.
// The app may use the admin API and the client-credentials grant. Methods ask the first node unless given another.

import { startAcme } from './acme.mjs';
import { Agent } from './agent.mjs';
import { BASIC_SCOPES, startProcura } from './procura.mjs';

const SCOPES = [...BASIC_SCOPES, 'admin', 'connections:manage'];
const GRANT_TYPES = ['authorization_code', 'refresh_token', 'client_credentials', 'device_code'];

export async function startInstallation(t, { acme: behaviour, ...options } = {}) {
  const site = new Installation();
  t?.after(() => site.close());
  site.acme = await startAcme(behaviour);
  site.procura = await startProcura({ ...options, providers: { acme: site.acme.file } });
  [site.user, site.app] = await Promise.all([
    site.procura.addUser({ admin: true }),
    site.procura.addApp({ scopes: SCOPES, grantTypes: GRANT_TYPES }),
    site.procura.addConnector('acme', site.acme.client),
  ]);
  site.agent = new Agent(site.procura, { user: site.user });
  ({ access_token: site.token, refresh_token: site.refreshToken } = await site.signIn());
  site.credentialId = await site.connect();
  return site;
}

class Installation {
  /** The app's id and secret, for the `basic` option of a call. */
  get basic() {
    return [this.app.clientId, this.app.clientSecret];
  }

  signIn() {
    return this.agent.signIn(this.app, this.user, { scopes: SCOPES });
  }

  /** Connects one more Acme account, and gives the credential's id. */
  async connect() {
    this.acme.switchAccount();
    const connection = this.credentialId && 'new';
    const result = await this.agent.connect(this.app, 'acme', { scopes: ['notes.write'], connection });
    if (!result.success) throw new Error(`The connect flow ended with ${result.error}`);
    return result.credential_id;
  }

  readNotes({ node = this.procura, credentialId = this.credentialId, token = this.token, ...options } = {}) {
    return node.proxy(credentialId, '/notes', { token, ...options });
  }

  forceRefresh({ node = this.procura, credentialId = this.credentialId, ...options } = {}) {
    return node.call(`/api/v1/credentials/${credentialId}/refresh`, { method: 'POST', token: this.token, ...options });
  }

  async close() {
    await Promise.all([this.procura?.close(), this.acme?.close()]);
  }
}

/** A reply in short: its status, and the code if Procura itself refused a proxied call. */
export function outcome({ status, headers }) {
  return [status, headers.get('procura-error')].filter(Boolean).join(' ');
}
