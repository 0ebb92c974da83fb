// How `procura connectors push` reads connector files, and that a fault in one changes nothing.

import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { startPlatform } from './platform.mjs';
import { Workstation } from './workstation.mjs';

const NOTES = `// Zoë's notes
{
  "type": "acmenotes", /* as the server lists it */
  "scopes": [
    "notes.read",
    "notes.write",
  ],
}
`;
const BOM = '\ufeff';

const SPELLINGS = {
  'comments and trailing commas': NOTES,
  'a byte-order mark': BOM + NOTES,
  CRLF: NOTES.replaceAll('\n', '\r\n'),
  'UTF-16, little-endian': Buffer.from(BOM + NOTES.replaceAll('\n', '\r\n'), 'utf16le'),
  'UTF-16, big-endian': Buffer.from(BOM + NOTES, 'utf16le').swap16(),
  'UTF-16 with no mark': Buffer.from(NOTES, 'utf16le'),
};

const FAULTS = {
  'a missing comma': ['{\n"type": "zetanotes"\n"scopes": []\n}', /bad\.jsonc:[23]: .*comma/i],
  'no type': ['{\n"scopes": []\n}', /bad\.jsonc:\d: .*`type`/],
  'an unknown type': ['{\n"type": "zetanote"\n}', /bad\.jsonc:2: there is no type "zetanote"; .*zetanotes/],
  'a misspelt key': ['{\n"type": "zetanotes",\n"scope": []\n}', /bad\.jsonc:3: .*`scope`/],
  'scopes that are no list': ['{\n"type": "zetanotes",\n"scopes": "notes.read"\n}', /bad\.jsonc:3: /],
  'nothing in it': ['', /bad\.jsonc(:1)?: .*such as \{"type"/],
  'a legacy code page': [Buffer.from('{\n// Zoë\n}', 'latin1'), /bad\.jsonc:2: .*save it as UTF-8/],
  'the type of another': ['{\n"type": "gmail"\n}', /mail\.jsonc:1: the type gmail is also declared in \S*bad\.jsonc/],
};

let platform, developer, app, connectors;

before(async () => {
  platform = await startPlatform();
  developer = await platform.addDeveloper();
  app = await developer.addApp();
  connectors = [await developer.authorize(app, 'acmenotes', ['notes.read', 'notes.write'])];
});

after(() => platform?.close());

async function push(t, files, flags = []) {
  const machine = await Workstation.create(t, files);
  const args = ['connectors', 'push', '--yes', '--timeout', '0', '--server', platform.procura.url, ...flags];
  return machine.procura(args, { env: { PROCURA_TOKEN: developer.token } }).exit;
}

async function assertRefused({ code, stdout, stderr }, ...causes) {
  assert.deepEqual([code, stdout], [1, '']);
  for (const cause of causes) assert.match(stderr, cause);
  assert.deepEqual(await developer.connectors(app), connectors);
}

describe('connector files', { concurrency: 2 }, () => {
  for (const [spelling, content] of Object.entries(SPELLINGS)) {
    test(`a file is read with ${spelling}`, async (t) => {
      const { code, stdout, stderr } = await push(t, { 'connectors/notes.jsonc': content });

      assert.equal(code, 0, stderr);
      assert.match(stdout, /^acmenotes +ACTIVE +2 scopes, unchanged\n$/);
    });
  }

  for (const [fault, [content, cause]] of Object.entries(FAULTS)) {
    test(`a file with ${fault} is named with line and cause`, async (t) => {
      const files = { 'connectors/bad.jsonc': content, 'connectors/mail.jsonc': { type: 'gmail' } };

      await assertRefused(await push(t, files), cause);
    });
  }

  test('every bad file is named at once', async (t) => {
    const files = { 'connectors/one.jsonc': '{', 'connectors/two.jsonc': '[' };

    await assertRefused(await push(t, files), /one\.jsonc:1: /, /two\.jsonc:1: /);
  });

  test('a missing folder does not mean "delete everything"', async (t) => {
    await assertRefused(await push(t, {}), /nothing was changed, because:\s+connectors: /);
  });

  test('--dir names another folder, where hidden and other files do not count', async (t) => {
    const files = { 'config/notes.jsonc': NOTES, 'config/.#notes.jsonc': '{', 'config/README.md': '# Connectors' };

    assert.equal((await push(t, files, ['--dir', 'config'])).code, 0);
  });
});
