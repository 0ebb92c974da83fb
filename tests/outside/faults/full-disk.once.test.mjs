// SQLite cannot write. A limit of zero on the size of the server's files stands in for a full disk.

import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { after, before, describe, test } from 'node:test';
import { promisify } from 'node:util';
import { outcome, startInstallation } from '../harness/installation.mjs';
import { select } from '../harness/sql.mjs';
import { startTraffic } from '../harness/traffic.mjs';
import { until } from '../harness/until.mjs';

let folder;

// The signal that comes with a refused write would end the server, which a full disk does not.
before(async () => {
  folder = await mkdtemp(path.join(tmpdir(), 'procura-launcher-'));
  const script = `#!/bin/sh\ntrap '' XFSZ\nexec '${path.resolve(process.env.PROCURA_BIN)}' "$@"\n`;
  process.env.PROCURA_BIN = path.join(folder, 'procura');
  await writeFile(process.env.PROCURA_BIN, script, { mode: 0o755 });
});

after(() => rm(folder, { recursive: true }));

describe('on a full disk', { concurrency: true }, () => {
  test('writes get 503 while proxied calls go on, and their audit records are written later', async (t) => {
    const site = await startInstallation(t, { backEnd: 'sqlite' });
    const { procura, token } = site;
    const traffic = await startTraffic(t, site);

    await limitFileSize(procura, 0);
    const write = await procura.call('/api/groups', { token, json: { name: 'refused' } });
    await until('the audit log has failed', () => procura.stderr.includes('cannot write the audit log'));
    const read = await site.readNotes();
    await limitFileSize(procura, 'unlimited');
    await traffic.flows();

    assert.deepEqual([write.status, write.json.code, read.status], [503, 'UNAVAILABLE', 200]);
    await traffic.assertNothingLost({ tolerating: [503] });
    await procura.stop();
    assert.deepEqual(await select(procura, "SELECT name FROM user_groups WHERE name = 'refused'"), []);
    assert.equal((await select(procura, 'SELECT id FROM proxy_calls')).length, traffic.reads.length + 2);
  });

  test('a rotated token is not used until it is saved, and is saved once there is room', async (t) => {
    const site = await startInstallation(t, { backEnd: 'sqlite' });
    const { procura, acme } = site;
    const held = acme.hold('refresh');
    acme.expireAccessTokens();

    const call = site.readNotes();
    await held.arrived;
    await limitFileSize(procura, 0);
    held.release();
    await until('the save has failed', () => procura.stderr.includes('cannot save the result of a refresh'));
    assert.equal(acme.count('api'), 1);
    await limitFileSize(procura, 'unlimited');

    assert.equal(outcome(await call), '200');
    await procura.restart();
    assert.equal(outcome(await site.forceRefresh()), '200');
  });
});

function limitFileSize({ pid }, bytes) {
  return promisify(execFile)('prlimit', [`--pid=${pid}`, `--fsize=${bytes}:`]);
}
