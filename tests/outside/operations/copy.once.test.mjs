// `procura db copy`, from SQLite to PostgreSQL.

import assert from 'node:assert/strict';
import { readFile } from 'node:fs/promises';
import path from 'node:path';
import { after, before, test } from 'node:test';
import { Balancer } from '../harness/balancer.mjs';
import { createDatabase } from '../harness/database.mjs';
import { startInstallation } from '../harness/installation.mjs';
import { execute, select } from '../harness/sql.mjs';
import { startTraffic } from '../harness/traffic.mjs';

const AWKWARD_NAME = `Zoë "O'Brien" \\ 🦊`;

const MANY_CALLS = `
  WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 4500)
  INSERT INTO proxy_calls (at, app_id, method, path, status, duration_ms, request_bytes, response_bytes)
  SELECT unixepoch() * 1000, 'app', 'GET', '/notes/' || n, 200, 1, 0, 0 FROM numbers`;

let site, procura, master_key;

before(async () => {
  site = await startInstallation(undefined, { backEnd: 'sqlite' });
  procura = site.procura;
  master_key = await readFile(path.join(procura.dataDir, 'master.key'), 'utf8');
});

after(() => site?.close());

test('a copy has every row, and a server carries on with it', async (t) => {
  const target = await emptyTarget(t);
  const user = await procura.addUser({ name: AWKWARD_NAME });
  await execute(procura, MANY_CALLS);
  const traffic = await startTraffic(t, site);
  await traffic.stop();
  await procura.stop();

  const copied = await procura.cli(['db', 'copy', '--to', target.settings.database_url]);

  const counts = copied.map(({ table }) => `SELECT '${table}' AS "table", count(*) AS "rows" FROM ${table}`);
  const byTable = (rows) => Object.fromEntries(rows.map(({ table, rows }) => [table, rows]));
  assert.deepEqual(byTable(await select(procura, counts.join(' UNION ALL '))), byTable(copied));
  assert.deepEqual(byTable(await select(target, counts.join(' UNION ALL '))), byTable(copied));

  const node = await procura.secondNode(target.settings);
  await traffic.assertNothingLost({ node });
  assert.ok((await new Balancer(procura.url, [node]).agent({ user }).signIn(site.app)).access_token);
  assert.equal((await node.call(`/api/users/${user.id}`, { token: site.token })).json.name, AWKWARD_NAME);
  const form = { grant_type: 'refresh_token', refresh_token: site.refreshToken };
  assert.equal((await node.call('/oauth/token', { basic: site.basic, form })).status, 200);
  assert.equal((await node.addConnector('another', { provider: 'acme', ...site.acme.client })).id, 2);
  await node.stop();
});

test('a database that holds an installation is not copied over', async (t) => {
  const target = await emptyTarget(t);
  await procura.cli(['user', 'add', 'resident@example.com'], target);

  const { code, stderr } = await procura.run(['db', 'copy', '--to', target.settings.database_url]);

  assert.equal(code, 1);
  assert.match(stderr, /in use by a Procura/);
  assert.deepEqual(await select(target, 'SELECT email FROM users'), [{ email: 'resident@example.com' }]);
});

test('a target that was only checked with doctor still counts as empty', async (t) => {
  const target = await emptyTarget(t);
  await procura.cli(['doctor'], target);

  await procura.cli(['db', 'copy', '--to', target.settings.database_url]);

  assert.deepEqual(await procura.cli(['user', 'list'], target), await procura.cli(['user', 'list']));
});

async function emptyTarget(t) {
  const { settings, drop } = await createDatabase('postgres');
  t.after(drop);
  return { settings: { ...settings, master_key } };
}
