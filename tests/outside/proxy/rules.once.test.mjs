// What the built-in files refuse: their `never` lists in every spelling, second credentials, and batches.

import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import * as dialects from '../mocks/dialects.mjs';
import { startPlatform } from '../providers/platform.mjs';

// For each provider, a wide grant and calls that would show, issue or end a token.
const NEVER = {
  google: { scopes: ['drive', 'gmail'], calls: ['GET /oauth2/v3/tokeninfo', 'POST /revoke', 'POST /token'] },
  slack: {
    calls: ['GET /api/auth.revoke', 'POST /api/oauth.v2.exchange', 'POST /api/rtm.connect', 'GET /api/api.test'],
  },
  notion: { calls: ['POST /v1/oauth/revoke', 'POST /v1/oauth/introspect'] },
  salesforce: {
    scopes: ['full'],
    calls: [
      'POST /services/oauth2/singleaccess',
      'GET /secur/frontdoor.jsp',
      'POST /services/Soap/u/62.0',
      'GET /services/data/v62.0/tooling/executeAnonymous',
      'POST /services/data/v62.0/sobjects/ApexClass',
      'POST /services/data/v62.0/composite/batch',
    ],
  },
  hubspot: { calls: ['GET /oauth/v1/access-tokens/x', 'DELETE /appinstalls/v3/external-install'] },
  linkedin: { calls: ['POST /oauth/v2/introspectToken'] },
  tiktok: { calls: ['POST /v2/oauth/revoke'] },
  github: { calls: ['PATCH /applications/id/token', 'POST /credentials/revoke', 'GET /authorizations'] },
  microsoft: {
    calls: [
      'POST /v1.0/me/revokeSignInSessions',
      'POST /beta/me/microsoft.graph.invalidateAllRefreshTokens',
      'GET /v1.0/me/oauth2PermissionGrants',
      'POST /v1.0/$batch',
    ],
  },
};

const escapeLetters = (path, mark) => path.replaceAll(/[a-z]/g, (letter) => mark + letter.charCodeAt(0).toString(16));
const withSlashesAs = (path, slash) => `/${path.slice(1).replaceAll('/', slash)}`;

const spellingsOf = (path) => [
  path,
  path.toUpperCase(),
  escapeLetters(path, '%'),
  escapeLetters(path, '%25'),
  ...['%2F', '%5C', '//', ';v=1/'].map((slash) => withSlashesAs(path, slash)),
  ...['/', '.', '%20', '.json', ';v=1', '()', '%3Fa=b', '%23a', '?a=b'].map((ending) => path + ending),
];

let platform;
before(async () => (platform = await startPlatform({ settings: { 'log.level': 'warn' } })));
after(() => platform?.close());

for (const [key, { scopes, calls }] of Object.entries(NEVER)) {
  test(`the never list of ${key} holds in every spelling`, async () => {
    const { mock, connection } = await platform.connectMock(dialects[key], { scopes });
    const lines = calls.flatMap((line) => {
      const [method, path] = line.split(' ');
      return spellingsOf(path).map((spelling) => `${method} ${spelling}`);
    });

    await assertOutcomes(connection, Object.fromEntries(lines.map((line) => [line, 'PATH_FORBIDDEN'])));

    assert.deepEqual(mock.violations, []);
  });
}

test('an allowed path cannot lead to another by dot segments', async () => {
  const { connection } = await platform.connectMock(dialects.salesforce);

  await assertOutcomes(connection, {
    'GET /services/data/../oauth2/userinfo': 'INVALID_PATH',
    'GET /services/data/%2e%2e/oauth2/userinfo': 'INVALID_PATH',
    'GET /services/data/..;/oauth2/userinfo': 'INVALID_PATH',
    'GET /services/data/x%2F..%2F..%2Foauth2/userinfo': 'INVALID_PATH',
  });
});

test('an override cannot name a method that the never list forbids', async () => {
  const { connection } = await platform.connectMock(dialects.salesforce);

  await assertOutcomes(connection, {
    'GET /services/data/v62.0/sobjects/ApexClass?_HttpMethod=POST': 'PATH_FORBIDDEN',
  });
});

test("an escaped slash in a Microsoft user's id does not lead to their mail", async () => {
  const { connection } = await platform.connectMock(dialects.microsoft, { scopes: ['User.ReadBasic.All'] });

  await assertOutcomes(connection, { 'GET /v1.0/users/id-1%2Fmessages': 'PATH_NOT_ALLOWED' });
});

test('a padded path does not delete a GitHub repository without delete_repo', async () => {
  const { connection } = await platform.connectMock(dialects.github, { scopes: ['repo'] });

  await assertOutcomes(connection, {
    'DELETE /repos/example/notes': 'SCOPE_NOT_GRANTED',
    'DELETE /repos/example/notes/%2F': 'PATH_NOT_ALLOWED',
    'DELETE /repos/example/notes/;v=1': 'PATH_NOT_ALLOWED',
  });
});

test("each provider's own parameter for a second credential is refused", async () => {
  const parameters = { google: 'key', slack: 'token', hubspot: 'hapikey', linkedin: 'oauth2_access_token' };
  for (const [key, name] of Object.entries(parameters)) {
    const { connection } = await platform.connectMock(dialects[key]);
    const [path] = dialects[key].sample.path.split('?');

    await assertOutcomes(connection, { [`GET ${path}?${name}=other`]: 'SECOND_CREDENTIAL' });
  }
});

test('a Google batch needs a grant with every scope of the token, and no reference', async () => {
  const accepted = { reply: () => ({ status: 204 }) };
  const batches = { 'POST gmail.googleapis.com/batch/gmail/v1': accepted, 'POST gmail.googleapis.com/batch': accepted };
  await platform.addMock({ ...dialects.google, api: { ...dialects.google.api, ...batches } });
  const wideApp = await platform.addVisitor();
  const narrowApp = await platform.addVisitor({ user: wideApp.user });

  const wide = await wideApp.connect('google', { scopes: ['gmail.readonly', 'gmail.send'] });
  const narrow = await narrowApp.connect('google', { scopes: ['gmail.readonly'], fields: { connection: wide.id } });

  await assertOutcomes(wide, { 'POST /batch/gmail/v1': 204, 'POST /batch': 204, 'POST /Batch': 'BATCH_NOT_ALLOWED' });
  await assertOutcomes(narrow, { 'POST /batch/gmail/v1': 'BATCH_NOT_ALLOWED', 'POST /batch': 'BATCH_NOT_ALLOWED' });
  const byReference = await platform.procura.proxy('google.gmail.primary', '/batch', { token: wide.token, body: '' });
  assert.deepEqual([byReference.status, byReference.json.code], [403, 'BATCH_NOT_ALLOWED']);
});

async function assertOutcomes(connection, expected) {
  const outcomes = {};
  for (const line of Object.keys(expected)) outcomes[line] = await connection.outcomeOf(line);
  assert.deepEqual(outcomes, expected);
}
