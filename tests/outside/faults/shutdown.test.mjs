// SIGTERM drains calls, finishes refreshes and flushes the audit log.

import assert from 'node:assert/strict';
import { after, afterEach, before, test } from 'node:test';
import { NOTES } from '../harness/acme.mjs';
import { outcome, startInstallation } from '../harness/installation.mjs';
import { select } from '../harness/sql.mjs';
import { startTraffic } from '../harness/traffic.mjs';
import { until } from '../harness/until.mjs';

let site, procura, acme;

before(async () => {
  site = await startInstallation(undefined, { settings: { shutdown_timeout: '10m' } });
  ({ procura, acme } = site);
});

afterEach(async () => {
  await procura.kill();
  await procura.start();
});

after(() => site?.close());

test('every call that was answered under load is in the audit log', { timeout: 60_000 }, async (t) => {
  const traffic = await startTraffic(t, site);

  const { code } = await procura.stop();
  await traffic.stop();

  assert.equal(code, 0);
  assert.equal((await select(procura, 'SELECT id FROM proxy_calls WHERE status = 200')).length, traffic.reads.length);
  await procura.start();
  await traffic.assertNothingLost({ tolerating: ['no reply'] });
});

test('a call that is under way gets its reply', { timeout: 60_000 }, async () => {
  const held = acme.hold('api');
  const call = site.readNotes();
  await held.arrived;

  const { exit } = await beginToStop();
  held.release();

  assert.deepEqual((await call).json, NOTES);
  assert.equal((await exit).code, 0);
});

test('a refresh whose caller has hung up is finished and saved', { timeout: 60_000 }, async () => {
  const held = acme.hold('refresh');
  const caller = new AbortController();
  const call = site.forceRefresh({ signal: caller.signal });
  await held.arrived;
  caller.abort();
  await assert.rejects(call);

  const { exit } = await beginToStop();
  held.release();
  assert.equal((await exit).code, 0);
  await procura.start();

  assert.equal(outcome(await site.forceRefresh()), '200');
});

test('a call that outlasts shutdown_timeout is cut off, and still recorded', { timeout: 60_000 }, async () => {
  await procura.restart({ shutdown_timeout: '1s' });
  const held = acme.hold('api');
  const cutOff = assert.rejects(procura.proxy(site.credentialId, '/notes/endless', { token: site.token }));
  await held.arrived;

  assert.equal((await procura.stop()).code, 0);

  await cutOff;
  assert.equal((await select(procura, "SELECT id FROM proxy_calls WHERE path = '/notes/endless'")).length, 1);
});

/** Sends SIGTERM, and waits until the server takes no new connection. */
async function beginToStop() {
  const exit = procura.stop();
  const probe = () => procura.call('/healthz', { headers: { connection: 'close' } });
  await until('the listener is closed', () => probe().then(() => false, () => true));
  return { exit };
}
