// An admin's journeys through the console, in a browser.

import assert from 'node:assert/strict';
import { readFile } from 'node:fs/promises';
import { after, afterEach, before, test } from 'node:test';
import { startBrowser } from '../harness/browser.mjs';
import { PASSPHRASE } from '../harness/procura.mjs';
import { until } from '../harness/until.mjs';
import { startDiscovery } from './discovery.mjs';
import { startStage } from './stage.mjs';
import { openTab } from './tab.mjs';

let stage, admin, acme, discovery, browser, tab, page;

before(async () => {
  [stage, browser] = [await startStage(), await startBrowser()];
  ({ admin, acme } = stage);
  discovery = await startDiscovery(acme);
  tab = await openTab(browser, stage.procura);
  page = tab.page;
});

afterEach(() => tab.assertQuiet());
after(() => Promise.all([browser?.close(), stage?.close(), discovery?.close()]));

const stored = async (key) => (await admin.get('/api/connectors')).find((own) => own.key === key);
const toggle = (name) => page.getByRole('switch', { name });
const column = (number) => page.locator(`tbody td:nth-child(${number})`).allInnerTexts();

test('from the first page, the gallery leads to a Google connector with the scopes of a capability', async () => {
  await tab.open(admin, '/admin');
  await tab.follow(tab.link('Add a connector'));
  await page.getByRole('searchbox').fill('GMAIL');
  assert.deepEqual(await page.locator('#gallery a:visible strong').allInnerTexts(), ['Google', 'Custom']);
  await tab.follow(page.getByRole('link', { name: /^Google/ }));
  assert.equal(await page.locator('[data-chosen]').innerText(), 'Chosen: email');

  const redirectUri = await tab.copy('Redirect URI');
  await tab.fill({ 'Client id': 'google-client', 'Client secret': 'google-secret' });
  await tab.field('Gmail').check();
  await tab.press('Add connector');

  const google = await stored('google');
  assert.deepEqual(google.oauth2_scopes.split(' ').sort(), ['email', 'gmail.readonly', 'gmail.send']);
  assert.equal(redirectUri, google.oauth2_redirect_uri);
  assert.match(await tab.card('Google').innerText(), /Active.*Gmail.*OAuth 2.0 at accounts.google.com.*3 scopes/s);
  const { headers } = await admin.call('/api/credentials/oauth/google/connect');
  assert.equal(new URL(headers.get('location')).searchParams.get('client_id'), 'google-client');
});

test('Discover fills in the endpoints of a custom connector, or says why it cannot', async () => {
  await tab.open(admin, '/admin/connectors/new');
  await tab.follow(page.getByRole('link', { name: /^Custom/ }));
  await tab.fill({ Name: 'Team Wiki', 'Well-known URL': `${discovery.url}/nothing` });
  await tab.button('Discover').click();
  await page.locator('#discovery.bad').waitFor();

  await tab.fill({ 'Well-known URL': discovery.wellKnownUrl, 'Client id': 'wiki', 'Client secret': 'wiki-secret' });
  await tab.button('Discover').click();
  await page.getByText('Found both endpoints.').waitFor();

  assert.equal(await tab.field('Authorization endpoint').inputValue(), `${acme.url}/oauth/authorize`);
  assert.equal(await tab.field('Token endpoint').inputValue(), `${acme.url}/oauth/token`);
  const redirectUri = await tab.copy('Redirect URI');
  await tab.press('Add connector');
  assert.equal((await stored('team-wiki')).oauth2_redirect_uri, redirectUri);
});

test('an error shows at its field and keeps what was typed, and the secret is never shown again', async () => {
  const { clientId, clientSecret } = acme.client;
  const typed = { Key: 'typed', 'Client id': clientId, 'Client secret': clientSecret, Description: 'Kept' };
  await tab.open(admin, '/admin/connectors/new?provider=acme');
  await tab.fill({ ...typed, 'Logo URL': 'http://logos.example/plain.png' });
  await page.getByLabel('Change your notes').uncheck();

  await tab.button('Add connector').click();

  assert.match(await tab.errorAt('Logo URL'), /must be an https URL/);
  for (const [label, value] of Object.entries(typed)) assert.equal(await tab.field(label).inputValue(), value);
  assert.equal(await tab.field('Client secret').getAttribute('type'), 'password');

  await tab.fill({ 'Logo URL': '' });
  await tab.press('Add connector');
  const connector = await stored('typed');
  assert.deepEqual((await admin.link(connector)).grantedScopes, ['notes.read']);

  await tab.open(admin, `/admin/connectors/${connector.id}`);
  assert.equal(await tab.field('Client secret').inputValue(), '');
  assert.ok(!(await page.content()).includes(clientSecret));
});

test('a connector is renamed and switched off from its card', async () => {
  const { name, key } = await stage.addConnector();
  await tab.open(admin, '/admin/connectors');
  await tab.follow(tab.link(`Edit ${name}`));

  await tab.fill({ Name: 'Archive' });
  await toggle(/^Active/).uncheck();
  await tab.press('Save');

  assert.equal(await tab.notice(), 'Saved.');
  assert.equal(await page.locator('.head .badge').innerText(), 'Inactive');
  assert.partialDeepStrictEqual(await stored(key), { name: 'Archive', status: 'inactive', has_oauth2_secret: true });
});

