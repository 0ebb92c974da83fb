// `procura backup` and `procura restore`.

import assert from 'node:assert/strict';
import { readFile, stat, writeFile } from 'node:fs/promises';
import path from 'node:path';
import { after, before, test } from 'node:test';
import { startInstallation } from '../harness/installation.mjs';
import { prepareProcura } from '../harness/procura.mjs';
import { startTraffic } from '../harness/traffic.mjs';
import { until } from '../harness/until.mjs';

let site, procura;

before(async () => {
  site = await startInstallation(undefined, { backEnd: 'sqlite' });
  procura = site.procura;
});

after(() => site?.close());

test('a backup made under load holds all that came before it, and opens elsewhere with the key', async (t) => {
  const traffic = await startTraffic(t, site);
  const acknowledged = [...traffic.groups];
  const file = await backUp('under-load.db');
  await traffic.assertNothingLost();
  const master_key = await readFile(path.join(procura.dataDir, 'master.key'), 'utf8');
  const elsewhere = await otherMachine(t, { master_key, public_url: procura.url });

  await elsewhere.cli(['restore', file, '--yes']);
  await elsewhere.start();

  const groups = (await elsewhere.cli(['group', 'list'])).map(({ name }) => name);
  assert.deepEqual(acknowledged.filter((name) => !groups.includes(name)), []);
  assert.equal((await site.readNotes({ node: elsewhere })).status, 200);
});

test('a backup is private, and holds no secret in the clear', async () => {
  const file = await backUp('private.db');

  const content = await readFile(file);
  const { acme, app, user, refreshToken } = site;
  const secrets = [...acme.tokens, acme.client.clientSecret, app.clientSecret, user.password, refreshToken];
  assert.equal(secrets.filter((secret) => content.includes(secret)).length, 0);
  assert.equal((await stat(file)).mode & 0o777, 0o600);
});

test('a backup never replaces a file', async () => {
  const { code, stderr } = await procura.run(['backup', await backUp('taken.db')]);

  assert.equal(code, 1);
  assert.match(stderr, /taken\.db.*already exists/);
});

test('a running server takes up a restore, and a restore can be undone', async () => {
  const file = await backUp('one-connection.db');
  const later = await site.connect();
  const statusOfLater = async () => (await site.readNotes({ credentialId: later })).status;
  assert.equal(await statusOfLater(), 200);

  const { previous } = await procura.cli(['restore', file, '--yes']);
  await until('the later connection is gone', async () => (await statusOfLater()) === 404);
  assert.equal((await site.readNotes()).status, 200);

  await procura.cli(['restore', previous, '--yes']);
  await until('the later connection is back', async () => (await statusOfLater()) === 200);
});

test('a restore is refused without --yes, from a cut-off file, and with another key', async (t) => {
  const file = await backUp('whole.db');
  const cutOff = path.join(procura.folder, 'cut-off.db');
  await writeFile(cutOff, (await readFile(file)).subarray(0, 100_000));
  const user = await procura.addUser();
  const refusal = async (node, ...args) => {
    const { code, stderr } = await node.run(['restore', ...args]);
    assert.equal(code, 1);
    return stderr;
  };

  assert.match(await refusal(procura, file), /nothing was restored; give --yes/);
  assert.match(await refusal(procura, cutOff, '--yes'), /it is not a usable backup/);
  assert.match(await refusal(await otherMachine(t), file, '--yes'), /sealed with master key \w+, but .* is missing/);
  assert.ok((await procura.cli(['user', 'list'])).some(({ id }) => id === user.id));
});

async function backUp(name) {
  return (await procura.cli(['backup', path.join(procura.folder, name)])).file;
}

async function otherMachine(t, settings) {
  const other = await prepareProcura({ backEnd: 'sqlite', settings, providers: { acme: site.acme.file } });
  t.after(() => other.close());
  return other;
}
