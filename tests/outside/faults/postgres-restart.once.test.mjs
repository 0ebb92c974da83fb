// PostgreSQL crashes and comes back, and the nodes carry on without a restart.

import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { outcome, startInstallation } from '../harness/installation.mjs';
import { startPostgres } from '../harness/postgres.mjs';
import { execute } from '../harness/sql.mjs';
import { startTraffic } from '../harness/traffic.mjs';
import { until } from '../harness/until.mjs';

let postgres, site, first, second;

before(async () => {
  postgres = await startPostgres();
  const settings = { ...(await postgres.createDatabase()), 'limits.refresh': 'off' };
  site = await startInstallation(undefined, { backEnd: 'sqlite', settings });
  first = site.procura;
  second = await first.secondNode();
});

after(() => Promise.all([site?.close(), postgres?.close()]));

test('an outage under load gives 503 and fails the readiness probe, and loses nothing', async (t) => {
  const traffic = await startTraffic(t, site, [first, second]);

  await postgres.crash();
  await until('the node is not ready', async () => (await first.call('/readyz')).status === 503);
  assert.equal((await first.call('/healthz')).status, 200);
  await postgres.start();
  await bothAreReady();
  await traffic.flows();

  await traffic.assertNothingLost({ node: second, tolerating: [503] });
});

test('a token that the provider rotated during an outage is saved afterwards', async (t) => {
  const { acme } = site;
  const traffic = await startTraffic(t, site, [second]);
  const refreshesBefore = acme.count('refresh');

  const { reply } = await rotateAndCrash(first);
  await postgres.start();
  await reply;
  await until('the new token is in use', () => usesNewestToken(second));

  assert.equal(acme.count('refresh'), refreshesBefore + 1);
  await traffic.assertNothingLost({ tolerating: [503] });
});

test('after an outage that outlasts the lease, no other node replays the spent refresh token', async (t) => {
  const { acme } = site;
  const refreshesBefore = acme.count('refresh');
  const { reply } = await rotateAndCrash(first);

  process.kill(first.pid, 'SIGSTOP');
  t.after(() => process.kill(first.pid, 'SIGCONT'));
  await postgres.start();
  await execute(first, 'UPDATE provider_tokens SET leased_until = issued_at');
  await until('the other node is back', async () => (await site.readNotes({ node: second })).status === 200);
  const rival = site.forceRefresh({ node: second });
  process.kill(first.pid, 'SIGCONT');

  await reply;
  assert.equal(outcome(await rival), '200');
  const sent = acme.requests.refresh.slice(refreshesBefore).map(({ form }) => form.refresh_token);
  assert.equal(new Set(sent).size, sent.length, 'a refresh token was sent twice');
});

/** Has the provider rotate its token for `node` just after PostgreSQL has gone. */
async function rotateAndCrash(node) {
  await bothAreReady();
  const held = site.acme.hold('refresh');
  const tokensBefore = site.acme.tokens.length;
  const reply = site.forceRefresh({ node });
  await held.arrived;
  await postgres.crash();
  const logged = node.stderr.length;
  held.release();
  await until('the save has failed', () => node.stderr.includes('cannot save the result of a refresh', logged));
  assert.equal(site.acme.tokens.length, tokensBefore + 2);
  return { reply };
}

async function usesNewestToken(node) {
  await site.readNotes({ node });
  return site.acme.requests.api.at(-1).headers.authorization === `Bearer ${site.acme.accessToken}`;
}

function bothAreReady() {
  const isReady = async (node) => (await node.call('/readyz')).status === 200;
  return until('both nodes are ready', async () => (await isReady(first)) && isReady(second));
}
