// Slow and oversized requests are turned away, and other callers do not notice.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import { after, before, describe, test } from 'node:test';
import { startInstallation } from '../harness/installation.mjs';
import { startTraffic } from '../harness/traffic.mjs';

const FORM = 'POST /oauth/token HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/x-www-form-urlencoded\r\n';

const ended = new AbortController();
let site, traffic;

before(async () => {
  site = await startInstallation(undefined, { backEnd: 'sqlite' });
  traffic = await startTraffic(ended, site);
});

after(() => {
  ended.abort();
  return site?.close();
});

describe('a request', { concurrency: true }, () => {
  test('whose head never ends gets 408, however many there are', async () => {
    const statuses = await Promise.all(Array.from({ length: 50 }, () => statusOf(`${FORM}X-Slow: `, { drip: 'a' })));

    assert.deepEqual(statuses, Array(50).fill(408));
  });

  test('whose body drips gets 408', async () => {
    assert.equal(await statusOf(`${FORM}Content-Length: 10000\r\n\r\n`, { drip: 'a' }), 408);
  });

  test('with an oversized head gets 431', async () => {
    assert.equal(await statusOf(`${FORM}X-Large: `.padEnd(128 * 1024, 'a')), 431);
  });

  test('with an oversized body gets 413 before the body has arrived', async () => {
    assert.equal(await statusOf(`${FORM}Content-Length: 1000000000\r\n\r\n${'a'.repeat(256 * 1024 + 1)}`), 413);
  });

  test('with a large body passes through the proxy whole', async () => {
    const body = Buffer.alloc(8 << 20, 'notes');

    assert.equal((await site.readNotes({ body })).status, 201);
    assert.ok(site.acme.requests.api.find(({ method }) => method === 'POST').body.equals(body));
  });
});

test('other traffic saw no failure meanwhile', () => traffic.assertNothingLost());

/** Sends the start of a request, and then `drip` five times a second until the server answers. */
async function statusOf(start, { drip = '' } = {}) {
  const socket = net.connect(site.procura.port, '127.0.0.1');
  const timer = setInterval(() => socket.write(drip), 200);
  try {
    socket.write(start);
    const [head] = await once(socket, 'data', { signal: AbortSignal.timeout(60_000) });
    return Number(head.toString().split(' ')[1]);
  } finally {
    clearInterval(timer);
    socket.destroy();
  }
}
