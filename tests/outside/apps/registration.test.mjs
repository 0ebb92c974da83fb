// The API for apps, and who may call the management API.

import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { BASIC_SCOPES } from '../harness/procura.mjs';
import { refusal, startPlatform } from './platform.mjs';

const FORBIDDEN = [403, 'FORBIDDEN'];
const NEEDS_CONSOLE = [403, 'RECENT_SIGN_IN_REQUIRED'];
const NOT_FOUND = [404, 'NOT_FOUND'];

let platform, procura, admin, developer, outsider;

before(async () => {
  platform = await startPlatform({ settings: { 'apps.developer_group': 'developers' } });
  ({ procura } = platform);
  admin = await platform.addDeveloper({ admin: true });
  developer = await platform.addDeveloper({ groups: ['developers'] });
  outsider = await platform.addDeveloper();
});

after(() => platform?.close());

describe('registration', () => {
  test('a new app belongs to its maker, has the basic scopes, and shows its secret once', async () => {
    const { status, json: made } = await developer.api('POST', '/api/apps', { name: ' Planner ' });
    const { client_secret, ...rest } = made;
    const read = await developer.api('GET', `/api/apps/${made.client_id}`);

    assert.deepEqual([status, made.name, made.owners], [201, 'Planner', [developer.email]]);
    assert.deepEqual([made.scopes, made.grant_types], [BASIC_SCOPES, ['authorization_code', 'refresh_token']]);
    assert.deepEqual(read.json, rest);
    assert.deepEqual(read.json.secrets.map(({ hint }) => hint), [client_secret.slice(-4)]);
  });

  test('a change keeps the fields that it leaves out', async () => {
    const app = await developer.addApp({ description: 'Plans the week' });

    const { json } = await developer.api('PUT', app.path, { embed_origins: ['https://*.app.example'] });

    assert.deepEqual(
      [json.description, json.redirect_uris, json.embed_origins],
      ['Plans the week', [app.redirectUri], ['https://*.app.example']],
    );
  });

  test('a bad field is named in a problem document', async () => {
    const mistakes = [
      { name: ' ' },
      { redirect_uris: ['http://app.example/callback'] },
      { redirect_uris: ['https://app.example/#callback'] },
      { embed_origins: ['https://app.example/page'] },
      { logo_url: 'http://app.example/logo.png' },
      { owners: ['nobody@example.com'] },
      { webhook_url: 'not a URL' },
      { grant_types: ['client_credentials'], is_public: true },
    ];
    for (const mistake of mistakes) {
      const reply = await developer.api('POST', '/api/apps', { name: 'Planner', ...mistake });

      assert.deepEqual([...refusal(reply), reply.json.field], [400, 'VALIDATION_ERROR', Object.keys(mistake)[0]]);
      assert.equal(reply.headers.get('content-type'), 'application/problem+json');
    }
  });

  test('a body over 256 KiB is refused', async () => {
    const reply = await developer.api('POST', '/api/apps', { name: 'a'.repeat(256 * 1024) });

    assert.deepEqual(refusal(reply), [413, 'BODY_TOO_LARGE']);
  });

  test('two secrets overlap, and a removed one stops working at once', async () => {
    const app = await developer.addApp();
    const [old] = (await developer.api('GET', app.path)).json.secrets;
    const { client_secret: secret } = (await developer.api('POST', `${app.path}/secrets`)).json;
    const statuses = async () => [(await app.askForToken()).status, (await app.askForToken({ secret })).status];

    assert.deepEqual(await statuses(), [200, 200]);
    assert.deepEqual(refusal(await developer.api('POST', `${app.path}/secrets`)), [409, 'CONFLICT']);
    await developer.api('DELETE', `${app.path}/secrets/${old.id}`);
    assert.deepEqual(await statuses(), [401, 200]);
  });

  test('deleting an app ends its secret and its tokens', async () => {
    const app = await developer.addApp();
    const token = (await app.askForToken()).json.access_token;

    assert.equal((await developer.api('DELETE', app.path)).status, 204);

    assert.equal((await app.askForToken()).status, 401);
    assert.equal((await procura.call('/api/v1/providers', { token })).status, 401);
  });

  test('pages of the list join up to the whole', async () => {
    for (const name of ['Zähler', 'alpha', 'Beta']) await developer.addApp({ name });
    const paged = [];

    for (let after = ''; after !== null; ) {
      const { json } = await developer.api('GET', `/api/apps?limit=2&after=${encodeURIComponent(after)}`);
      paged.push(...json.items);
      after = json.next;
    }

    assert.deepEqual(paged, (await developer.api('GET', '/api/apps')).json.items);
  });
});

