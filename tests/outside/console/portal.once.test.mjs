// A developer's journeys through the portal, in a browser.

import assert from 'node:assert/strict';
import { after, afterEach, before, test } from 'node:test';
import { startBrowser } from '../harness/browser.mjs';
import { BASIC_SCOPES } from '../harness/procura.mjs';
import { until } from '../harness/until.mjs';
import { refusal, startStage } from './stage.mjs';
import { openTab } from './tab.mjs';

const REDIRECT_URI = 'https://app.example/callback';

let stage, admin, developer, connector, browser, tab, page;

before(async () => {
  [stage, browser] = [await startStage({ settings: { 'apps.developer_group': 'developers' } }), await startBrowser()];
  admin = stage.admin;
  developer = await stage.addPerson({ groups: ['developers'] });
  connector = await stage.addConnector();
  tab = await openTab(browser, stage.procura);
  page = tab.page;
});

afterEach(() => tab.assertQuiet());
after(() => Promise.all([browser?.close(), stage?.close()]));

const addOwnApp = (fields) => stage.addApp({ owners: [developer.user.email], ...fields });

async function accepts({ clientId }, secret) {
  const reply = await stage.procura.call('/oauth/introspect', { basic: [clientId, secret], form: { token: 'any' } });
  return reply.status === 200;
}

test('a developer registers an app whose secret is shown once, and it signs users in', async () => {
  await tab.open(developer, '/apps');
  assert.deepEqual((await tab.navigation()).slice(3), ['Apps', 'API reference']);
  await tab.follow(tab.link('Register an app'));
  await tab.fill({ Name: 'Planner', 'Redirect URIs': 'http://app.example/callback' });
  await tab.press('Register');
  assert.match(await tab.errorAt('Redirect URIs'), /https/);

  await tab.fill({ 'Redirect URIs': REDIRECT_URI });
  await tab.press('Register');
  const [clientId, clientSecret] = [await tab.copy('Client id'), await tab.copy('Client secret')];
  await tab.follow(tab.link('Continue'));

  assert.equal(await page.getByRole('heading', { level: 1 }).innerText(), 'Planner');
  assert.ok(!(await page.content()).includes(clientSecret));
  assert.ok(!JSON.stringify(await developer.get(`/api/apps/${clientId}`)).includes(clientSecret));
  assert.ok((await admin.signIn({ clientId, clientSecret, redirectUri: REDIRECT_URI })).id_token);
});

test('a public app gets no secret, and a snippet for the browser SDK', async () => {
  await tab.open(developer, '/apps/new');
  await tab.fill({ Name: 'Sketchpad', 'Redirect URIs': REDIRECT_URI });
  await page.getByLabel('In a browser, on a phone').check();

  await tab.press('Register');

  assert.equal(await tab.button('Add a secret').count(), 0);
  assert.ok((await page.locator('pre').innerText()).includes(`clientId: "${await tab.copy('Client id')}"`));
});

test('developers are held to the basic scopes, and other users cannot register', async () => {
  const outsider = await stage.addPerson();
  const register = (person, scopes) =>
    person.api('POST', '/api/apps', { name: 'Greedy', redirect_uris: [REDIRECT_URI], scopes });
  await tab.open(developer, '/apps/new');

  const offered = await page.locator('[name=scope]').evaluateAll((boxes) => boxes.map((box) => box.value));

  assert.deepEqual(offered, BASIC_SCOPES);
  for (const scope of ['admin', 'connections:manage', 'groups', 'invented']) {
    assert.equal(await refusal(register(developer, [scope])), '403 FORBIDDEN', scope);
  }
  assert.equal(await refusal(register(outsider, ['openid'])), '403 FORBIDDEN');
  assert.equal((await outsider.visit('/apps/new')).status, 403);
});

