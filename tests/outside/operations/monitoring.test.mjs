// Probes, metrics and logs.

import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { call } from '../harness/call.mjs';
import { startInstallation } from '../harness/installation.mjs';
import { freePort } from '../harness/site.mjs';
import { until } from '../harness/until.mjs';

let site, procura, metricsUrl;

before(async () => {
  const address = `127.0.0.1:${await freePort()}`;
  const settings = { 'metrics.listen': address, 'log.format': 'json', 'log.level': 'debug' };
  site = await startInstallation(undefined, { settings });
  procura = site.procura;
  metricsUrl = `http://${address}/metrics`;
});

after(() => site?.close());

test('both probes answer without a token', async () => {
  for (const probe of ['/healthz', '/readyz']) {
    const { status, json } = await procura.call(probe);
    assert.deepEqual({ status, json }, { status: 200, json: { status: 'ok' } });
  }
});

test('metrics have a listener of their own, which serves nothing else', async () => {
  assert.equal((await procura.call('/metrics')).status, 404);
  assert.equal((await call(new URL('/sign-in', metricsUrl))).status, 404);

  const { headers, text } = await call(metricsUrl);

  assert.match(headers.get('content-type'), /^application\/openmetrics-text/);
  assert.ok(text.endsWith('# EOF\n'));
});

test('metrics count calls, refusals and refreshes', async () => {
  await site.readNotes();
  await site.readNotes();
  await site.readNotes({ credentialId: 'cred_unknown' });
  await site.forceRefresh();

  const series = await scrape();

  assert.equal(series['procura_requests_total{area="proxy",status="2xx"}'], 2);
  assert.equal(series['procura_request_duration_seconds_count{area="proxy"}'], 3);
  assert.equal(series['procura_proxy_refusals_total{code="CREDENTIAL_NOT_FOUND"}'], 1);
  assert.equal(series['procura_provider_refreshes_total{outcome="refreshed"}'], 1);
});

test('new paths, credentials and client ids make no new series', async () => {
  const wander = (name) =>
    Promise.all([
      procura.call(`/${name}`),
      procura.call(`/api/${name}`),
      procura.call('/oauth/token', { form: { grant_type: name, client_id: name } }),
      procura.proxy(site.credentialId, `/notes/${name}`, { token: site.token }),
      site.readNotes({ credentialId: `cred_${name}` }),
    ]);
  await wander('first');
  const seriesBefore = Object.keys(await scrape());

  for (let index = 0; index < 10; index += 1) await wander(`other${index}`);

  assert.deepEqual(Object.keys(await scrape()).sort(), seriesBefore.sort());
});

test('a log line is a JSON object with the id that the caller was given', async () => {
  const { headers } = await procura.call('/api/groups', { token: site.token });

  const { timestamp, ms, request_id, ...line } = await lineOf(headers.get('procura-request-id'));

  assert.deepEqual(line, { level: 'INFO', method: 'GET', path: '/api/groups', status: 200, area: 'api' });
  assert.deepEqual([Date.parse(timestamp) > 0, typeof ms], [true, 'number']);
  assert.match(request_id, /^[0-9a-f]{16}$/);
});

test('a text log has that id too', async (t) => {
  const other = await startInstallation(t, { settings: { 'log.format': 'text' } });
  other.acme.next('refresh', { status: 503 });

  const { headers } = await other.forceRefresh();

  const line = new RegExp(`a refresh failed .* request_id=${headers.get('procura-request-id')}$`, 'm');
  await until('the failure is logged under the id', () => line.test(other.procura.stderr));
});

test('a failed refresh is logged under the id of the request that caused it', async () => {
  site.acme.next('refresh', { status: 503 });

  const { headers } = await site.forceRefresh();

  const { level, message, connector, outcome } = await lineOf(headers.get('procura-request-id'));
  assert.deepEqual([level, message, connector, outcome], ['WARN', 'a refresh failed', 'acme', 'transient']);
});

test('even at the debug level the log is all JSON, and holds no secret', async () => {
  const { acme, app, user, token, refreshToken } = site;
  await procura.stop();

  assert.equal(logLines().at(-1).message, 'stopped');
  const secrets = [...acme.tokens, acme.client.clientSecret, app.clientSecret, user.password, token, refreshToken];
  assert.equal(secrets.filter((secret) => procura.output.includes(secret)).length, 0);
});

async function scrape() {
  const samples = (await call(metricsUrl)).text.split('\n').filter((line) => /^\w/.test(line));
  return Object.fromEntries(samples.map((line) => line.split(' ')).map(([name, value]) => [name, Number(value)]));
}

function logLines() {
  return procura.stderr.split('\n').slice(0, -1).map((line) => JSON.parse(line));
}

function lineOf(id) {
  return until('the request is logged', () => logLines().find((line) => line.request_id === id));
}
