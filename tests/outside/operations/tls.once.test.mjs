// Built-in TLS, over HTTP/1.1 and HTTP/2.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { after, before, test } from 'node:test';
import tls from 'node:tls';
import { callbackify } from 'node:util';
import { Agent as Dispatcher, fetch } from 'undici';
import { NOTES } from '../harness/acme.mjs';
import { makeCertificate } from '../harness/certificate.mjs';
import { startInstallation } from '../harness/installation.mjs';
import { until } from '../harness/until.mjs';

let site, server, url, files, ca;

before(async () => {
  site = await startInstallation(undefined, { backEnd: 'sqlite' });
  const { procura } = site;
  await procura.stop();
  files = await makeCertificate(procura.folder);
  ca = await readFile(files.certificate);
  url = `https://localhost:${procura.port}`;
  server = procura.spawn(['serve'], { settings: { 'tls.certificate': files.certificate, 'tls.key': files.key } });
  await until('it listens', () => server.stdout.includes(`running at ${url}`));
});

after(async () => {
  await server?.end('SIGKILL');
  await site?.close();
});

for (const protocol of ['http/1.1', 'h2']) {
  test(`tokens are issued and calls are proxied over ${protocol}`, async (t) => {
    const send = clientFor(t, protocol);
    const { app, acme, credentialId, refreshToken } = site;
    const form = { grant_type: 'refresh_token', refresh_token: refreshToken };
    const body = new URLSearchParams({ ...form, client_id: app.clientId, client_secret: app.clientSecret });
    const tokens = await (await send('/oauth/token', { method: 'POST', body })).json();
    site.refreshToken = tokens.refresh_token;
    const notes = `/api/v1/proxy/${credentialId}/notes`;
    const headers = { authorization: `Bearer ${tokens.access_token}` };
    const upload = Buffer.alloc(1 << 20, protocol);

    const read = await send(notes, { headers });
    const written = await send(notes, { method: 'POST', headers, body: ReadableStream.from([upload]), duplex: 'half' });

    assert.deepEqual([await read.json(), await written.json()], [NOTES, { id: 2 }]);
    assert.ok(acme.requests.api.at(-1).body.equals(upload));
    assert.equal(read.headers.get('strict-transport-security'), 'max-age=31536000');
  });
}

test('the issuer is https', async (t) => {
  const send = clientFor(t, 'h2');

  assert.equal((await (await send('/.well-known/openid-configuration')).json()).issuer, url);
});

test('a key that does not belong to the certificate stops the start', async () => {
  const other = await makeCertificate(site.procura.folder, 'other');
  const settings = { listen: '127.0.0.1:0', 'tls.certificate': files.certificate, 'tls.key': other.key };

  const { code, stderr } = await site.procura.run(['serve'], { settings });

  assert.equal(code, 1);
  assert.match(stderr, /the setting tls\.certificate is wrong/);
});

/** A fetch that offers only `protocol`, and fails unless the server agrees to it. */
function clientFor(t, protocol) {
  async function connect() {
    const socket = tls.connect({ port: site.procura.port, servername: 'localhost', ca, ALPNProtocols: [protocol] });
    await once(socket, 'secureConnect');
    assert.equal(socket.alpnProtocol, protocol);
    return socket;
  }
  const dispatcher = new Dispatcher({ allowH2: true, connect: (_, done) => callbackify(connect)(done) });
  t.after(() => dispatcher.destroy());
  return (target, init) => fetch(url + target, { ...init, dispatcher, signal: AbortSignal.timeout(60_000) });
}
