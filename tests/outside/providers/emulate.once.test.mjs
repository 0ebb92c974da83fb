// The built-in files of four providers against `emulate`, whose stand-ins were written by other people. It takes any
// bearer token for a default user, so each test signs in as a seeded one and checks who comes back.

import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { createEmulator } from 'emulate';
import { call } from '../harness/call.mjs';
import { freePort } from '../harness/site.mjs';
import { startPlatform } from './platform.mjs';

const EMAIL = 'seeded@example.com';
const CLIENT = { clientId: 'emulated-client', clientSecret: 'emulated-client-secret' };

// `moved` has the real paths that the emulator, with its one host, serves elsewhere.
const SERVICES = {
  google: {
    hosts: ['accounts.google.com', 'oauth2.googleapis.com', 'openidconnect.googleapis.com', 'gmail.googleapis.com'],
    moved: { '/token': '/oauth2/token', '/v1/userinfo': '/oauth2/v2/userinfo' },
    seed: (client) => ({
      users: [{ email: EMAIL }],
      labels: [{ id: 'Label_own', user_email: EMAIL, name: EMAIL }],
      oauth_clients: [client],
    }),
    scopes: ['gmail.readonly'],
    whoAmI: async (connection) => (await connection.call('/gmail/v1/users/me/labels/Label_own')).json.name,
  },
  github: {
    hosts: ['github.com', 'api.github.com'],
    seed: (client) => ({ users: [{ login: 'seeded', email: EMAIL }], oauth_apps: [client] }),
    scopes: ['read:user'],
    whoAmI: async (connection) => (await connection.call('/user')).json.email,
  },
  slack: {
    hosts: ['slack.com'],
    seed: (client) => ({ users: [{ name: 'seeded', email: EMAIL }], oauth_apps: [client] }),
    scopes: ['users:read'],
    async whoAmI(connection) {
      const { json: self } = await connection.call('/api/auth.test', { method: 'POST' });
      return (await connection.call('/api/users.info', { form: { user: self.user_id } })).json.user.profile.email;
    },
  },
  microsoft: {
    hosts: ['login.microsoftonline.com', 'graph.microsoft.com'],
    moved: {
      '/common/oauth2/v2.0/authorize': '/oauth2/v2.0/authorize',
      '/common/oauth2/v2.0/token': '/oauth2/v2.0/token',
    },
    seed: (client) => ({ users: [{ email: EMAIL }], oauth_clients: [client] }),
    scopes: ['User.Read'],
    whoAmI: async (connection) => (await connection.call('/v1.0/me')).json.mail,
  },
};

let platform;
before(async () => (platform = await startPlatform()));
after(() => platform?.close());

for (const [key, { scopes, whoAmI, ...service }] of Object.entries(SERVICES)) {
  test(`${key} connects as the account that was picked`, async (t) => {
    const emulator = await emulate(key, service);
    t.after(() => emulator.close());
    await platform.procura.addConnector(key, CLIENT);
    const { visitor } = platform;

    const picker = await visitor.allow(await visitor.open(key, { scopes }));
    const end = await visitor.agent.submit(picker, {}, { form: `form:contains("${EMAIL}")` });

    const connection = visitor.connectionAt(end);
    assert.deepEqual(connection.scopes, scopes);
    assert.equal((await connection.entry()).account, EMAIL);
    assert.equal(await whoAmI(connection), EMAIL);
  });
}

/** Starts an emulator that knows our client, and puts it behind the provider's host names. */
async function emulate(key, { hosts, moved = {}, seed }) {
  const port = await freePort();
  const client = {
    client_id: CLIENT.clientId,
    client_secret: CLIENT.clientSecret,
    name: 'Procura',
    redirect_uris: [`${platform.procura.url}/integrations/${key}/callback`],
  };
  const emulator = await createEmulator({ service: key, port, seed: { [key]: seed(client) } });

  async function relay({ method, path, target, headers, body }) {
    const url = `http://127.0.0.1:${port}${target.replace(path, moved[path] ?? path)}`;
    const kept = Object.entries(headers).filter(([name]) => /^(accept|authorization|content-type)$/.test(name));
    const reply = await call(url, { method, headers: kept, body: body.length > 0 ? body : undefined });
    const returned = [...reply.headers].filter(([name]) => /^(content-type|location)$/.test(name));
    return { status: reply.status, headers: Object.fromEntries(returned), body: reply.body };
  }
  for (const host of hosts) platform.internet.serve(host, relay);
  return emulator;
}
