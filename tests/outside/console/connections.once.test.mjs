// A user's journeys through Connections and Apps with access, in a browser.

import assert from 'node:assert/strict';
import { after, afterEach, before, beforeEach, test } from 'node:test';
import { startBrowser } from '../harness/browser.mjs';
import { withQuery } from '../harness/call.mjs';
import { until } from '../harness/until.mjs';
import { ok, startStage } from './stage.mjs';
import { openTab } from './tab.mjs';

let stage, acme, user, browser, tab, page, connector, card;

before(async () => {
  [stage, browser] = [await startStage(), await startBrowser()];
  acme = stage.acme;
  user = await stage.addPerson();
  tab = await openTab(browser, stage.procura);
  page = tab.page;
});

beforeEach(async () => {
  connector = await stage.addConnector({ description: 'Notes and notebooks.' });
  card = tab.card(connector.name);
});

afterEach(async () => {
  await ok(stage.admin.api('DELETE', `/api/connectors/${connector.id}`));
  tab.assertQuiet();
});

after(() => Promise.all([browser?.close(), stage?.close()]));

const open = () => tab.open(user, '/connections');
const configure = (fields) => ok(stage.admin.api('PUT', `/api/connectors/${connector.id}`, fields));
const toggle = () => card.getByRole('switch').first();
const unfold = (name) => card.getByText(name).last().click();
const ticked = () => card.getByRole('checkbox', { checked: true }).evaluateAll((all) => all.map((box) => box.value));

async function state() {
  const badge = card.locator('.account > .row > .badge').first();
  return [await badge.innerText(), await badge.getAttribute('class'), await toggle().isChecked()];
}
const CONNECTED = ['Connected', 'badge good', true];
const EXPIRED = ['Token expired', 'badge warn', true];
const NOT_CONNECTED = ['Not connected', 'badge', false];

/** The page waits only three seconds for a refresh. If it took longer to open, it is opened again once `isOver`. */
async function openAndRefresh(isOver) {
  const started = Date.now();
  await open();
  if (Date.now() - started < 3000) return;
  await until('the refresh is over', isOver);
  await open();
}

function issueShortLivedToken() {
  acme.next('token', (_, usual) => ({ json: { ...usual().json, expires_in: 240 } }));
}

test('a user sees only their own pages, and a card for each connector that they may use', async () => {
  await stage.addConnector({ groups: ['board'] });
  await stage.addConnector({ status: 'inactive' });

  await open();

  assert.deepEqual(await tab.navigation(), ['Connections', 'Apps with access', 'Account']);
  assert.deepEqual(await page.getByRole('heading', { level: 2 }).allInnerTexts(), [connector.name]);
  assert.ok(await card.getByText('Notes and notebooks.').isVisible());
  assert.deepEqual(await state(), NOT_CONNECTED);
});

test('a card shows its logo, or its initial when the logo does not load', async () => {
  const images = { '/good.svg': '<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>', '/bad.svg': '?' };
  await page.route('https://logos.example/*', (route) =>
    route.fulfill({ contentType: 'image/svg+xml', body: images[new URL(route.request().url()).pathname] }),
  );

  await configure({ logo_url: 'https://logos.example/good.svg' });
  await open();
  assert.equal(await card.locator('img').evaluate((image) => image.naturalWidth), 9);

  await configure({ logo_url: 'https://logos.example/bad.svg' });
  await open();
  assert.equal(await card.locator('span.avatar').innerText(), 'N');
});

test('switching on goes to the provider and returns to a notice, which leaves the URL', async () => {
  await open();

  await tab.follow(toggle());

  assert.equal(await tab.notice(), `${connector.name} is connected.`);
  assert.equal(page.url(), `${stage.procura.url}/connections`);
  assert.deepEqual(await state(), CONNECTED);
});

test("a refusal at the provider returns to an error that holds none of the provider's words", async () => {
  const refusal = { error: 'access_denied', error_description: 'Call this number' };
  acme.next('authorize', ({ query: { redirect_uri, state } }) => ({
    redirect: withQuery(redirect_uri, { ...refusal, state }),
  }));
  await open();

  await tab.follow(toggle());

  assert.match(await page.getByRole('alert').innerText(), /^Notes \S+ was not connected\./);
  assert.doesNotMatch(await page.content(), /Call this number/);
  assert.equal(page.url(), `${stage.procura.url}/connections`);
  assert.deepEqual(await state(), NOT_CONNECTED);
});

test('switching off asks, keeps the tokens by default, and switches on again with no consent', async () => {
  await user.link(connector);
  const consents = acme.count('authorize');
  await open();

  await toggle().click();
  assert.equal(await tab.dialog.getByRole('heading').innerText(), `Disconnect ${connector.name}?`);
  assert.equal(await page.locator(':focus').innerText(), 'Disconnect');
  await Promise.all([page.waitForEvent('load'), page.keyboard.press('Enter')]);
  assert.deepEqual(await state(), NOT_CONNECTED);

  await tab.follow(toggle());
  assert.deepEqual(await state(), CONNECTED);
  assert.equal(acme.count('authorize'), consents);
});

test('clearing the tokens deletes the connection', async () => {
  await user.link(connector);
  await open();

  await toggle().click();
  await tab.press('Disconnect and clear tokens');

  assert.deepEqual(await state(), NOT_CONNECTED);
  assert.deepEqual(await user.connections(), []);
});

