// A user's own connections over the API: switching them, choosing scopes, and revoking apps.

import assert from 'node:assert/strict';
import { after, before, beforeEach, test } from 'node:test';
import { Agent } from '../harness/agent.mjs';
import { ok, refusal, startStage } from './stage.mjs';

let stage, acme, user, connector;

before(async () => {
  stage = await startStage();
  acme = stage.acme;
  user = await stage.addPerson();
});

beforeEach(async () => {
  connector = await stage.addConnector();
});

after(() => stage?.close());

const own = (method, action, json) => user.api(method, `/api/connectors/${connector.id}/${action}`, json);
const card = async (query) => (await user.get('/api/connectors/me', query)).find(({ id }) => id === connector.id);
const switches = ({ user_enabled, token_cached }) => [user_enabled, token_cached];
const connect = (query) => user.call(`/api/credentials/oauth/${connector.key}/connect`, { query });
const askedOf = (reply) => new URL(reply.headers.get('location')).searchParams.get('scope');

test('a connector that was never connected is listed as off, and an inactive one not at all', async () => {
  assert.partialDeepStrictEqual(await card(), {
    name: connector.name,
    logo_url: null,
    oauth2_scopes: 'notes.read notes.write',
    status: 'active',
    user_enabled: false,
    token_cached: false,
    token_expires_at: null,
  });

  await ok(stage.admin.api('PUT', `/api/connectors/${connector.id}`, { status: 'inactive' }));

  assert.equal(await card(), undefined);
  assert.equal((await own('GET', 'authorize')).status, 403);
  assert.equal((await connect()).status, 403);
});

test("with the cookie, authorize gives the provider's URL, and the callback reports the outcome", async () => {
  const { authorization_url } = await ok(own('GET', 'authorize'));

  const end = await user.visit(authorization_url);

  assert.ok(authorization_url.startsWith(`${acme.url}/oauth/authorize?`));
  assert.equal(end.url.pathname, '/connections');
  assert.deepEqual(end.query, { connector: connector.key, success: 'true' });
  assert.deepEqual(switches(await card()), [true, true]);
});

test('with a token, authorize gives a URL of ours that only the same user can follow', async () => {
  const scopes = ['connections:manage'];
  const { access_token: token } = await user.signIn(await stage.addApp({ scopes }), user.user, { scopes });
  const { authorization_url } = await ok(stage.procura.call(`/api/connectors/${connector.id}/authorize`, { token }));
  assert.ok(authorization_url.startsWith(`${stage.procura.url}/`));

  assert.ok((await new Agent(stage.procura).visit(authorization_url)).asksFor('password'));
  assert.ok(!(await stage.admin.visit(authorization_url)).asksFor('decision'));
  await user.submit(await user.visit(authorization_url), { decision: 'allow' });

  assert.deepEqual(switches(await card()), [true, true]);
});

for (const path of ['/api/connectors/callback', '/api/credentials/oauth/KEY/callback']) {
  test(`a connector can have providers return to ${path}`, async () => {
    const oauth2_redirect_uri = stage.procura.url + path.replace('KEY', connector.key);
    await ok(stage.admin.api('PUT', `/api/connectors/${connector.id}`, { oauth2_redirect_uri }));

    const connection = await user.link(connector);

    assert.equal(acme.requests.authorize.at(-1).query.redirect_uri, oauth2_redirect_uri);
    assert.equal(connection.status, 'ACTIVE');
  });
}

test('disable keeps the tokens, and enable brings them back with no new consent', async () => {
  const call = await user.share(await stage.addApp(), connector);
  const consents = acme.count('authorize');

  await ok(own('PUT', 'disable'));
  assert.deepEqual([...switches(await card()), (await call()).status], [false, true, 409]);

  await ok(own('PUT', 'enable'));
  assert.deepEqual([...switches(await card()), (await call()).status], [true, true, 200]);
  assert.equal(acme.count('authorize'), consents);
});

test('disable with clear_tokens deletes the connection', async () => {
  const call = await user.share(await stage.addApp(), connector);

  await ok(own('PUT', 'disable', { clear_tokens: true }));

  assert.deepEqual([...switches(await card()), (await call()).status], [false, false, 404]);
  assert.equal(await refusal(own('PUT', 'enable')), '404 NOT_FOUND');
  assert.equal(await refusal(own('POST', 'refresh')), '404 NOT_FOUND');
});

