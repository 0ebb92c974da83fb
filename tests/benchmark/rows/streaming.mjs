// What one very large body each way adds to the memory in use.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import { Readable } from 'node:stream';
import { memoryOf } from '../machine.mjs';
import { startSubject } from '../subject.mjs';
import { proxyJob } from './proxy.mjs';

const MEGABYTE = Buffer.alloc(1e6, 'x');

export async function streaming({ shrink }) {
  // It answers with as many bytes as it was sent.
  const echo = http.createServer(async (request, reply) => megabytes((await sizeOf(request)) / 1e6).pipe(reply));
  await once(echo.listen(0, '127.0.0.1'), 'listening');
  const subject = await startSubject({ upstream: { url: `http://127.0.0.1:${echo.address().port}` } });
  const { url, headers } = proxyJob(subject, subject.url, '/notes/upload');
  const exchange = async (count) => {
    const request = megabytes(count).pipe(http.request(url, { method: 'POST', headers }));
    const [reply] = await once(request, 'response');
    assert.equal(await sizeOf(reply), count * 1e6);
  };

  await exchange(0);
  const [count, before] = [Math.ceil(1000 / shrink), memoryOf(subject.procura.pid).now];
  let peak = before;
  const watch = setInterval(() => (peak = Math.max(peak, memoryOf(subject.procura.pid).now)), 10);
  await exchange(count).finally(() => clearInterval(watch));
  await subject.procura.close();
  echo.close();
  const work = `Memory added by ${count.toLocaleString('en')} MB each way`;
  return [{ work, value: peak - before, unit: ' MB', goal: [10, 10] }];
}

function megabytes(count) {
  return Readable.from(Array(count).fill(MEGABYTE));
}

function sizeOf(stream) {
  return stream.reduce((size, chunk) => size + chunk.length, 0);
}
