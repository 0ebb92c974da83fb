// Several nodes that share one PostgreSQL and nothing else.

import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { NOTES } from '../harness/acme.mjs';
import { Balancer } from '../harness/balancer.mjs';
import { outcome, startInstallation } from '../harness/installation.mjs';
import { prepareProcura } from '../harness/procura.mjs';
import { startSite } from '../harness/site.mjs';
import { select } from '../harness/sql.mjs';
import { until } from '../harness/until.mjs';

let site, first, second;

before(async () => {
  site = await startInstallation(undefined, { backEnd: 'postgres', settings: { 'limits.refresh': 'off' } });
  first = site.procura;
  second = await first.secondNode();
});

after(() => site?.close());

test('nodes that start together on an empty database agree on one set of keys', async (t) => {
  const procura = await prepareProcura({ backEnd: 'postgres' });
  t.after(() => procura.close());

  const nodes = await Promise.all([procura.start(), procura.secondNode(), procura.secondNode()]);

  const keySets = await Promise.all(nodes.map(async (node) => (await node.call('/.well-known/jwks.json')).json));
  assert.deepEqual(keySets[0].keys.map(({ alg }) => alg).sort(), ['ES256', 'RS256']);
  assert.deepEqual(keySets, [keySets[0], keySets[0], keySets[0]]);
  assert.equal((await procura.cli(['keys', 'status'])).master_keys.length, 1);
});

test('sign-in, connect and a proxied call work with each step on the other node', async () => {
  const balancer = new Balancer(first.url, [first, second]);
  const agent = balancer.agent({ user: await first.addUser() });
  site.acme.switchAccount();

  const { access_token: token } = await agent.signIn(site.app);
  const { credential_id } = await agent.connect(site.app, 'acme', { scopes: ['notes.read'] });

  for (const node of [first, second]) {
    assert.deepEqual((await node.proxy(credential_id, '/notes', { token })).json, NOTES);
  }
});

test('a device login works with each step on the other node', async () => {
  const balancer = new Balancer(first.url, [first, second]);
  const { basic, user } = site;

  const { json: device } = await balancer.call('/oauth/device/code', { basic, form: { scope: 'openid' } });
  await balancer.agent({ user }).answerDevice(device);
  const form = { grant_type: 'urn:ietf:params:oauth:grant-type:device_code', device_code: device.device_code };
  const { json: tokens } = await balancer.call('/oauth/token', { basic, form });

  assert.equal((await balancer.call('/oauth/userinfo', { token: tokens.access_token })).json.sub, user.id);
});

test('a code that is sent to both nodes at once is redeemed once', async () => {
  const { code, verifier } = await site.agent.authorize(site.app);
  const form = { grant_type: 'authorization_code', code, code_verifier: verifier, redirect_uri: site.app.redirectUri };

  const redeem = (node) => node.call('/oauth/token', { basic: site.basic, form });
  const replies = await Promise.all([first, second].map(redeem));

  assert.deepEqual(replies.map(({ status }) => status).sort(), [200, 400]);
});

test('a token that is revoked on one node stops working on the other within a second', async () => {
  const { access_token: token } = await site.signIn();
  assert.equal((await site.readNotes({ node: second, token })).status, 200);

  await first.call('/oauth/revoke', { basic: site.basic, form: { token } });

  assert.equal((await site.readNotes({ node: first, token })).status, 401);
  assert.equal((await firstRefusal(() => site.readNotes({ node: second, token }))).status, 401);
});

test('a grant that is revoked on one node stops working on the other within a second', async () => {
  const credentialId = await site.connect();
  assert.equal((await site.readNotes({ node: second, credentialId })).status, 200);

  await revokeGrant(first, credentialId);

  const refusal = await firstRefusal(() => site.readNotes({ node: second, credentialId }));
  assert.equal(outcome(refusal), '404 CREDENTIAL_NOT_FOUND');
});

test('callers on both nodes cause one refresh of a single-use refresh token, and none fails', async () => {
  const { acme } = site;
  const credentialId = await site.connect();
  const [refreshesBefore, callsBefore] = [acme.count('refresh'), acme.count('api')];
  acme.expireAccessTokens();
  const held = acme.hold('refresh');

  const calls = times(40, (index) => site.readNotes({ node: [first, second][index % 2], credentialId }));
  await until('Acme has rejected every call', () => acme.count('api') === callsBefore + 40);
  held.release();

  assert.deepEqual((await calls).map(outcome), Array(40).fill('200'));
  assert.equal(acme.count('refresh'), refreshesBefore + 1);
});

test('a forced refresh reaches the provider even just after one on the other node', async () => {
  const credentialId = await site.connect();
  const refreshesBefore = site.acme.count('refresh');

  for (const node of [first, second, first, second, first, second]) {
    assert.equal((await site.forceRefresh({ node, credentialId })).status, 200);
  }

  assert.equal(site.acme.count('refresh'), refreshesBefore + 6);
});

test('each webhook is sent by one node', async (t) => {
  const credentials = [];
  while (credentials.length < 6) credentials.push(await site.connect());
  const inbox = [];
  const slowReply = () => new Promise((resolve) => setTimeout(resolve, 300, { status: 204 }));
  const receiver = await startSite(({ json }) => inbox.push(json.data.credential_id) && slowReply());
  t.after(() => receiver.close());
  await first.cli(['app', 'set', site.app.clientId, '--webhook-url', receiver.url]);

  await Promise.all(credentials.map((id, index) => revokeGrant([first, second][index % 2], id)));
  const deliveries = () => select(first, 'SELECT attempts FROM deliveries WHERE delivered_at IS NOT NULL');
  await until('all are delivered', async () => (await deliveries()).length === 6);

  assert.deepEqual(inbox.sort(), credentials.sort());
  assert.deepEqual(await deliveries(), Array(6).fill({ attempts: 1 }));
});

async function revokeGrant(node, credentialId) {
  const grant = `/api/credentials/connections/${credentialId}/grants/${site.app.clientId}`;
  assert.equal((await node.call(grant, { method: 'DELETE', token: site.token })).status, 204);
}

/**
 * Repeats a call until it is refused. None that is sent more than a second from now may succeed.
 * A stall of the machine holds up the node too, so no round counts for more than a tenth of that second.
 */
function firstRefusal(call) {
  let [elapsed, last] = [0, performance.now()];
  return until('the call is refused', async () => {
    const now = performance.now();
    elapsed += Math.min(now - last, 100);
    last = now;
    const reply = await call();
    assert.ok(!(elapsed > 1000 && reply.status === 200), 'it still worked after a second');
    return reply.status !== 200 && reply;
  });
}

function times(count, call) {
  return Promise.all(Array.from({ length: count }, (_, index) => call(index)));
}
