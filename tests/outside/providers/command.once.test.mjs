// `procura providers list` and `check`, with the example file of docs/provider-files.md and faults put into it.

import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import path from 'node:path';
import { after, before, test } from 'node:test';
import { prepareProcura } from '../harness/procura.mjs';

const GUIDE = readFileSync(new URL('../../../docs/provider-files.md', import.meta.url), 'utf8');
const [ACME, ADDITION] = [...GUIDE.matchAll(/```toml\n(.+?)```/gs)].map(([, toml]) => toml);

// What is wrong, the text that is replaced to make it so, and the line and field that the error names.
const FAULTS = [
  ['a misspelt key', ['token_url', 'token_uri'], 7, 'oauth.token_uri'],
  ['a missing key', [/token_url.*/, ''], 5, 'oauth.token_url'],
  ['a value of the wrong type', ['"Acme"', '7'], 2, 'name'],
  ['a key with capitals', ['"acme"', '"Acme"'], 1, 'key'],
  ['a placeholder that is not declared', ['acme.example/oauth/token', '{tenant}.example/token'], 7, 'oauth.token_url'],
  ['a pointer with no slash', ['"/id"', '"id"'], 11, 'identity.id'],
  ['a rule with a small-letter method', ['GET /notes', 'get /notes'], 20, 'scopes.notes.read.allow[0]'],
  ['an implied scope that is not listed', [/allow.*/, 'implies = ["notes.reed"]'], 20, 'scopes.notes.read.implies'],
  ['a broken pattern', [/$/, '[values.shop]\nfrom = "user"\npattern = "("'], 23, 'values.shop.pattern'],
];

let procura;
before(async () => (procura = await prepareProcura()));
after(() => procura?.close());

test('the built-in files are sound', async () => {
  const { providers, errors } = await procura.cli(['providers', 'check']);

  assert.deepEqual([providers.length, errors], [39, []]);
});

for (const [what, edit, line, field] of FAULTS) {
  test(`${what} is reported with its file, line and field`, async () => {
    const { code, stdout } = await check(ACME.replace(...edit));

    const [error, ...others] = JSON.parse(stdout).errors;
    assert.deepEqual([code, error.split(': ').slice(0, 2), others], [1, [`acme.toml:${line}`, field], []]);
  });
}

test('a file saved on Windows reads the same', async () => {
  const windows = `\uFEFF${ACME.replaceAll('\n', '\r\n')}`;
  const expected = await check(ACME);

  assert.deepEqual(await check(windows), expected);
  assert.deepEqual(await check(Buffer.from(windows, 'utf16le')), expected);
});

test('a file in providers_dir is listed, and replaces the built-in one with its key', async () => {
  await procura.writeProvider('acme', ACME + ADDITION);
  await procura.writeProvider('zoom', ACME.replace('"acme"', '"zoom"'));

  const { stdout } = await procura.run(['providers', 'list']);

  assert.match(stdout, /^acme +Acme +OAuth +2 +notes$/m);
  assert.match(stdout, /^zoom +Acme +OAuth +1 *$/m);
});

test('a faulty file in providers_dir stops the list and the server, which name it', async () => {
  await procura.writeProvider('acme', ACME.replace('token_url', 'token_uri'));

  for (const command of [['providers', 'list'], ['serve']]) {
    const { code, stderr } = await procura.run(command);

    assert.equal(code, 1);
    assert.match(stderr, /acme\.toml:7: oauth\.token_uri: /);
  }
});

async function check(content) {
  await writeFile(path.join(procura.folder, 'acme.toml'), content);
  return procura.run(['providers', 'check', 'acme.toml', '--json']);
}
