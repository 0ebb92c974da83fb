// Connectors for which the user pastes a key in the connect window.

import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { after, before, test } from 'node:test';
import { startPlatform } from './platform.mjs';

const SID = `AC${'0a'.repeat(16)}`;
const bearer = (key) => ['authorization', `Bearer ${key}`];

// Where each takes calls, and the header in which it wants the key.
const PROVIDERS = {
  openai: { host: 'api.openai.com', path: '/v1/files', header: bearer },
  anthropic: { host: 'api.anthropic.com', path: '/v1/files', header: (key) => ['x-api-key', key] },
  stripe: { host: 'api.stripe.com', path: '/v1/customers', header: bearer },
  sendgrid: { host: 'api.sendgrid.com', path: '/v3/templates', header: bearer },
  resend: { host: 'api.resend.com', path: '/emails', header: bearer },
  twilio: {
    host: 'api.twilio.com',
    path: `/2010-04-01/Accounts/${SID}/Messages.json`,
    header: (key) => ['authorization', `Basic ${btoa(`${SID}:${key}`)}`],
    fields: { 'values.account_sid': SID },
  },
};

let platform, visitor;
before(async () => {
  platform = await startPlatform({ settings: { 'log.level': 'debug' } });
  visitor = platform.visitor;
  for (const key of Object.keys(PROVIDERS)) await platform.procura.addConnector(key, {});
});
after(() => platform?.close());

for (const [name, { path, fields }] of Object.entries(PROVIDERS)) {
  test(`a key for ${name} is sent as it asks, and is never shown`, async () => {
    const { key, headerValue } = serve(name);
    const connection = await visitor.connect(name, { fields: { ...fields, api_key: key } });

    const reply = await connection.call(path);

    assert.equal(reply.status, 200);
    assert.match(reply.json.echo, /^(Bearer |Basic )?\*+$/);
    await visitor.agent.visit('/connections');
    const shown = JSON.stringify([await connection.status(), await connection.entry()]) + everythingShown();
    assert.ok(!shown.includes(key) && !shown.includes(headerValue), 'the key was shown');
  });
}

test('a key that the provider refuses is asked for again, and is not shown back', async () => {
  const { key } = serve('openai');
  const wrong = newKey();

  const again = await visitor.allow(await visitor.open('openai'), { api_key: wrong });

  assert.match(again.text, /OpenAI does not accept this key\./);
  assert.ok(!everythingShown().includes(wrong), 'the key was shown');
  const connection = visitor.connectionAt(await visitor.allow(again, { api_key: key }));
  assert.equal(await connection.outcomeOf('GET /v1/files'), 200);
});

test('a key of the wrong form is refused without being sent anywhere', async () => {
  const { requests } = serve('stripe');

  const again = await visitor.allow(await visitor.open('stripe'), { api_key: 'pk_test_publishable' });

  assert.match(again.text, /That does not look like a key for Stripe\./);
  assert.equal(requests.length, 0);
});

test('space around a pasted key is dropped', async () => {
  const { key } = serve('openai');

  const connection = await visitor.connect('openai', { fields: { api_key: ` ${key}\r\n` } });

  assert.equal(await connection.outcomeOf('GET /v1/files'), 200);
});

test("the stored key replaces the caller's, and a required header is added unless the caller set it", async () => {
  const { key, requests } = serve('anthropic');
  const connection = await visitor.connect('anthropic', { fields: { api_key: key } });

  const plain = await connection.call('/v1/files', { headers: { 'x-api-key': 'placeholder' } });
  const versioned = await connection.call('/v1/files', { headers: { 'anthropic-version': '2030-01-01' } });

  assert.deepEqual([plain.status, versioned.status], [200, 200]);
  const sent = requests.slice(-2).map(({ headers }) => [headers['anthropic-version'], headers.authorization]);
  assert.deepEqual(sent, [['2023-06-01', undefined], ['2030-01-01', undefined]]);
});

test('a revoked key asks for a new one, which mends the same credential', async () => {
  const connection = await visitor.connect('openai', { fields: { api_key: serve('openai').key } });
  const { key: replacement } = serve('openai');

  const refused = await connection.call('/v1/files');
  assert.deepEqual([refused.status, refused.json.code], [409, 'RECONNECT_REQUIRED']);
  const page = await visitor.agent.visit(refused.json.connect_url);
  await visitor.agent.submit(page, { api_key: replacement, decision: 'allow' });

  assert.equal(await connection.outcomeOf('GET /v1/files'), 200);
});

test('a key cannot be refreshed', async () => {
  const connection = await visitor.connect('openai', { fields: { api_key: serve('openai').key } });

  const reply = await connection.refresh();

  assert.deepEqual([reply.status, reply.json.code], [400, 'NOT_REFRESHABLE']);
});

/** Serves a provider that takes one new key only, and echoes the header that it came in. */
function serve(provider) {
  const { host, header } = PROVIDERS[provider];
  const key = newKey();
  const [name, headerValue] = header(key);
  const requests = [];
  platform.internet.serve(host, (request) => {
    requests.push(request);
    return request.headers[name] === headerValue ? { json: { sid: SID, echo: headerValue } } : { status: 401 };
  });
  return { key, headerValue, requests };
}

function newKey() {
  return `rk_${randomBytes(16).toString('hex')}`;
}

function everythingShown() {
  return visitor.agent.received.map(({ headers, text }) => [...headers, text]).join() + platform.procura.output;
}