test('a token within five minutes of expiry is refreshed silently, and a fresh one is not', async () => {
  issueShortLivedToken();
  await user.link(connector);
  const refreshes = acme.count('refresh');

  await openAndRefresh(async () => Date.parse((await user.connections())[0].token_expires_at) > Date.now() + 300_000);
  await open();

  assert.equal(acme.count('refresh'), refreshes + 1);
  assert.deepEqual(await state(), CONNECTED);
  assert.equal(await page.locator('.notice:visible').count(), 0);
});

test('a dead grant asks to reconnect, and the connection keeps its id', async () => {
  issueShortLivedToken();
  const { id } = await user.link(connector);
  acme.killGrants();

  await openAndRefresh(async () => (await user.connections())[0].status === 'EXPIRED');
  assert.deepEqual(await state(), EXPIRED);
  await tab.press('Reconnect', card);

  assert.deepEqual(await state(), CONNECTED);
  assert.equal((await user.connections())[0].id, id);
});

test('scopes start all ticked, cannot be none, and are remembered from the last request', async () => {
  await open();
  assert.deepEqual(await ticked(), []);
  await unfold('Advanced settings');
  assert.deepEqual(await ticked(), ['notes.read', 'notes.write']);

  for (const box of await card.getByRole('checkbox').all()) await box.uncheck();
  assert.deepEqual([await tab.button('Connect', card).isDisabled(), await toggle().isDisabled()], [true, true]);
  const forced = await user.submit(await user.visit('/connections'), { scope: [] });
  assert.equal(forced.status, 400);

  await card.getByLabel('Read your notes').check();
  await tab.press('Connect', card);
  await unfold('Advanced settings');
  assert.equal(acme.requests.authorize.at(-1).query.scope, 'notes.read');
  assert.deepEqual(await ticked(), ['notes.read']);
  assert.equal(await card.getByText('Connected with:').innerText(), 'Connected with: notes.read');
});

test('a connector without scopes has no advanced settings, and still connects', async () => {
  await configure({ oauth2_scopes: '' });
  await open();

  assert.equal(await card.getByText('Advanced settings').count(), 0);
  await tab.follow(toggle());
  assert.deepEqual(await state(), CONNECTED);
});

test('narrowing hints to relink and names the apps that lose access, which they then do', async () => {
  await user.link(connector);
  const read = await user.share(await stage.addApp({ name: 'Reader' }), connector, ['notes.read']);
  const write = await user.share(await stage.addApp({ name: 'Writer' }), connector, ['notes.write']);
  await open();
  await unfold('Advanced settings');
  assert.equal(await card.getByRole('status').count(), 0);

  await card.getByLabel('Change your notes').uncheck();
  const hint = await card.getByRole('status').innerText();
  await tab.press('Relink', card);

  assert.equal(hint, 'Relink to apply this change. These apps will lose access: Writer.');
  assert.equal((await read()).status, 200);
  assert.equal((await write('/notes', { method: 'POST' })).status, 403);
});

test('a second account is added and renamed, and its reference copied', async () => {
  await user.link(connector);
  const { email } = acme.switchAccount();
  await open();

  await tab.button('Add another account', card).click();
  await tab.fill({ Label: 'work' }, tab.dialog);
  await tab.press('Connect', tab.dialog);
  const second = card.locator('.account', { hasText: email });
  await unfold('Label and references');
  await tab.fill({ Label: 'workshop' }, second);
  await tab.press('Rename', second);
  await unfold('Label and references');

  assert.equal(await tab.copy('Acme Notes reference', second), `[[:connector:${connector.key}.notes.workshop]]`);
  assert.equal((await user.connections()).find(({ label }) => label === 'workshop').account, email);
});

test('at consent a user unticks a scope and sets a time, and then sees just that under access', async () => {
  const app = await stage.addApp({ redirectUri: `${acme.url}/returned` });
  const scopes = 'notes.read,notes.write';
  const query = { client_id: app.clientId, redirect_uri: app.redirectUri, state: 'state', scopes };
  acme.next('api', { html: '<link rel="icon" href="data:,">Back at the app' });
  await tab.open(user, withQuery(`${stage.procura.url}/integrations/${connector.key}/login`, query).href);

  await page.getByLabel('Change your notes').uncheck();
  await tab.field('For how long').selectOption('1 day');
  await tab.press('Allow');
  await tab.open(user, '/access');

  const grant = tab.card(app.name).locator('.inset');
  assert.deepEqual(await grant.getByRole('listitem').allInnerTexts(), ['Read your notes']);
  assert.match(await grant.innerText(), /Never used\. Ends /);
  const hoursLeft = (Date.parse(await grant.locator('time').getAttribute('datetime')) - Date.now()) / 3_600_000;
  assert.equal(Math.round(hoursLeft), 24);
});

test("an app's last use and recent calls are shown, and one grant or all its access is revoked", async () => {
  const app = await stage.addApp();
  const call = await user.share(app, connector);
  await (await stage.admin.share(app, connector))('/notes/of-another-user');
  await call('/notes/7');
  await until('the call is recorded', async () => (await user.visit(`/access/${app.clientId}`)).text.includes('/7'));
  await tab.open(user, '/access');
  const access = tab.card(app.name);

  assert.match(await access.innerText(), new RegExp(`${acme.account.email}.*Last used.*Read your notes`, 's'));
  await tab.follow(tab.link('Recent calls', access));
  assert.deepEqual(await page.locator('tbody code').allInnerTexts(), ['GET /notes/7']);

  await tab.open(user, '/access');
  await tab.press(`Revoke ${connector.name} for ${app.name}`);
  assert.equal((await call()).status, 404);

  await tab.button('Revoke all access', access).click();
  await tab.press('Revoke', tab.dialog);
  assert.deepEqual([await access.count(), (await call()).status], [0, 401]);
});
