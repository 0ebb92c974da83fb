// Connector administration over the API.

import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { startDiscovery } from './discovery.mjs';
import { ok, refusal, startStage } from './stage.mjs';

let stage, admin, acme, discovery;

before(async () => {
  stage = await startStage();
  ({ admin, acme } = stage);
  discovery = await startDiscovery(acme);
});

after(() => Promise.all([stage?.close(), discovery?.close()]));

const create = (fields) => admin.api('POST', '/api/connectors', stage.connectorDraft(fields));
const change = ({ id }, fields) => admin.api('PUT', `/api/connectors/${id}`, fields);
const openTo = ({ id }, groups) =>
  admin.api('PUT', `/api/connectors/${id}/access`, groups.map((persona_id) => ({ persona_id })));
const statusOf = async ({ key }) => (await admin.connections()).find((own) => own.provider === key)?.status;
const mayUse = async (person, { id }) => (await person.get('/api/connectors/me')).some((own) => own.id === id);

test('a connector takes its endpoints and scopes from its provider, and never shows its secret', async () => {
  const reply = await create({ key: 'first', name: 'First', description: 'Notes.' });

  const { id, created_at, updated_at, ...fields } = reply.json;
  assert.equal(reply.status, 201);
  assert.ok(Number.isInteger(id));
  assert.match(created_at, /^\d{4}-\d\d-\d\dT[\d:.]+Z$/);
  assert.equal(updated_at, created_at);
  assert.partialDeepStrictEqual(fields, {
    key: 'first',
    provider: 'acme',
    name: 'First',
    description: 'Notes.',
    logo_url: null,
    auth_type: 'oauth2',
    oauth2_well_known_url: null,
    oauth2_authorization_endpoint: `${acme.url}/oauth/authorize`,
    oauth2_token_endpoint: `${acme.url}/oauth/token`,
    oauth2_client_id: acme.client.clientId,
    has_oauth2_secret: true,
    oauth2_scopes: 'notes.read notes.write',
    oauth2_redirect_uri: `${stage.procura.url}/integrations/first/callback`,
    status: 'active',
  });
  assert.deepEqual(await admin.get(`/api/connectors/${id}`), reply.json);
  assert.deepEqual((await admin.get('/api/connectors')).find((own) => own.id === id), reply.json);
  assert.ok(!reply.text.includes(acme.client.clientSecret));
});

test('a wrong field is refused by name', async () => {
  await stage.addConnector({ key: 'taken' });
  const mistakes = [
    { key: 'taken' },
    { key: 'two words' },
    { provider: 'unheard-of' },
    { name: 'x'.repeat(101) },
    { description: 'two\nlines' },
    { logo_url: 'javascript:alert(1)' },
    { logo_url: 'http://logos.example/plain.png' },
    { oauth2_client_id: ' ' },
    { oauth2_redirect_uri: 'https://elsewhere.example/callback' },
    { oauth2_scopes: 'a"b' },
  ];

  for (const fields of mistakes) {
    assert.equal(await refusal(create(fields)), `400 VALIDATION_ERROR ${Object.keys(fields)[0]}`);
  }
});

test('discovery gives the endpoints, and says so when there are none', async () => {
  const discover = (well_known_url) => admin.api('POST', '/api/connectors/discover', { well_known_url });

  const found = await ok(discover(discovery.wellKnownUrl));

  assert.equal(found.authorization_endpoint, `${acme.url}/oauth/authorize`);
  assert.equal(found.token_endpoint, `${acme.url}/oauth/token`);
  assert.equal(await refusal(discover(`${discovery.url}/nothing`)), '400 VALIDATION_ERROR well_known_url');
  assert.equal(await refusal(discover('not a URL')), '400 VALIDATION_ERROR well_known_url');
});

test('a custom connector discovers its endpoints and takes its key from its name', async () => {
  const custom = { provider: null, key: null, name: 'Team Wiki!', oauth2_well_known_url: discovery.wellKnownUrl };

  const connector = await ok(create(custom));

  assert.equal(connector.key, 'team-wiki');
  assert.equal(connector.oauth2_token_endpoint, `${acme.url}/oauth/token`);
});

test('a change with no secret keeps the secret, the other fields and the connections', async () => {
  const connector = await stage.addConnector({ description: 'Kept.' });
  await admin.link(connector);

  const changed = await ok(change(connector, { name: 'Renamed' }));
  await ok(change(connector, changed));

  assert.deepEqual(changed, { ...connector, name: 'Renamed', updated_at: changed.updated_at });
  assert.equal(await statusOf(connector), 'ACTIVE');
  await ok(admin.api('POST', `/api/connectors/${connector.id}/refresh`));
  assert.equal(await refusal(change(connector, { key: 'other' })), '400 VALIDATION_ERROR key');
});

test('a new secret alone expires nothing', async () => {
  const connector = await stage.addConnector();
  await admin.link(connector);

  await ok(change(connector, { oauth2_client_secret: 'rotated' }));

  assert.equal(await statusOf(connector), 'ACTIVE');
});

const DESTINATIONS = ['oauth2_client_id', 'oauth2_authorization_endpoint', 'oauth2_token_endpoint', 'api_base_url'];

