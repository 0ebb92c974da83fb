// Webhooks: what is sent and when, how it is signed, and what happens when it cannot be delivered.

import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { Webhook } from 'standardwebhooks';
import { startSite } from '../harness/site.mjs';
import { until } from '../harness/until.mjs';
import { refusal, startPlatform } from './platform.mjs';

const [READ, WRITE] = ['notes.read', 'notes.write'];
const ACCEPT = () => ({ status: 204 });
const FAIL = () => ({ status: 503 });
const HANG = () => undefined;

let platform, procura, owner;

before(async () => {
  platform = await startPlatform({ settings: { 'outbound.allow': '127.0.0.1/32', 'outbound.request_timeout': '5m' } });
  ({ procura } = platform);
  owner = await platform.addDeveloper();
});

after(() => platform?.close());

/** An app with a webhook endpoint of its own, which replies by `answer`. */
async function listeningApp(t, { answer = ACCEPT, host } = {}) {
  const endpoint = { answer, requests: [] };
  const site = await startSite((request) => (endpoint.requests.push(request), endpoint.answer()), { host });
  t.after(() => site.close());
  const app = await owner.addApp({ webhook_url: `${site.url}/hooks` });
  let seen = 0;

  return Object.assign(endpoint, {
    app,
    url: site.url,
    verify: ({ text, headers }, secret = app.webhookSecret) => new Webhook(secret).verify(text, headers),
    arrival: (nth) => until(`delivery ${nth} arrives`, () => endpoint.requests[nth - 1]),
    deliveries: async () => (await owner.api('GET', `${app.path}/deliveries`)).json.items,
    latest: (what, check) => until(what, async () => (await endpoint.deliveries()).slice(0, 1).find(check)),

    /** The verified events since the last call, as the `data` of each type. None may hold a token. */
    async news() {
      const { length } = await endpoint.deliveries();
      if (length > 0) await endpoint.arrival(length);
      const requests = endpoint.requests.slice(seen, (seen = length));
      const sent = JSON.stringify(requests.map(({ text, headers }) => [text, headers]));
      const secrets = [...platform.acme.tokens, ...platform.zeta.tokens, app.clientSecret, app.webhookSecret, 'eyJ0'];
      assert.ok(!secrets.some((secret) => sent.includes(secret)), 'a webhook holds a secret');
      const events = requests.map((request) => endpoint.verify(request));
      const byType = Object.fromEntries(events.map(({ type, data }) => [type, data]));
      assert.equal(Object.keys(byType).length, events.length, 'an event was sent twice');
      return byType;
    },
  });
}

const signIn = (app, scopes = ['openid']) => owner.agent.authorize(app, owner.user, { scopes });

