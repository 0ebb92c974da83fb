// How calls reach a provider: over TLS by either HTTP version, under the extra CA, and through the outbound proxy.

import assert from 'node:assert/strict';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http2 from 'node:http2';
import https from 'node:https';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { after, before, describe, test } from 'node:test';
import { startAcme } from '../harness/acme.mjs';
import { createAuthority } from '../harness/internet.mjs';
import { github } from '../mocks/github.mjs';
import { slack } from '../mocks/slack.mjs';
import { startPlatform } from '../providers/platform.mjs';

const digest = (bytes) => createHash('sha256').update(bytes).digest('hex');

describe('straight to an HTTPS provider', () => {
  const closers = [];
  const started = new Map();
  let platform;

  before(async () => {
    const [authority, stranger] = await Promise.all([createAuthority(), createAuthority()]);
    closers.push(authority.remove, stranger.remove);
    const settings = { 'outbound.ca_file': authority.file, 'outbound.allow': '127.0.0.0/8,::1/128' };
    const apis = await Promise.all([
      startApi('http1', https.createServer, await authority.contextFor('localhost')),
      startApi('http2', http2.createSecureServer, await authority.contextFor('localhost')),
      startApi('stranger', https.createServer, await stranger.contextFor('localhost')),
      startApi('misnamed', https.createServer, await authority.contextFor('api.acme.example')),
    ]);
    platform = await startPlatform({ settings, providers: Object.fromEntries(apis) });
    closers.push(() => platform.close());
    for (const [key, { client }] of started) await platform.procura.addConnector(key, client);
  });
  after(() => Promise.all(closers.map((close) => close())));

  for (const [key, version] of Object.entries({ http1: '1.1', http2: '2.0' })) {
    test(`a read and a streamed write arrive whole by HTTP/${version}`, async () => {
      const { connection, api } = await connect(key);
      const upload = randomBytes(3_000_000);

      const read = await connection.call('/notes/a%2Fb?q=x+y');
      const write = await connection.call('/notes', { body: Readable.from([upload]) });

      assert.deepEqual(read.json, { version, target: '/notes/a%2Fb?q=x+y', body: digest('') });
      assert.deepEqual(write.json, { version, target: '/notes', body: digest(upload) });
      assert.deepEqual(api.calls, [{ hasToken: true }, { hasToken: true }]);
    });
  }

  test('calls at once share an HTTP/2 connection, and go on to a new one when the provider ends it', async () => {
    const { connection, api } = await connect('http2');
    const burst = () => Promise.all(Array.from({ length: 20 }, () => connection.outcomeOf('GET /notes')));
    await connection.call('/notes');

    assert.deepEqual([await burst(), api.sessions.length], [Array(20).fill(200), 1]);

    await new Promise((closed) => api.sessions[0].close(closed));
    assert.deepEqual(await burst(), Array(20).fill(200));
  });

  for (const [key, fault] of Object.entries({ stranger: 'from an unknown CA', misnamed: 'for another name' })) {
    test(`a certificate ${fault} gets no call`, async () => {
      const { connection, api } = await connect(key);

      const reply = await connection.call('/notes');

      assert.deepEqual([reply.status, reply.json.code, api.calls], [502, 'UPSTREAM_FAILED', []]);
      assert.match(reply.json.detail, /certificate/);
    });
  }

  test('the same provider is refused once the extra CA is taken away', async () => {
    const { connection } = await connect('http1');
    assert.equal(await connection.outcomeOf('GET /notes'), 200);

    await platform.procura.restart({ 'outbound.ca_file': undefined });

    assert.equal(await connection.outcomeOf('GET /notes'), 'UPSTREAM_FAILED');
  });

  /** An Acme whose API is a TLS server of its own, which describes each request. Gives its key and file. */
  async function startApi(key, createServer, context) {
    const acme = await startAcme({ key });
    const [calls, sessions] = [[], []];
    const server = createServer({ SNICallback: (_, use) => use(null, context) }, async (request, response) => {
      calls.push({ hasToken: request.headers.authorization === `Bearer ${acme.accessToken}` });
      const body = digest(await buffer(request));
      response.end(JSON.stringify({ version: request.httpVersion, target: request.url, body }));
    });
    server.on('session', (session) => sessions.push(session));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    closers.push(acme.close, () => server.close());
    started.set(key, { calls, sessions, client: acme.client });
    return [key, acme.file.replace(`url = "${acme.url}"`, `url = "https://localhost:${server.address().port}"`)];
  }

  async function connect(key) {
    const api = started.get(key);
    return { api, connection: await platform.visitor.connect(key, { scopes: ['notes.write'] }) };
  }
});

describe('through an outbound proxy', () => {
  let platform;
  before(async () => {
    const settings = ({ url }) => ({ 'outbound.proxy': url.replace('//', '//egress:pass%40word@') });
    platform = await startPlatform({ settings });
  });
  after(() => platform?.close());

  test("token calls and proxied calls are tunnelled with the proxy's login, which no provider sees", async () => {
    const route = { reply: ({ headers }) => ({ json: { login: headers['proxy-authorization'] ?? null } }) };
    const dialect = { ...github, api: { ...github.api, 'GET api.github.com/zen': route } };
    const { connection } = await platform.connectMock(dialect);
    const login = `Basic ${btoa('egress:pass@word')}`;
    const whileConnecting = platform.internet.opened.splice(0).filter((tunnel) => tunnel.login === login);

    const reply = await connection.call('/zen');

    assert.deepEqual(whileConnecting.map(({ host }) => host), ['github.com', 'api.github.com']);
    assert.deepEqual(platform.internet.opened, [{ host: 'api.github.com', login }]);
    assert.deepEqual(reply.json, { login: null });
  });

  test('a tunnel that the proxy refuses is a 502, and the connection stays active', async () => {
    const { connection } = await platform.connectMock(slack, { scopes: ['files:read'] });

    assert.equal(await connection.outcomeOf('GET /files-pri/T1-F1/plan.pdf'), 'UPSTREAM_FAILED');

    assert.deepEqual(platform.internet.refused, ['files.slack.com:443']);
    assert.equal((await connection.status()).status, 'ACTIVE');
  });
});
