// Rate limits hold for a cluster as a whole, and cost far less than a database write for each call.

import assert from 'node:assert/strict';
import { test } from 'node:test';
import { outcome, startInstallation } from '../harness/installation.mjs';
import { execute, select } from '../harness/sql.mjs';

const PER_MINUTE = 500;

const COUNT_BUDGET_WRITES = `
  CREATE SEQUENCE budget_writes;
  CREATE FUNCTION count_write() RETURNS trigger LANGUAGE plpgsql
    AS $$ BEGIN PERFORM nextval('budget_writes'); RETURN NEW; END $$;
  CREATE TRIGGER counted AFTER INSERT OR UPDATE ON budgets FOR EACH ROW EXECUTE FUNCTION count_write();`;

test('three nodes together keep to one limit within 20%, with a write for every ten calls', async (t) => {
  const site = await startInstallation(t, { backEnd: 'postgres', settings: { 'limits.proxy': `${PER_MINUTE}/min` } });
  const nodes = await Promise.all([site.procura, site.procura.secondNode(), site.procura.secondNode()]);
  await execute(site.procura, COUNT_BUDGET_WRITES);
  const started = Date.now();

  const lanes = await Promise.all([...nodes, ...nodes].map((node) => callUntilRefused(() => site.readNotes({ node }))));

  const admitted = lanes.reduce((sum, lane) => sum + lane.admitted, 0);
  const earned = PER_MINUTE * (1 + (Date.now() - started) / 60_000);
  assert.ok(admitted >= PER_MINUTE * 0.8 && admitted <= earned * 1.2, `${admitted} calls were admitted`);
  assert.deepEqual(lanes.map(({ refusal }) => outcome(refusal)), Array(6).fill('429 RATE_LIMITED'));
  const [{ writes }] = await select(site.procura, 'SELECT last_value AS writes FROM budget_writes');
  assert.ok(writes <= admitted / 10 + nodes.length, `${writes} writes for ${admitted} calls`);
});

async function callUntilRefused(call) {
  for (let admitted = 0; admitted < PER_MINUTE * 3; admitted += 1) {
    const reply = await call();
    if (reply.status !== 200) return { admitted, refusal: reply };
  }
  throw new Error('No call was refused');
}