test('refresh gives the new expiry and nothing else', async () => {
  const { token_expires_at: earlier } = await user.link(connector);
  acme.next('refresh', (_, usual) => ({ json: { ...usual().json, expires_in: 7200 } }));

  const reply = await ok(own('POST', 'refresh'));

  assert.deepEqual(reply, { token_expires_at: (await card()).token_expires_at });
  assert.ok(Date.parse(reply.token_expires_at) - Date.parse(earlier) > 3_000_000);
});

test('a label picks a second account, and leaves the primary one alone', async () => {
  await user.link(connector);
  acme.switchAccount();
  const { id } = await user.link(connector, { label: 'work' });
  const rename = (label) => user.api('PUT', `/api/credentials/connections/${id}`, { label });

  await ok(own('PUT', 'disable?label=work', {}));
  await ok(rename('office'));

  assert.deepEqual(switches(await card()), [true, true]);
  assert.deepEqual(switches(await card({ label: 'office' })), [false, true]);
  assert.equal(await refusal(rename('primary')), '400 VALIDATION_ERROR label');
  assert.equal(await refusal(rename('a.b')), '400 VALIDATION_ERROR label');

  await ok(user.api('DELETE', `/api/credentials/connections/${id}`));
  assert.deepEqual(switches(await card({ label: 'office' })), [false, false]);
});

test('connect asks for the chosen scopes, split by commas or spaces, or else for all', async () => {
  assert.equal(askedOf(await connect({ scopes: 'notes.read' })), 'notes.read');
  for (const scopes of ['notes.read,notes.write', 'notes.read notes.write', undefined]) {
    assert.equal(askedOf(await connect({ scopes })), 'notes.read notes.write');
  }
});

test("an empty choice, or one outside the connector's scopes, is refused with no redirect", async () => {
  for (const scopes of ['', ' , ', 'notes.read,admin']) {
    const { status, json, headers } = await connect({ scopes });

    assert.deepEqual([status, json.code, headers.get('location')], [400, 'VALIDATION_ERROR', null]);
  }
});

test('a connection shows what was requested, and what was granted only if the provider said', async () => {
  const answer = (scope) => acme.next('token', (_, usual) => ({ json: { ...usual().json, scope } }));

  answer('notes.read');
  const told = await user.link(connector);
  answer(undefined);
  const untold = await user.link(await stage.addConnector());

  assert.deepEqual([told.requestedScopes, told.grantedScopes], [['notes.read', 'notes.write'], ['notes.read']]);
  assert.deepEqual([untold.requestedScopes, untold.grantedScopes], [['notes.read', 'notes.write'], undefined]);
});

test('the OAuth connectors are listed with their allowed scopes', async () => {
  const { id, key, name } = connector;

  const listed = (await user.get('/api/credentials/oauth-connectors')).find((each) => each.id === id);

  assert.deepEqual(listed, { id, key, name, scopes: ['notes.read', 'notes.write'] });
});

test("revoking one grant leaves the other apps', and withdrawing consent ends the app's tokens", async () => {
  const [first, second] = [await stage.addApp(), await stage.addApp()];
  const calls = [await user.share(first, connector), await user.share(second, connector)];
  const statuses = () => Promise.all(calls.map(async (call) => (await call()).status));
  const [grant] = (await user.get('/api/consents')).items.find(({ app_id }) => app_id === first.clientId).grants;
  assert.partialDeepStrictEqual(grant, { provider: connector.key, scopes: ['notes.read'], expires_at: null });

  await ok(user.api('DELETE', `/api/credentials/connections/${grant.credential_id}/grants/${first.clientId}`));
  assert.deepEqual(await statuses(), [404, 200]);

  await ok(user.api('DELETE', `/api/consents/${second.clientId}`));
  assert.deepEqual(await statuses(), [404, 401]);
});

test('no reply or log line of this file held a provider token or the client secret', () => {
  const replies = [...user.received, ...stage.admin.received].filter(({ url }) => url.origin === stage.procura.url);
  const shown = replies.map(({ text }) => text).join() + stage.procura.output;

  assert.ok(![...acme.tokens, acme.client.clientSecret].some((secret) => shown.includes(secret)));
});
