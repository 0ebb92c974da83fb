// `procura keys` rotates the master key while servers run.

import assert from 'node:assert/strict';
import { readFile, stat } from 'node:fs/promises';
import path from 'node:path';
import { describe, test } from 'node:test';
import { startInstallation } from '../harness/installation.mjs';
import { prepareProcura } from '../harness/procura.mjs';
import { execute } from '../harness/sql.mjs';
import { startTraffic } from '../harness/traffic.mjs';

const BREAK_OFF_AT_THE_TOKENS = `
  CREATE TRIGGER interruption BEFORE UPDATE OF secrets ON provider_tokens BEGIN SELECT raise(ABORT, 'cut off'); END`;

describe('procura keys', { concurrency: true }, () => {
  test('a key in the data folder is rotated under load, and then only the new one opens the data', async (t) => {
    const site = await startInstallation(t, { backEnd: 'sqlite' });
    const { procura } = site;
    const file = path.join(procura.dataDir, 'master.key');
    const old = await readFile(file, 'utf8');
    const traffic = await startTraffic(t, site);

    assert.equal((await procura.cli(['keys', 'rotate'])).old_key_can_go, true);
    await procura.cli(['keys', 'retire']);

    await traffic.flows();
    await traffic.assertNothingLost();
    assert.ok(!(await readFile(file, 'utf8')).includes(old.trim()));
    assert.equal((await stat(file)).mode & 0o777, 0o600);
    await assert.rejects(procura.restart({ master_key: old }), /master_key is another key/);
    await procura.start({ master_key: undefined });
    assert.equal((await site.forceRefresh()).status, 200);
  });

  test('a key in a setting is rotated under two nodes that were started with the old one', async (t) => {
    const site = await startInstallation(t, { backEnd: 'postgres' });
    const { procura } = site;
    const other = await procura.secondNode();
    const { master_key: fresh } = await procura.cli(['keys', 'generate']);
    const both = { settings: { master_key: `${fresh},${procura.settings.master_key}` } };
    const traffic = await startTraffic(t, site, [procura, other]);

    assert.equal((await procura.cli(['keys', 'rotate'], both)).old_key_can_go, true);
    await procura.cli(['keys', 'retire'], both);

    await traffic.flows();
    await traffic.assertNothingLost({ node: other });
    await procura.restart({ master_key: fresh });
    assert.equal((await site.forceRefresh()).status, 200);
  });

  test('an interrupted rotation keeps both keys, and is finished by running it again', async (t) => {
    const site = await startInstallation(t, { backEnd: 'sqlite' });
    const { procura } = site;
    await execute(procura, BREAK_OFF_AT_THE_TOKENS);
    assert.equal((await procura.run(['keys', 'rotate'])).code, 1);
    await execute(procura, 'DROP TRIGGER interruption');

    const halfway = await procura.cli(['keys', 'status']);
    assert.deepEqual(halfway.master_keys.map(({ rows }) => rows > 0), [true, true]);
    assert.match((await procura.run(['keys', 'retire'])).stderr, /still seals \d+ rows; run `procura keys rotate`/);
    await procura.restart();
    assert.equal((await site.readNotes()).status, 200);

    assert.equal((await procura.cli(['keys', 'rotate'])).old_key_can_go, true);
    const { master_keys } = await procura.cli(['keys', 'retire']);
    assert.deepEqual(master_keys.map(({ id }) => id), [halfway.master_keys[0].id]);
    assert.equal((await site.forceRefresh()).status, 200);
  });

  test('with no new key at the front of the setting, rotate says what to do', async (t) => {
    const procura = await prepareProcura({ backEnd: 'postgres' });
    t.after(() => procura.close());
    await procura.cli(['keys', 'status']);
    const { master_key: old } = procura.settings;
    const { master_key: fresh } = await procura.cli(['keys', 'generate']);

    for (const master_key of [old, `${old},${fresh}`]) {
      const { code, stderr } = await procura.run(['keys', 'rotate'], { settings: { master_key } });

      assert.equal(code, 1);
      assert.match(stderr, /a new key, a comma, and the old key/);
    }
  });
});