for (const field of [...DESTINATIONS, 'provider']) {
  test(`changing ${field} needs the secret and a confirmation, and expires the connections`, async () => {
    const connector = await stage.addConnector({ ...stage.custom, oauth2_scopes: 'notes.read' });
    await admin.link(connector);
    const moved = { [field]: field === 'provider' ? 'acme' : `${acme.url}/moved` };
    const secret = { oauth2_client_secret: acme.client.clientSecret };

    const withoutSecret = await refusal(change(connector, { ...moved, confirm: true }));
    const unconfirmed = await refusal(change(connector, { ...moved, ...secret }));

    assert.equal(withoutSecret, '400 VALIDATION_ERROR oauth2_client_secret');
    assert.equal(unconfirmed, '400 VALIDATION_ERROR confirm');
    assert.deepEqual(await admin.get(`/api/connectors/${connector.id}`), connector);
    assert.equal(await statusOf(connector), 'ACTIVE');

    await ok(change(connector, { ...moved, ...secret, confirm: true }));
    const refreshes = acme.count('refresh');

    assert.equal(await statusOf(connector), 'EXPIRED');
    assert.equal((await admin.api('POST', `/api/connectors/${connector.id}/refresh`)).status, 409);
    assert.equal(acme.count('refresh'), refreshes);
  });
}

test('a code that was given for one place is not sent to another', async () => {
  const connector = await stage.addConnector({ ...stage.custom, oauth2_scopes: 'notes.read' });
  const start = `/api/credentials/oauth/${connector.key}/connect`;
  const { url: callback } = await admin.visit(start, { stopAt: `/integrations/${connector.key}/callback` });
  const moved = { api_base_url: `${acme.url}/moved`, oauth2_client_secret: acme.client.clientSecret };
  await ok(change(connector, moved));
  const issued = acme.tokens.length;

  const end = await admin.visit(callback.href, { stopAt: '/connections' });

  assert.ok(end.query.error, String(end));
  assert.equal(acme.tokens.length, issued);
});

test('with no rule nobody has access, and rules are replaced all at once or not at all', async () => {
  const member = await stage.addPerson({ groups: ['sales', 'support'] });
  const connector = await stage.addConnector({ groups: [] });
  const rules = () => admin.get(`/api/connectors/${connector.id}/access`);
  assert.deepEqual([await rules(), await mayUse(admin, connector)], [[], false]);

  await ok(openTo(connector, ['support']));
  await ok(openTo(connector, ['sales', 'sales']));
  const refused = await refusal(openTo(connector, ['everyone', 'unheard-of']));

  assert.equal(refused, '400 VALIDATION_ERROR persona_id');
  assert.deepEqual(await rules(), [{ persona_id: 'sales' }]);
  assert.deepEqual([await mayUse(member, connector), await mayUse(admin, connector)], [true, false]);
});

test('closing a connector stops calls at once, and opening it again brings them back', async () => {
  const connector = await stage.addConnector();
  const call = await admin.share(await stage.addApp(), connector);
  const statuses = [(await call()).status];

  for (const step of [
    () => openTo(connector, []),
    () => openTo(connector, ['everyone']),
    () => change(connector, { status: 'inactive' }),
    () => change(connector, { status: 'active' }),
  ]) {
    await ok(step());
    statuses.push((await call()).status);
  }

  assert.deepEqual(statuses, [200, 403, 200, 403, 200]);
});

test('deleting a connector takes its rules, connections and grants', async () => {
  const [connector, app] = [await stage.addConnector(), await stage.addApp()];
  const call = await admin.share(app, connector);
  const path = `/api/connectors/${connector.id}`;

  assert.equal((await admin.api('DELETE', path)).status, 204);

  assert.equal(await statusOf(connector), undefined);
  assert.equal((await call()).status, 404);
  assert.deepEqual((await admin.get('/api/consents')).items.find((own) => own.app_id === app.clientId).grants, []);
  for (const gone of [admin.call(path), admin.call(`${path}/access`), admin.api('DELETE', path)]) {
    assert.equal(await refusal(gone), '404 NOT_FOUND');
  }
});

test('a change by cookie needs the form token, unless the browser vouches for the page', async () => {
  const connector = await stage.addConnector();
  const tokenOf = async (person) => (await person.visit('/account')).$('[name=csrf_token]').val();
  const rename = async (headers) =>
    (await admin.call(`/api/connectors/${connector.id}`, { method: 'PUT', json: { name: 'New' }, headers })).status;

  assert.equal(await rename({}), 403);
  assert.equal(await rename({ 'sec-fetch-site': 'cross-site' }), 403);
  assert.equal(await rename({ 'sec-fetch-site': 'same-site' }), 403);
  assert.equal(await rename({ 'x-csrf-token': await tokenOf(await stage.addPerson()) }), 403);
  assert.equal((await admin.call(`/admin/connectors/${connector.id}/delete`, { form: {} })).status, 403);
  assert.deepEqual(await admin.get(`/api/connectors/${connector.id}`), connector);
  assert.equal(await rename({ 'x-csrf-token': await tokenOf(admin) }), 200);
});

test('the command line adds, changes and removes a connector under the same rules', async () => {
  const { procura } = stage;
  const connector = await procura.addConnector('scripted', { provider: 'acme', ...acme.client });
  await admin.link(connector);
  const move = ['connector', 'set', 'scripted', '--client-id', 'other', '--client-secret-stdin'];

  const unconfirmed = await procura.run(move, { stdin: 'secret' });
  assert.equal(unconfirmed.code, 1);
  assert.match(unconfirmed.stderr, /1 connection will expire/);

  await procura.cli([...move, '--confirm'], { stdin: 'secret' });
  assert.equal(await statusOf(connector), 'EXPIRED');

  await procura.cli(['connector', 'remove', 'scripted']);
  assert.deepEqual(await procura.cli(['connector', 'list']), await admin.get('/api/connectors'));
  assert.equal(await statusOf(connector), undefined);
});