test('a new client id asks for the secret, then says how many connections will expire', async () => {
  const connector = await stage.addConnector();
  await admin.link(connector);
  await tab.open(admin, `/admin/connectors/${connector.id}`);

  await tab.fill({ 'Client id': 'another-client' });
  await tab.button('Save').click();
  assert.match(await tab.errorAt('Client secret'), /enter the client secret again/);
  await tab.fill({ 'Client secret': 'another-secret' });
  await tab.button('Save').click();
  await page.getByLabel(/1 connection will expire/).check();
  await tab.press('Save');

  assert.equal((await stored(connector.key)).oauth2_client_id, 'another-client');
});

test('deleting a connector first says how many connections go with it', async () => {
  const connector = await stage.addConnector();
  await admin.link(connector);
  await (await stage.addPerson()).link(connector);
  await tab.open(admin, '/admin/connectors');

  await tab.button(`Delete ${connector.name}`).click();
  assert.match(await tab.dialog.innerText(), /also deletes 2 connections/);
  await tab.button('Cancel', tab.dialog).click();
  assert.ok(await stored(connector.key));

  await tab.button(`Delete ${connector.name}`).click();
  await tab.press('Delete', tab.dialog);
  assert.equal(await stored(connector.key), undefined);
});

test('groups are added, get a switch each under Access, and are deleted', async () => {
  const { id } = await stage.addConnector();
  await tab.open(admin, '/admin/groups');
  for (const name of ['legal', 'sales']) {
    await tab.fill({ 'New group': name });
    await tab.press('Add group');
  }
  await tab.open(admin, `/admin/connectors/${id}`);
  await tab.follow(tab.link('Access'));
  const rules = async () => (await admin.get(`/api/connectors/${id}/access`)).map(({ persona_id }) => persona_id);

  for (const name of ['everyone', 'legal', 'sales']) await toggle(name).click();
  assert.deepEqual(await rules(), ['everyone']);
  await tab.press('Save');
  assert.deepEqual(await rules(), ['legal', 'sales']);

  await tab.follow(tab.link('Groups'));
  await tab.button('Delete legal').click();
  await tab.press('Delete', tab.dialog);
  assert.deepEqual(await column(1), ['everyone', 'sales']);
});

test('a user is added, found, given a group and the admin role, disabled and deleted', async () => {
  await admin.api('POST', '/api/groups', { name: 'finance' });
  await tab.open(admin, '/admin/users');
  await tab.button('Add a user').click();
  await tab.fill({ 'Email address': admin.user.email, Name: 'New Colleague' });
  await tab.press('Add user');
  assert.match(await tab.errorAt('Email address'), /already a user/);
  await tab.fill({ 'Email address': 'colleague@example.com', Password: PASSPHRASE });
  await tab.press('Add user');

  await tab.field('finance').check();
  await toggle(/^Admin/).check();
  await toggle(/^Active/).uncheck();
  await tab.press('Save');
  await tab.open(admin, '/admin/users');
  await page.getByRole('searchbox').fill('new coll');
  await tab.press('Search');
  assert.deepEqual([await column(2), await column(3)], [['finance'], ['Disabled Admin']]);

  await tab.follow(tab.link('colleague@example.com'));
  await tab.button('Delete').click();
  await tab.press('Delete', tab.dialog);
  assert.deepEqual((await admin.get('/api/users', { q: 'colleague' })).items, []);
});

test('the last admin is told why they cannot step down', async () => {
  await tab.open(admin, `/admin/users/${admin.user.id}`);

  await toggle(/^Admin/).uncheck();
  await tab.press('Save');

  assert.equal(await tab.notice(), 'This is the last admin. Make someone else an admin first.');
});

test('the audit log keeps its filter from page to page and in its export', async () => {
  const person = await stage.addPerson({ is_admin: true });
  const names = Array.from({ length: 52 }, (_, number) => `batch-${number}`);
  for (const name of names) await person.api('POST', '/api/groups', { name });
  await tab.open(admin, '/admin/audit/events');

  await tab.field('Kind').selectOption('group.created');
  await tab.fill({ User: person.user.email, From: '2020-01-01' });
  await tab.press('Filter');
  const first = await column(3);
  await tab.follow(tab.link('Next page'));
  const [download] = await Promise.all([page.waitForEvent('download'), tab.link('Export as CSV').click()]);

  assert.deepEqual([first, await column(3)], [names.slice(2).reverse(), ['batch-1', 'batch-0']]);
  assert.deepEqual((await readFile(await download.path(), 'utf8')).match(/batch-\d+/g), names.toReversed());

  await tab.fill({ User: 'nobody@example.com' });
  await tab.press('Filter');
  assert.equal(await tab.errorAt('User'), 'No user has that address.');
});

test('the overview charts calls and errors, and names a connector that the provider refuses', async () => {
  const connector = await stage.addConnector();
  const call = await admin.share(await stage.addApp(), connector);
  await Promise.all([call(), call(), call('/refused')]);
  acme.next('refresh', { status: 401, json: { error: 'invalid_client' } });
  await admin.api('POST', `/api/connectors/${connector.id}/refresh`);
  await until('the calls are recorded', async () => (await admin.get('/api/audit/calls')).items.length === 3);

  await tab.open(admin, '/admin');

  assert.deepEqual(await page.locator('.chart .key').allInnerTexts(), ['3 calls', '1 error']);
  await tab.follow(tab.link(connector.name));
  assert.equal(await page.locator('.head .badge').innerText(), 'Needs attention');
});

test('on a phone the navigation opens from a menu', async () => {
  await page.setViewportSize({ width: 360, height: 740 });
  await tab.open(admin, '/admin');
  assert.deepEqual(await tab.navigation(), []);

  await tab.button('Menu').click();
  await tab.follow(tab.link('Audit log'));

  assert.equal(await page.getByRole('heading', { level: 1 }).innerText(), 'Audit log');
});
