// Every connection of the pool is stuck behind a lock.

import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { outcome, startInstallation } from '../harness/installation.mjs';
import { holdTable, select } from '../harness/sql.mjs';
import { startTraffic } from '../harness/traffic.mjs';
import { until } from '../harness/until.mjs';

const WAITING = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'";

describe('with no free connection', { concurrency: true }, () => {
  test('an exhausted pool gives 503 and never 401, while cached calls go on', async (t) => {
    const site = await startInstallation(t, { backEnd: 'postgres', settings: { database_pool: 2 } });
    const { procura, basic } = site;
    const { access_token: unseen, refresh_token } = await site.signIn();
    const traffic = await startTraffic(t, site, [procura, procura]);
    const release = await exhaustPool(t, site);

    const [proxied, userinfo, refreshed, cached, ready] = await Promise.all([
      site.readNotes({ token: unseen }),
      procura.call('/oauth/userinfo', { token: unseen }),
      procura.call('/oauth/token', { basic, form: { grant_type: 'refresh_token', refresh_token } }),
      site.readNotes(),
      procura.call('/readyz'),
    ]);
    await release();

    assert.equal(outcome(proxied), '503 UNAVAILABLE');
    assert.deepEqual([userinfo.status, refreshed.status, refreshed.json.error], [503, 503, 'temporarily_unavailable']);
    assert.deepEqual([cached.status, ready.status], [200, 200]);
    await until('the log names the setting', () => procura.stderr.includes('database_pool'));
    assert.equal(outcome(await site.readNotes({ token: unseen })), '200');
    await traffic.flows();
    await traffic.assertNothingLost({ tolerating: [503] });
  });

  test('callers under a cluster rate limit do not wait for an exhausted pool one after another', async (t) => {
    const settings = { database_pool: 2, 'limits.proxy': '50/min' };
    const site = await startInstallation(t, { backEnd: 'postgres', settings });
    await site.readNotes();
    await exhaustPool(t, site);

    const signal = AbortSignal.timeout(20_000);
    const replies = await Promise.all(Array.from({ length: 10 }, () => site.readNotes({ signal })));

    assert.deepEqual(replies.filter(({ status }) => status !== 200 && status !== 503), []);
  });
});

async function exhaustPool(t, { procura, token }) {
  const release = await holdTable(procura, 'user_groups');
  t.after(release);
  for (const name of ['one', 'two']) procura.call('/api/groups', { token, json: { name } }).catch(() => {});
  await until('both connections wait', async () => (await select(procura, WAITING)).length === 2);
  return release;
}
