// A Procura under test, with its own port, folder and database.
//
//   const procura = await startProcura({ settings: { 'limits.proxy': '5/min' }, providers: { acme: acme.file } });
//   after(() => procura.close());
//   const user = await procura.addUser();              // { id, email, name, password }
//   const app = await procura.addApp();                // { clientId, clientSecret, redirectUri, name }
//   await procura.addConnector('acme', acme.client);
//   const reply = await procura.call('/oauth/userinfo', { token });            // see call.mjs
//   const notes = await procura.proxy(credentialId, '/notes', { token });
//
// Settings are named as in procura.toml, and `undefined` takes back one of the defaults below. For those that depend
// on the port, pass a function of it. `env` adds other environment variables. `backEnd` is 'sqlite' or
// 'postgres', for a test that needs one of them whatever TEST_DATABASE says.
// Also: url, port, pid, folder (the working directory), dataDir, settings, output, stdout, stderr, run(), cli(),
// writeProvider(), start(), stop(), kill(), restart() and secondNode(). `prepareProcura` gives one that is not started.

import { randomBytes } from 'node:crypto';
import { mkdir, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { call } from './call.mjs';
import { createDatabase } from './database.mjs';
import { Program } from './program.mjs';
import { freePort } from './site.mjs';
import { until } from './until.mjs';

export const BASIC_SCOPES = ['openid', 'profile', 'email', 'integrations:read', 'integrations:use'];
export const PASSPHRASE = 'quartz lantern orbits seventeen velvet herons';

const DEFAULTS = {
  'limits.authorize': 'off',
  'limits.token': 'off',
  'limits.proxy': 'off',
  'outbound.allow': '127.0.0.0/8',
  workers: 1,
};

export async function startProcura(options) {
  const procura = await prepareProcura(options);
  try {
    return await procura.start();
  } catch (error) {
    await procura.close();
    throw error;
  }
}

export async function prepareProcura({ settings = {}, providers = {}, env, backEnd } = {}) {
  const port = await freePort();
  const database = await createDatabase(backEnd);
  const folder = await mkdtemp(path.join(tmpdir(), 'procura-'));
  const procura = new Procura({
    port,
    folder,
    env,
    settings: {
      ...DEFAULTS,
      ...database.settings,
      data_dir: path.join(folder, 'data'),
      providers_dir: path.join(folder, 'providers'),
      ...(typeof settings === 'function' ? settings(port) : settings),
    },
    dispose: () => Promise.all([database.drop(), rm(folder, { recursive: true, force: true })]),
  });
  await mkdir(path.join(folder, 'providers'));
  for (const [key, toml] of Object.entries(providers)) await procura.writeProvider(key, toml);
  return procura;
}

class Procura {
  #env;
  #dispose;
  #servers = [];
  #otherNodes = [];

  constructor({ port, folder, settings, env, dispose }) {
    this.port = port;
    this.folder = folder;
    this.settings = { ...settings, listen: `127.0.0.1:${port}` };
    this.#env = env;
    this.#dispose = dispose;
  }

  /** Where this node answers. It is also the issuer, unless `public_url` names another origin. */
  get url() {
    const prefix = this.settings.public_url ? new URL(this.settings.public_url).pathname.replace(/\/$/, '') : '';
    return `http://localhost:${this.port}${prefix}`;
  }

  get dataDir() {
    return this.settings.data_dir;
  }

  get pid() {
    return this.#servers.at(-1)?.pid;
  }

  /** All that the server has printed, over every restart. */
  get output() {
    return this.#servers.map((server) => server.output).join('');
  }

  get stdout() {
    return this.#servers.map((server) => server.stdout).join('');
  }

  get stderr() {
    return this.#servers.map((server) => server.stderr).join('');
  }

  /** Starts the server, with `settings` changed for good. Rejects with its output if it exits instead. */
  async start(settings = {}) {
    Object.assign(this.settings, settings);
    const server = this.spawn(['serve']);
    this.#servers.push(server);
    await until('Procura is healthy', async () => {
      if (server.ended) throw new Error(`Procura did not start:\n${server.output}`);
      const health = await this.call('/healthz').catch(() => undefined);
      return health?.status === 200;
    });
    return this;
  }

  /** Shuts down gracefully, and gives { code, signal, stdout, stderr }. */
  async stop() {
    return this.#servers.at(-1)?.end('SIGTERM');
  }

  async kill() {
    return this.#servers.at(-1)?.end('SIGKILL');
  }

  async restart(settings) {
    await this.stop();
    return this.start(settings);
  }

  /** Another server with the same database and issuer, on a port of its own. It closes with this one. */
  async secondNode(settings) {
    const node = new Procura({
      port: await freePort(),
      folder: this.folder,
      settings: { ...this.settings, public_url: this.settings.public_url ?? this.url },
      env: this.#env,
    });
    this.#otherNodes.push(node);
    return node.start(settings);
  }

  async close() {
    await Promise.all([this.kill(), ...this.#otherNodes.map((node) => node.close())]);
    await this.#dispose?.();
  }

  /** The server reads the file at its next start. */
  writeProvider(key, toml) {
    return writeFile(path.join(this.settings.providers_dir, `${key}.toml`), toml);
  }

  call(target, options) {
    return call(this.url + target, options);
  }

  proxy(credentialId, target, options) {
    return this.call(`/api/v1/proxy/${credentialId}${target}`, options);
  }

  /** Starts a command without waiting for it: see program.mjs. */
  spawn(args, { stdin, settings, env, cwd = this.folder } = {}) {
    const surroundings = { cwd, settings: { ...this.settings, ...settings }, env: { ...this.#env, ...env } };
    return new Program(args, { stdin, ...surroundings });
  }

  /** Runs a command that may fail, and gives { code, signal, stdout, stderr }. */
  run(args, options) {
    return this.spawn(args, options).finish();
  }

  /** Runs a command that must succeed with `--json`, and gives what it printed. */
  async cli(args, options) {
    const { code, stdout, stderr } = await this.run([...args, '--json'], options);
    if (code !== 0) throw new Error(`procura ${args.slice(0, 2).join(' ')} exited with ${code}:\n${stderr}`);
    return JSON.parse(stdout);
  }

  async addUser({ email = `${unique('user')}@example.com`, name = 'Test User', password = PASSPHRASE, ...more } = {}) {
    const options = flags({ name, admin: more.admin, group: more.groups, 'password-stdin': true });
    const { id } = await this.cli(['user', 'add', email, ...options], { stdin: password });
    return { id, email, name, password };
  }

  /** Takes name, clientId, public, owner (an address), redirectUris, origins, scopes and grantTypes. */
  async addApp({ name = unique('App'), redirectUris = ['https://app.example/callback'], ...more } = {}) {
    const options = flags({
      'client-id': more.clientId,
      public: more.public,
      owner: more.owner,
      'redirect-uri': redirectUris,
      'post-logout-redirect-uri': more.postLogoutRedirectUris,
      origin: more.origins,
      scope: more.scopes,
      'grant-type': more.grantTypes,
    });
    const { client_id, client_secret } = await this.cli(['app', 'add', name, ...options]);
    return { name, clientId: client_id, clientSecret: client_secret ?? undefined, redirectUri: redirectUris[0] };
  }

  /** Gives the connector as the command prints it. */
  addConnector(key, { provider = key, clientId, clientSecret, scopes, groups, values = {} }) {
    const options = flags({
      provider,
      'client-id': clientId,
      'client-secret-stdin': clientSecret !== undefined,
      scope: scopes,
      group: groups,
      value: Object.entries(values).map(([name, value]) => `${name}=${value}`),
    });
    return this.cli(['connector', 'add', key, ...options], { stdin: clientSecret });
  }
}

function flags(options) {
  return Object.entries(options).flatMap(([name, value]) => {
    if (value === true) return [`--${name}`];
    return [value || []].flat().flatMap((each) => [`--${name}`, each]);
  });
}

function unique(prefix) {
  return `${prefix}-${randomBytes(4).toString('hex')}`;
}
