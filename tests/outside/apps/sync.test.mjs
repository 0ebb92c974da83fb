// An app's own connectors over the API: the rules of sync, and who can use the result.

import assert from 'node:assert/strict';
import { after, before, beforeEach, describe, test } from 'node:test';
import { NOTES } from '../harness/acme.mjs';
import { refusal, startPlatform, WITHHELD } from './platform.mjs';

const TYPE = 'acmenotes';
const [READ, WRITE, SHARE] = ['notes.read', 'notes.write', 'notes.share'];
const UNUSED = {
  redirect_url: null,
  connection_id: null,
  already_authorized: false,
  error: null,
  error_message: null,
  other_user_email: null,
};
const AUTHORIZED = { ...UNUSED, already_authorized: true };

let platform, procura, acme, owner, coOwner, admin, app;

before(async () => {
  platform = await startPlatform();
  ({ procura, acme } = platform);
  owner = await platform.addDeveloper();
  coOwner = await platform.addDeveloper();
  admin = await platform.addDeveloper({ admin: true });
});

beforeEach(async () => {
  app = await owner.addApp({ owners: [coOwner.email] });
});

after(() => platform?.close());

const ask = (method, route, json) => owner.api(method, `${app.path}/external-auth/${route}`, json);
const sync = async (scopes, developer = owner) => (await developer.sync(app, TYPE, scopes)).json;
const initiate = async (scopes) => (await ask('POST', 'initiate', { integration_type: TYPE, scopes })).json;
const stored = async () => (await owner.connectors(app))[0];
const read = (credential = TYPE) => app.proxy(credential, '/notes');
const write = () => app.proxy(TYPE, '/notes', { json: {} });

async function statusOf({ connection_id }) {
  return (await ask('GET', `status?integration_type=${TYPE}&connection_id=${connection_id}`)).json.status;
}

function assertStartsFlow(reply) {
  const { connection_id } = reply;
  assert.deepEqual(reply, { ...UNUSED, connection_id, redirect_url: `${procura.url}/connect/${connection_id}` });
}