test('every setting of an app is saved', async () => {
  const { clientId } = await addOwnApp();
  await page.route('https://logos.example/*', (route) => route.fulfill({ contentType: 'image/png', body: '' }));
  await tab.open(developer, `/apps/${clientId}/settings`);

  await tab.fill({
    Name: 'Renamed',
    Description: 'Plans things.',
    'Logo URL': 'https://logos.example/app.png',
    'Redirect URIs': 'https://app.example/one\nhttps://app.example/two',
    'Embed origins': 'https://*.app.example',
  });
  await page.getByLabel(/^\s*profile/).uncheck();
  await page.getByLabel('device_code').check();
  await tab.press('Save');

  const app = await developer.get(`/api/apps/${clientId}`);
  assert.partialDeepStrictEqual(app, {
    name: 'Renamed',
    description: 'Plans things.',
    logo_url: 'https://logos.example/app.png',
    redirect_uris: ['https://app.example/one', 'https://app.example/two'],
    embed_origins: ['https://*.app.example'],
  });
  assert.deepEqual(app.scopes, BASIC_SCOPES.filter((scope) => scope !== 'profile'));
  assert.deepEqual(app.grant_types, ['authorization_code', 'refresh_token', 'device_code']);
});

test('a secret is rotated with an overlap', async () => {
  const app = await addOwnApp();
  await tab.open(developer, `/apps/${app.clientId}`);

  await tab.press('Add a secret');
  const secrets = [app.clientSecret, await tab.copy('Client secret')];
  const accepted = () => Promise.all(secrets.map((secret) => accepts(app, secret)));
  assert.deepEqual(await accepted(), [true, true]);

  await tab.follow(tab.link('Continue'));
  await tab.button(`Remove the secret ending in ${app.clientSecret.slice(-4)}`).click();
  await tab.press('Remove', tab.dialog);
  assert.deepEqual(await accepted(), [false, true]);
});

test('a co-owner gains the app and its navigation, and loses both when taken off', async () => {
  const [app, colleague] = [await addOwnApp(), await stage.addPerson()];
  const setOwners = async (...owners) => {
    await tab.fill({ Owners: owners.join('\n') });
    await tab.press('Save');
  };
  const seenByColleague = async () => {
    const { status } = await colleague.visit(`/apps/${app.clientId}`);
    return [status, (await colleague.visit('/account')).$('nav a[href="/apps"]').length];
  };
  await tab.open(developer, `/apps/${app.clientId}/settings`);

  await setOwners(developer.user.email, 'nobody@example.com');
  assert.match(await tab.errorAt('Owners'), /no user with the address nobody@example.com/);
  await setOwners(developer.user.email, colleague.user.email);
  assert.deepEqual(await seenByColleague(), [200, 1]);

  await setOwners(developer.user.email);
  assert.deepEqual(await seenByColleague(), [404, 0]);
});

test("the snippets hold the app's own values, and its usage is charted", async () => {
  const app = await addOwnApp();
  await (await developer.share(app, connector))();
  await until('the call is counted', async () => (await admin.get('/api/audit/calls')).items.length === 1);
  await tab.open(developer, `/apps/${app.clientId}`);

  const [settings, embedding] = await page.locator('pre').allInnerTexts();

  assert.deepEqual(settings.split('\n'), [
    `OIDC_ISSUER=${stage.procura.url}`,
    `OIDC_CLIENT_ID=${app.clientId}`,
    `OIDC_REDIRECT_URI=${REDIRECT_URI}`,
    `OIDC_SCOPE="${BASIC_SCOPES.join(' ')}"`,
  ]);
  const launcher = await developer.visit(embedding.match(/src="(.*?)"/)[1]);
  assert.ok(launcher.text.includes(`Connect ${connector.name}`));
  assert.deepEqual(await page.locator('.chart .key').allInnerTexts(), ['1 call', '0 errors']);
});

test('deleting an app ends its secret and its tokens', async () => {
  const app = await addOwnApp();
  const call = await developer.share(app, connector);
  await tab.open(developer, `/apps/${app.clientId}/settings`);

  await tab.button('Delete app').click();
  await tab.press('Delete', tab.dialog);

  assert.equal(await tab.notice(), 'Deleted.');
  assert.deepEqual([await accepts(app, app.clientSecret), (await call()).status], [false, 401]);
});
