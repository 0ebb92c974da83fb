// The built-in integration types, against strict mocks of their providers.

import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { startInternet } from '../harness/internet.mjs';
import * as dialects from '../mocks/dialects.mjs';
import { clientOf, Mock } from '../mocks/mock.mjs';
import { startPlatform } from './platform.mjs';

const GOOGLE_TYPES = ['googlecalendar', 'googledrive', 'gmail', 'googlesheets', 'googledocs', 'googleslides'];
const TYPES = [
  ...GOOGLE_TYPES.map((type) => [type, 'google', ['email']]),
  ['slack', 'slack', ['users:read', 'users:read.email']],
  ['salesforce', 'salesforce', ['email', 'openid', 'profile']],
  ['linkedin', 'linkedin', ['email', 'openid', 'profile']],
  ['hubspot', 'hubspot', ['oauth']],
  ['tiktok', 'tiktok', ['user.info.basic']],
  ['notion', 'notion', []],
];
const GMAIL = 'https://www.googleapis.com/auth/gmail.readonly';
const MESSAGES = '/gmail/v1/users/me/messages';

let internet, platform, developer;

before(async () => {
  internet = await startInternet();
  platform = await startPlatform({ internet });
  developer = await platform.addDeveloper();
  for (const provider of new Set(TYPES.map(([, provider]) => provider))) {
    await platform.procura.addConnector(provider, clientOf(dialects[provider]));
  }
});

after(() => Promise.all([platform?.close(), internet?.close()]));

for (const [type, provider, added] of TYPES) {
  test(`${type} adds ${added.join(', ') || 'no scope'}`, async () => {
    const mock = new Mock(dialects[provider], internet);
    const app = await developer.addApp();

    const connector = await developer.authorize(app, type, []);

    assert.deepEqual(mock.violations, []);
    assert.deepEqual([connector.status, connector.scopes.sort()], ['active', added]);
    assert.equal((await developer.sync(app, type, added)).json.already_authorized, true);
  });
}

test('every type is listed as available', async () => {
  const { path } = await developer.addApp();
  const { json } = await developer.api('GET', `${path}/external-auth/available-integrations`);

  for (const [type] of TYPES) {
    const entry = json.integrations.find(({ integration_type }) => integration_type === type);
    assert.ok(entry.display_name && entry.description && Array.isArray(entry.connection_config_fields), type);
  }
});

test('another spelling of a scope is the same scope', async () => {
  new Mock(dialects.google, internet);
  const app = await developer.addApp();

  const { scopes } = await developer.authorize(app, 'gmail', [GMAIL]);

  assert.deepEqual(scopes, [GMAIL, 'email']);
  assert.equal((await developer.sync(app, 'gmail', ['email', 'gmail.readonly'])).json.already_authorized, true);
});

test('removing one Google type leaves the others on that account working', async () => {
  new Mock(dialects.google, internet);
  const app = await developer.addApp();
  await developer.authorize(app, 'gmail', [GMAIL]);
  await developer.authorize(app, 'googlecalendar', ['calendar.readonly']);

  await developer.api('DELETE', `${app.path}/external-auth/integrations/googlecalendar/remove`);

  assert.equal((await app.proxy('gmail', MESSAGES)).status, 200);
});