describe('who may call', () => {
  test('only admins and the developer group may register an app', async () => {
    assert.deepEqual(refusal(await outsider.api('POST', '/api/apps', { name: 'Mine' })), FORBIDDEN);
    assert.equal((await admin.api('POST', '/api/apps', { name: 'Mine' })).status, 201);
  });

  test('an app exists only for its owners and for admins', async () => {
    const app = await developer.addApp();

    for (const method of ['GET', 'PUT', 'DELETE']) {
      assert.deepEqual(refusal(await outsider.api(method, app.path)), NOT_FOUND);
    }
    assert.deepEqual((await outsider.api('GET', '/api/apps')).json, { items: [], next: null });
    assert.equal((await admin.api('GET', app.path)).status, 200);

    await developer.api('PUT', app.path, { owners: [developer.email, outsider.email] });
    assert.equal((await outsider.api('DELETE', app.path)).status, 204);
  });

  test('a token does no more than its scopes allow', async () => {
    const { access_token: token } = await admin.agent.signIn(platform.tool, admin.user, { scopes: ['apps:read'] });

    assert.equal((await procura.call('/api/apps', { token })).status, 200);
    for (const [target, json] of [['/api/apps', { name: 'Mine' }], ['/api/users'], ['/api/connectors']]) {
      assert.deepEqual(refusal(await procura.call(target, { token, json })), [403, 'INSUFFICIENT_SCOPE']);
    }
  });

  test('a token does no more than its user may', async () => {
    for (const target of ['/api/users', '/api/connectors', '/api/audit/events']) {
      assert.equal((await developer.api('GET', target)).status, 403);
      assert.equal((await admin.api('GET', target)).status, 200);
    }
  });

  test("an app's own token carries no management scope", async () => {
    const app = await admin.addApp();
    await admin.console('PUT', app.path, { scopes: ['integrations:use', 'apps:read', 'admin'] });

    const { json: usual } = await app.askForToken();

    assert.equal(usual.scope, 'integrations:use');
    assert.equal((await procura.call(app.path, { token: usual.access_token })).status, 403);
    assert.equal((await app.askForToken({ scope: 'admin' })).json.error, 'invalid_scope');
  });

  for (const scope of ['apps:write', 'billing:read']) {
    test(`allowing an app ${scope} takes an admin at the console`, async () => {
      const app = await developer.addApp();
      const change = { scopes: ['openid', scope] };

      assert.deepEqual(refusal(await developer.console('PUT', app.path, change)), FORBIDDEN);
      assert.deepEqual(refusal(await admin.api('POST', '/api/apps', { name: 'Mine', ...change })), NEEDS_CONSOLE);
      assert.deepEqual(refusal(await admin.api('PUT', app.path, change)), NEEDS_CONSOLE);
      assert.deepEqual((await admin.console('PUT', app.path, change)).json.scopes, change.scopes);
    });
  }

  const powers = {
    'management scopes': (app) => admin.console('PUT', app.path, { scopes: ['apps:read'] }),
    'connectors of its own': (app) => developer.authorize(app, 'acmenotes', ['notes.read']),
  };
  for (const [power, empower] of Object.entries(powers)) {
    test(`the secrets, owners and redirects of an app with ${power} change only at the console`, async () => {
      const app = await developer.addApp();
      const [secret] = (await developer.api('GET', app.path)).json.secrets;
      await empower(app);
      const changes = [
        ['POST', `${app.path}/secrets`],
        ['DELETE', `${app.path}/secrets/${secret.id}`],
        ['PUT', app.path, { owners: [developer.email, admin.email] }],
        ['PUT', app.path, { redirect_uris: ['https://other.example/callback'] }],
        ['PUT', app.path, { webhook_url: `${platform.zeta.url}/hooks` }],
      ];

      for (const change of changes) {
        assert.deepEqual(refusal(await developer.api(...change)), NEEDS_CONSOLE);
        assert.ok((await developer.console(...change)).status < 300);
      }
      assert.equal((await developer.api('PUT', app.path, { name: 'Renamed' })).status, 200);
    });
  }

  test('the login cookie changes nothing without proof that the call came from our page', async () => {
    const page = await developer.agent.visit('/apps/new');
    const proof = { 'x-csrf-token': page.$('input[name=csrf_token]').val() };
    const register = (headers) => developer.agent.call('/api/apps', { json: { name: 'Mine' }, headers });

    assert.deepEqual(refusal(await register({})), [403, 'CSRF_CHECK_FAILED']);
    assert.deepEqual(refusal(await register({ ...proof, origin: 'https://app.example' })), [403, 'CSRF_CHECK_FAILED']);
    assert.equal((await register(proof)).status, 201);
  });

  test('the proxy takes no cookie', async () => {
    assert.equal((await developer.console('GET', '/api/v1/proxy/acme.notes.primary/notes')).status, 401);
  });

  test('a call with neither token nor cookie is challenged', async () => {
    const reply = await procura.call('/api/apps');

    assert.deepEqual(refusal(reply), [401, 'UNAUTHENTICATED']);
    assert.equal(reply.headers.get('www-authenticate'), 'Bearer realm="procura"');
  });
});