describe('sync', () => {
  test('a new connector is pending until its user consents', async () => {
    const started = await sync([READ]);
    assertStartsFlow(started);
    assert.deepEqual([await statusOf(started), await owner.connectors(app)], ['PENDING', []]);

    await owner.consent(started.redirect_url);

    const { integration_type, status, scopes, user_email } = await stored();
    assert.equal(await statusOf(started), 'ACTIVE');
    assert.deepEqual([integration_type, status, scopes, user_email], [TYPE, 'active', [READ], acme.account.email]);
  });

  test('the same scopes, in any order, are already authorized', async () => {
    await owner.authorize(app, TYPE, [READ, SHARE]);

    assert.deepEqual(await sync([SHARE, READ, SHARE]), AUTHORIZED);
    assert.deepEqual((await ask('PUT', `integrations/${TYPE}`, { scopes: [READ, SHARE] })).json, AUTHORIZED);
  });

  test('an empty list of scopes is fine', async () => {
    assert.deepEqual((await owner.authorize(app, TYPE, [])).scopes, []);
    assert.deepEqual(await sync([]), AUTHORIZED);
  });

  test('more scopes need a consent, and the old ones work until then', async () => {
    const { credential_id } = await owner.authorize(app, TYPE, [READ]);

    const started = await sync([READ, WRITE]);
    assert.deepEqual([(await read()).status, (await write()).status], [200, 403]);
    await owner.consent(started.redirect_url);

    assert.deepEqual([(await read(credential_id)).status, (await write()).status], [200, 201]);
  });

  test('fewer scopes need a consent too, and replace the old ones', async () => {
    await owner.authorize(app, TYPE, [READ, WRITE]);

    const { scopes } = await owner.authorize(app, TYPE, [READ]);

    assert.deepEqual([scopes, acme.requests.authorize.at(-1).query.scope], [[READ], READ]);
    assert.equal((await write()).status, 403);
  });

  test('a refused consent fails, and leaves the connector as it was', async () => {
    const earlier = await owner.authorize(app, TYPE, [READ]);
    const started = await sync([WRITE]);

    await owner.consent(started.redirect_url, { decision: 'deny' });

    assert.deepEqual([await statusOf(started), await stored(), (await read()).status], ['FAILED', earlier, 200]);
  });

  test('a scope that the provider withheld is asked for again', async () => {
    const { scopes, missing_scopes } = await owner.authorize(app, TYPE, [READ, WITHHELD]);

    assert.deepEqual([scopes, missing_scopes], [[READ], [WITHHELD]]);
    assertStartsFlow(await sync([READ, WITHHELD]));
  });

  test('a disconnected connector keeps its scopes, and needs a consent', async () => {
    await owner.disconnect(await owner.authorize(app, TYPE, [READ]));

    const { status, scopes } = await stored();
    assert.deepEqual([status, scopes, (await read()).status], ['disconnected', [READ], 409]);
    assert.equal((await owner.authorize(app, TYPE, [READ])).status, 'active');
    assert.equal((await read()).status, 200);
  });

  test('an expired connector needs a consent', async () => {
    await owner.authorize(app, TYPE, [READ]);
    acme.killGrants();

    assert.deepEqual([(await read()).status, (await stored()).status], [409, 'expired']);
    assert.equal((await owner.authorize(app, TYPE, [READ])).status, 'active');
    assert.equal((await read()).status, 200);
  });

  test('while one user holds it, another is told who', async () => {
    await owner.authorize(app, TYPE, [READ]);

    for (const scopes of [[READ], [WRITE]]) {
      const { status, json } = await coOwner.sync(app, TYPE, scopes);
      assert.equal(status, 200);
      assert.deepEqual(json, {
        ...UNUSED,
        error: 'different_user',
        error_message: `${owner.email} has authorized this connector, and must disconnect it first.`,
        other_user_email: owner.email,
      });
    }
  });

  test('once its holder has disconnected, another user can take it over', async () => {
    await owner.disconnect(await owner.authorize(app, TYPE, [READ]));

    const { status, authorized_by } = await coOwner.authorize(app, TYPE, [READ]);

    assert.deepEqual([status, authorized_by, (await read()).status], ['active', coOwner.email, 200]);
  });

  test('of two users who started at once, the first to finish holds it', async () => {
    const [first, second] = [await sync([READ]), await sync([READ], coOwner)];

    await owner.consent(first.redirect_url);
    await coOwner.consent(second.redirect_url);

    assert.deepEqual([await statusOf(second), (await stored()).authorized_by], ['FAILED', owner.email]);
  });

  test('only the user who started it can consent', async () => {
    const page = await coOwner.agent.visit((await sync([READ])).redirect_url);

    assert.equal(page.asksFor('decision'), false);
  });

  test('initiate counts a subset as authorized, and merges new scopes in', async () => {
    await owner.authorize(app, TYPE, [READ, SHARE]);

    assert.deepEqual(await initiate([READ]), AUTHORIZED);
    await owner.consent((await initiate([WRITE])).redirect_url);
    assert.deepEqual((await stored()).scopes.sort(), [READ, SHARE, WRITE]);
  });

  test('removing deletes it for good', async () => {
    await owner.authorize(app, TYPE, [READ]);

    const { json } = await ask('DELETE', `integrations/${TYPE}/remove`);

    assert.deepEqual(json, { status: 'removed', integration_type: TYPE });
    assert.deepEqual([await owner.connectors(app), (await read()).status], [[], 404]);
    assert.deepEqual(refusal(await ask('DELETE', `integrations/${TYPE}/remove`)), [404, 'NOT_FOUND']);
  });

  test('an unknown or missing type is an HTTP error', async () => {
    assert.deepEqual(refusal(await owner.sync(app, 'acmenote', [])), [400, 'VALIDATION_ERROR']);
    assert.deepEqual(refusal(await owner.sync(app, undefined, [])), [400, 'VALIDATION_ERROR']);
  });

  test('a misspelt "scopes" is not taken for none', async () => {
    const reply = await ask('POST', 'sync', { integration_type: TYPE, scope: [READ] });

    assert.deepEqual(refusal(reply), [400, 'VALIDATION_ERROR']);
  });

  test('a type whose provider has no connector says what an admin must add', async () => {
    const { status, json } = await owner.sync(app, 'gmail', []);

    assert.equal(status, 409);
    assert.equal(json.detail, 'gmail needs a Google connector. An admin must add one, for the provider google.');
  });

  test('restrict_scopes holds apps to the scopes of the connector', async () => {
    const { json: connectors } = await admin.api('GET', '/api/connectors');
    const { id } = connectors.find(({ key }) => key === 'zeta');

    await admin.api('PUT', `/api/connectors/${id}`, { restrict_scopes: true });

    assert.deepEqual(refusal(await owner.sync(app, 'zetanotes', [SHARE])), [400, 'VALIDATION_ERROR']);
    assertStartsFlow((await owner.sync(app, 'zetanotes', [READ])).json);
  });

  test('owners and admins may call, and nobody else', async () => {
    const theirs = await coOwner.addApp();
    const routes = ['list', 'available-integrations'].map((route) => `${theirs.path}/external-auth/${route}`);

    assert.deepEqual(refusal(await owner.sync(theirs, TYPE, [READ])), [404, 'NOT_FOUND']);
    for (const route of routes) assert.deepEqual(refusal(await owner.api('GET', route)), [404, 'NOT_FOUND']);
    assert.equal((await admin.authorize(theirs, TYPE, [READ])).status, 'active');
  });
});

