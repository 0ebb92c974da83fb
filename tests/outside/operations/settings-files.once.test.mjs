// procura.toml, provider files and files of secrets, however an editor saved them.

import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import path from 'node:path';
import { test } from 'node:test';
import { prepareProcura } from '../harness/procura.mjs';

const SETTINGS = '# Réglages\npublic_url = "http://localhost:9/id"\n\n[brand]\nname = "Café Zoë"\n';

const PROVIDER = `key = "cafe"
name = "Café Notes"

[oauth]
authorize_url = "https://cafe.example/authorize"
token_url = "https://cafe.example/token"

[[api]]
prefix = "/"
url = "https://api.cafe.example"
`;

const onWindows = (text) => text.replaceAll('\n', '\r\n');

const ENCODINGS = {
  'a byte-order mark': (text) => `\uFEFF${text}`,
  CRLF: onWindows,
  'UTF-16LE': (text) => Buffer.from(`\uFEFF${onWindows(text)}`, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(`\uFEFF${text}`, 'utf16le').swap16(),
};

for (const [name, encode] of Object.entries(ENCODINGS)) {
  test(`settings and a provider file read the same with ${name}`, async (t) => {
    const procura = await withFiles(t, { 'procura.toml': encode(SETTINGS), 'providers/cafe.toml': encode(PROVIDER) });

    const connector = await procura.addConnector('cafe', { clientId: 'id', clientSecret: 'secret' });

    assert.equal(connector.name, 'Café Notes');
    assert.equal(connector.oauth2_redirect_uri, 'http://localhost:9/id/integrations/cafe/callback');
  });
}

test('a legacy code page is refused at its line', async (t) => {
  const procura = await withFiles(t, { 'procura.toml': Buffer.from(SETTINGS, 'latin1') });

  await assert.rejects(procura.start(), /procura\.toml:1: it is neither UTF-8 nor UTF-16; save it as UTF-8/);
});

test('a misspelt key is refused at its line, with the nearest one', async (t) => {
  const procura = await withFiles(t, { 'procura.toml': '[limits]\ntoken = "5/s"\nproxxy = "5/s"\n' });

  await assert.rejects(procura.start(), /toml:3: there is no setting limits\.proxxy; did you mean limits\.proxy\?/);
});

test('secrets come from files, named in the environment or in procura.toml', async (t) => {
  const master_key = randomBytes(32).toString('base64');
  const procura = await withFiles(t, {
    'procura.toml': 'database_url_file = "url.txt"\n',
    'url.txt': 'sqlite://elsewhere/accounts.db\n',
    'key.txt': `\uFEFF${master_key}\r\n`,
  });

  await procura.start({ master_key_file: 'key.txt' });

  assert.ok(existsSync(path.join(procura.folder, 'elsewhere/accounts.db')));
  assert.ok(!existsSync(path.join(procura.dataDir, 'master.key')));
  await procura.restart({ master_key_file: undefined, master_key });
});

test('a file of a secret that is missing stops the start', async (t) => {
  const procura = await withFiles(t, {});

  await assert.rejects(procura.start({ master_key_file: 'gone.txt' }), /master_key_file is wrong: gone\.txt/);
});

async function withFiles(t, files) {
  const procura = await prepareProcura({ backEnd: 'sqlite' });
  t.after(() => procura.close());
  for (const [name, content] of Object.entries(files)) await writeFile(path.join(procura.folder, name), content);
  return procura;
}
