// A server that is killed with SIGKILL in the middle of its writes.

import assert from 'node:assert/strict';
import { describe, test } from 'node:test';
import { outcome, startInstallation } from '../harness/installation.mjs';
import { startTraffic } from '../harness/traffic.mjs';
import { until } from '../harness/until.mjs';

/** A lease lasts four times as long. */
const SHORT_LEASE = { 'outbound.request_timeout': '5s' };

describe('SIGKILL', { concurrency: true }, () => {
  test('kills under load lose nothing acknowledged, bring back nothing revoked, and damage nothing', async (t) => {
    const site = await startInstallation(t);
    const traffic = await startTraffic(t, site, [site.procura, site.procura]);

    for (let kills = 0; kills < 3; kills += 1) {
      await site.procura.kill();
      await site.procura.start();
      await traffic.flows();
    }

    await traffic.assertNothingLost({ tolerating: ['no reply'] });
    assert.deepEqual((await site.procura.cli(['doctor'])).filter(({ level }) => level !== 'ok'), []);
  });

  test('another process takes over the refresh lease of a killed one', async (t) => {
    const site = await startInstallation(t);
    const { acme, procura: survivor } = site;
    const victim = await survivor.secondNode(SHORT_LEASE);
    const traffic = await startTraffic(t, site);
    const held = acme.hold('refresh');

    const unanswered = assert.rejects(site.forceRefresh({ node: victim }));
    await held.arrived;
    await victim.kill();
    await unanswered;
    acme.expireAccessTokens();

    assert.equal(outcome(await firstVerdict(site)), '200');
    assert.equal(acme.count('refresh'), 2);
    await traffic.assertNothingLost({ tolerating: [503] });
  });

  test('a kill between the rotation and the save costs a reconnect, which keeps the id and the grant', async (t) => {
    const site = await startInstallation(t);
    const { acme, agent, app, credentialId } = site;
    const victim = await site.procura.secondNode(SHORT_LEASE);
    acme.next('refresh', (_, rotate) => {
      const reply = rotate();
      return victim.kill().then(() => reply);
    });

    await assert.rejects(site.forceRefresh({ node: victim }));
    acme.expireAccessTokens();

    assert.equal(outcome(await firstVerdict(site)), '409 RECONNECT_REQUIRED');
    const again = await agent.connect(app, 'acme', { scopes: ['notes.write'], connection: credentialId });
    assert.equal(again.credential_id, credentialId);
    assert.equal(outcome(await site.readNotes()), '200');
  });
});

/** The first reply that does not say to try again later. */
function firstVerdict(site) {
  return until('the lease has run out', () => site.readNotes().then((reply) => reply.status !== 503 && reply));
}