describe('use', () => {
  test('the consent page says that access is unattended', async () => {
    const page = await owner.agent.visit((await sync([READ])).redirect_url);

    assert.match(page.text, /Planner and its owners get unattended access/);
  });

  test("the app's own token reaches it by id and by type", async () => {
    const { credential_id } = await owner.authorize(app, TYPE, [READ]);

    assert.deepEqual([(await read(credential_id)).json, (await read(TYPE)).json], [NOTES, NOTES]);
  });

  test('a scope that the provider file does not know opens any path but the forbidden ones', async () => {
    await owner.authorize(app, TYPE, [SHARE]);

    assert.equal((await app.proxy(TYPE, '/shares')).status, 200);
    assert.equal((await app.proxy(TYPE, '/oauth/token')).status, 403);
    assert.match((await owner.agent.visit((await sync([SHARE, READ])).redirect_url)).text, /can make any call/);
  });

  test("the tokens of the app's users do not reach it, not even its holder's", async () => {
    const { credential_id } = await owner.authorize(app, TYPE, [READ]);
    const { access_token: token } = await owner.agent.signIn(app);

    for (const name of [credential_id, TYPE, 'acme.notes.primary']) {
      assert.equal((await procura.proxy(name, '/notes', { token })).status, 404);
    }
    assert.deepEqual((await procura.call('/oauth/userinfo', { token })).json.integrations, []);
  });

  test('another app does not reach it', async () => {
    const { credential_id } = await owner.authorize(app, TYPE, [READ]);
    const other = await owner.addApp();

    for (const name of [credential_id, TYPE]) assert.equal((await other.proxy(name, '/notes')).status, 404);
  });

  test("replacing its scopes disturbs no other app on the user's account", async () => {
    const other = await owner.addApp();
    await owner.authorize(other, TYPE, [WRITE]);
    await owner.authorize(app, TYPE, [WRITE]);

    await owner.authorize(app, TYPE, [READ]);

    assert.equal((await other.proxy(TYPE, '/notes', { json: {} })).status, 201);
  });
});
