// A bounded load on an installation, which remembers what was acknowledged so that it can be checked after a fault.
// Each round reads notes through the proxy, adds a group, or has a token issued, used and revoked.
//
//   const traffic = await startTraffic(t, site);       // see installation.mjs
//   ...the fault, and the recovery...
//   await traffic.flows();
//   await traffic.assertNothingLost();

import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { setTimeout as pause } from 'node:timers/promises';
import { until } from './until.mjs';

const PACE_MS = 15;
const ROUNDS_THAT_SHOW_FLOW = 5;

export async function startTraffic(t, site, nodes = [site.procura]) {
  const traffic = new Traffic(site, nodes);
  t.signal.addEventListener('abort', () => traffic.stop());
  await traffic.flows();
  return traffic;
}

class Traffic {
  /** What was acknowledged. */
  reads = [];
  groups = [];
  revoked = [];
  /** The status of each reply that was not a success, or 'no reply'. */
  failures = new Set();
  #site;
  #lanes;
  #isStopped = false;

  constructor(site, nodes) {
    this.#site = site;
    const rounds = [this.#read, this.#addGroup, this.#revoke];
    this.#lanes = nodes.flatMap((node) => rounds.map((round) => this.#repeat(() => round.call(this, node))));
  }

  /** Waits until every kind of round has succeeded several more times. */
  async flows() {
    const goals = [this.reads, this.groups, this.revoked].map((done) => [done, done.length + ROUNDS_THAT_SHOW_FLOW]);
    await until('traffic flows', () => goals.every(([done, goal]) => done.length >= goal));
  }

  async stop() {
    this.#isStopped = true;
    await Promise.all(this.#lanes);
  }

  /** Stops, and checks what `node` knows. The only failures that may have been seen are `tolerating`. */
  async assertNothingLost({ node = this.#site.procura, tolerating = [] } = {}) {
    await this.stop();
    const { token, basic } = this.#site;
    assert.deepEqual([...this.failures.difference(new Set(tolerating))], [], 'unexpected failures');

    const stored = (await node.call('/api/groups', { token })).json.map(({ name }) => name);
    assert.deepEqual(this.groups.filter((name) => !stored.includes(name)), [], 'groups were lost');
    for (const revoked of this.revoked) {
      const { json } = await node.call('/oauth/introspect', { basic, form: { token: revoked } });
      assert.deepEqual(json, { active: false }, 'a revoked token came back');
    }
    assert.equal((await this.#site.forceRefresh({ node })).status, 200, 'the connection was lost');
    assert.equal((await this.#site.readNotes({ node })).status, 200);
  }

  async #repeat(round) {
    while (!this.#isStopped) {
      await round().catch((failure) => this.failures.add(failure.status ?? 'no reply'));
      await pause(PACE_MS);
    }
  }

  async #read(node) {
    const reply = await succeed(this.#site.readNotes({ node }));
    this.reads.push(reply.status);
  }

  async #addGroup(node) {
    const name = `group-${randomBytes(6).toString('hex')}`;
    await succeed(node.call('/api/groups', { token: this.#site.token, json: { name } }));
    this.groups.push(name);
  }

  async #revoke(node) {
    const post = (endpoint, form) => succeed(node.call(`/oauth/${endpoint}`, { basic: this.#site.basic, form }));
    const token = (await post('token', { grant_type: 'client_credentials' })).json.access_token;
    if (!(await post('introspect', { token })).json.active) this.failures.add('a new token was not active');
    await post('revoke', { token });
    this.revoked.push(token);
  }
}

async function succeed(call) {
  const reply = await call;
  if (reply.status >= 300) throw Object.assign(new Error('Refused'), { status: reply.status });
  return reply;
}