describe('webhooks', { concurrency: true }, () => {
  test('a consent is created, widened and revoked', async (t) => {
    const { app, news } = await listeningApp(t);
    const about = (...scopes) => ({ user_id: owner.user.id, scopes });

    await signIn(app);
    await signIn(app, ['openid', 'email']);
    await owner.api('DELETE', `/api/consents/${app.clientId}`);

    assert.deepEqual(await news(), {
      'consent.created': about('openid'),
      'consent.scopes_changed': about('openid', 'email'),
      'consent.revoked': about('openid', 'email'),
    });
  });

  test('a grant is created, widened and revoked, and other apps hear nothing of it', async (t) => {
    const [{ app, news }, bystander] = [await listeningApp(t), await listeningApp(t)];
    const { agent, user } = await platform.addDeveloper();
    const { credential_id } = await agent.connect(bystander.app, 'acme', { scopes: [READ] });
    const about = (...scopes) => ({ user_id: user.id, credential_id, provider: 'acme', scopes });
    await bystander.news();

    await agent.connect(app, 'acme', { scopes: [READ] });
    assert.deepEqual((await news())['grant.created'], about(READ));

    await agent.connect(app, 'acme', { scopes: [WRITE] });
    const grant = `/api/credentials/connections/${credential_id}/grants/${app.clientId}`;
    await agent.call(grant, { method: 'DELETE', headers: { 'sec-fetch-site': 'same-origin' } });

    assert.deepEqual(await news(), { 'grant.scopes_changed': about(READ, WRITE), 'grant.revoked': about(READ, WRITE) });
    assert.deepEqual(await bystander.news(), {});
  });

  test("a user's credential expires, recovers and is deleted", async (t) => {
    const { app, news } = await listeningApp(t);
    const person = await platform.addDeveloper();
    const connect = () => person.agent.connect(app, 'zeta', { scopes: [READ] });
    const { credential_id } = await connect();
    const { access_token: token } = await person.agent.signIn(app);
    const data = { user_id: person.user.id, credential_id, provider: 'zeta', scopes: [READ] };
    await news();

    platform.zeta.killGrants();
    await procura.proxy(credential_id, '/notes', { token });
    assert.deepEqual(await news(), { 'credential.expired': data });

    await connect();
    assert.deepEqual((await news())['credential.recovered'], data);

    await person.api('DELETE', `/api/credentials/connections/${credential_id}`);
    assert.deepEqual(await news(), { 'credential.revoked': data, 'grant.revoked': data });
  });

  test("an app's own connector is created, given other scopes and disconnected", async (t) => {
    const { app, news } = await listeningApp(t);

    const connector = await owner.authorize(app, 'acmenotes', [READ]);
    await owner.authorize(app, 'acmenotes', [WRITE]);
    await owner.disconnect(connector);

    const { credential_id, integration_type } = connector;
    const subject = { user_id: owner.user.id, credential_id, provider: 'acme', integration_type };
    const about = (...scopes) => ({ ...subject, scopes });
    assert.deepEqual(await news(), {
      'credential.created': about(READ),
      'credential.scopes_changed': about(WRITE),
      'credential.revoked': about(WRITE),
    });
  });

  test('a failed delivery is tried again with the same id and body', async (t) => {
    const endpoint = await listeningApp(t, { answer: FAIL });

    await signIn(endpoint.app);
    const first = await endpoint.arrival(1);
    endpoint.answer = ACCEPT;

    const { id, attempts, last_result } = await endpoint.latest('it is delivered', (it) => it.status === 'delivered');
    const last = endpoint.requests.at(-1);
    assert.deepEqual([attempts, last_result], [endpoint.requests.length, 'HTTP 204']);
    assert.deepEqual([first.headers['webhook-id'], last.headers['webhook-id']], [id, id]);
    assert.deepEqual(endpoint.verify(last), endpoint.verify(first));
  });

  test('the portal resends a delivery, signed with the secret of today', async (t) => {
    const endpoint = await listeningApp(t);
    await signIn(endpoint.app);
    const { id } = await endpoint.latest('it is delivered', (it) => it.status === 'delivered');
    const { webhook_secret } = (await owner.api('POST', `${endpoint.app.path}/webhook-secret`)).json;

    await owner.agent.submit(await owner.agent.visit(`/apps/${endpoint.app.clientId}/webhooks`), { action: 'resend' });

    const again = await endpoint.arrival(2);
    assert.equal(again.headers['webhook-id'], id);
    assert.equal(endpoint.verify(again, webhook_secret).type, 'consent.created');
    assert.throws(() => endpoint.verify(again), /No matching signature/);
  });

  test('the API resends a delivery of that app only', async (t) => {
    const endpoint = await listeningApp(t);
    await signIn(endpoint.app);
    const { id } = await endpoint.latest('it is delivered', (it) => it.status === 'delivered');
    const resend = (app) => owner.api('POST', `${app.path}/deliveries/${id}/resend`);

    assert.deepEqual(refusal(await resend(await owner.addApp())), [404, 'NOT_FOUND']);
    await resend(endpoint.app);

    assert.equal((await endpoint.arrival(2)).headers['webhook-id'], id);
  });

  test("an endpoint that never answers delays no other app's", async (t) => {
    const [dead, live] = [await listeningApp(t, { answer: HANG }), await listeningApp(t)];
    await signIn(dead.app);
    await dead.arrival(1);

    await signIn(live.app);

    assert.deepEqual(Object.keys(await live.news()), ['consent.created']);
    assert.equal((await dead.deliveries())[0].last_result, null);
  });

  test('the address guard stops a delivery to an address that is not allowed', async (t) => {
    const endpoint = await listeningApp(t, { host: '127.0.0.2' });

    await signIn(endpoint.app);

    const { last_result } = await endpoint.latest('it is tried', (it) => it.last_result);
    assert.equal(last_result, '127.0.0.2 is a private or reserved address, and outbound.allow does not list it');
    assert.deepEqual(endpoint.requests, []);
  });

  test('a redirect is a failure, and is not followed', async (t) => {
    const elsewhere = await listeningApp(t);
    const endpoint = await listeningApp(t, { answer: () => ({ status: 307, redirect: elsewhere.url }) });

    await signIn(endpoint.app);

    const { status, last_result } = await endpoint.latest('it is tried', (it) => it.last_result);
    assert.deepEqual([status, last_result, elsewhere.requests], ['pending', 'HTTP 307', []]);
  });
});

test('a credential expires when a token that cannot be refreshed runs out', async (t) => {
  const { app, news } = await listeningApp(t);
  Object.assign(platform.zeta, { issuesRefreshTokens: false, expiresIn: 1 });
  await owner.authorize(app, 'zetanotes', [READ]);

  await until('the proxy refuses it', async () => (await app.proxy('zetanotes', '/notes')).status === 409);

  const heard = {};
  await until('the app is told', async () => Object.assign(heard, await news())['credential.expired']);
});

test('a delivery that was queued before a crash is made and verifies after the restart', async (t) => {
  // An attempt that the crash cuts short is made again after twice this timeout.
  await procura.restart({ 'outbound.request_timeout': '5s' });
  const endpoint = await listeningApp(t, { answer: FAIL });
  await signIn(endpoint.app);
  await endpoint.latest('it has failed once', (it) => it.last_result);

  await procura.kill();
  endpoint.requests.length = 0;
  endpoint.answer = ACCEPT;
  await procura.start();
  const [{ id }] = await endpoint.deliveries();

  const request = await endpoint.arrival(1);
  const { type, timestamp, data } = endpoint.verify(request);
  assert.deepEqual([request.headers['webhook-id'], type, data.user_id], [id, 'consent.created', owner.user.id]);
  assert.match(timestamp, /^\d{4}-\d\d-\d\dT[\d:.]+Z$/);
});
