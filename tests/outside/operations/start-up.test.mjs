// A server does not start on data that it would harm.

import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { existsSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import path from 'node:path';
import { test } from 'node:test';
import { prepareProcura } from '../harness/procura.mjs';
import { execute } from '../harness/sql.mjs';

test('a database that is newer than the binary is refused', async (t) => {
  const procura = await populated(t);
  await execute(procura, "INSERT INTO __diesel_schema_migrations (version) VALUES ('99990101000000')");

  await assert.rejects(procura.start(), /written by a newer Procura \(it has migration 99990101000000\)/);
});

test('another master key is refused, and the right one still works', async (t) => {
  const procura = await populated(t);
  const { master_key } = procura.settings;
  const another = randomBytes(32).toString('base64');

  await assert.rejects(procura.start({ master_key: another }), /sealed with master key \w{12}, but .* another key/);

  assert.ok(!procura.output.includes(another));
  await procura.start({ master_key });
});

test('a missing master key is refused, and no new one is made', async (t) => {
  const procura = await populated(t);
  const file = path.join(procura.dataDir, 'master.key');
  await rm(file, { force: true });

  await assert.rejects(procura.start({ master_key: undefined }), /master\.key is missing|required with PostgreSQL/);

  assert.equal(existsSync(file), false);
});

async function populated(t) {
  const procura = await prepareProcura();
  t.after(() => procura.close());
  await procura.addApp();
  return procura;
}
