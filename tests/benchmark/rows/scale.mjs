// A database of a million credentials: calls spread over many of them, the time to start, and memory at rest.

import { setTimeout as pause } from 'node:timers/promises';
import { call } from '../../outside/harness/call.mjs';
import { compare, median } from '../compare.mjs';
import { memoryOf } from '../machine.mjs';
import { SMALL_BYTES, startUpstream } from '../nginx.mjs';
import { populate } from '../population.mjs';
import { PROXIED_CALLS, startSubject } from '../subject.mjs';

const [SIZE, CALLED] = [1_000_000, 10_000];
const REST_MS = 2000;

let large;

export async function spread(options) {
  const { upstream, subject, callers, size } = await (large ??= startLarge(options));
  const single = await startSubject({ upstream });
  const side = (name, server, callers) => {
    const calls = callers.map((each) => ({ path: pathOf(each.credential), authorization: `Bearer ${each.token}` }));
    const jobs = () => [{ url: server.url, calls, replyBytes: SMALL_BYTES }];
    return { name, pids: [server.procura.pid], jobs, audit: () => server.audit(PROXIED_CALLS) };
  };
  await subject.procura.start();
  const one = { credential: single.credential, token: single.tokens.access_token };
  // The warm-up must be long enough for every credential to be read once.
  const warm = { ...options, warmUp: 3 * options.seconds };
  const sides = await compare([side('Procura', subject, callers), side('one credential', single, [one])], warm);
  await Promise.all([subject.procura.stop(), single.procura.close()]);

  const work = `Calls spread over ${count(callers.length)} credentials, in a database of ${count(size)}`;
  return [{ work, sides, goal: [0.7, 0.9] }];
}

export async function start(options) {
  const { subject, callers, size } = await (large ??= startLarge(options));
  const [times, memory] = [[], []];
  for (let round = 0; round < options.rounds; round++) {
    const began = performance.now();
    const server = subject.procura.spawn(['serve']);
    await firstReply(server, subject.url, callers[0]);
    times.push(performance.now() - began);
    await pause(REST_MS);
    memory.push(memoryOf(server.pid).now);
    await server.end('SIGTERM');
  }
  const work = `Start to first proxied reply, with ${count(size)} credentials`;
  return [
    { work, value: median(times), unit: ' ms', goal: [undefined, 100] },
    { work: 'Memory, idle', value: median(memory), unit: ' MB', goal: [35, 20] },
  ];
}

/** Its server is left stopped. */
async function startLarge({ shrink }) {
  const upstream = await startUpstream(0);
  const subject = await startSubject({ upstream });
  const [size, called] = [SIZE, CALLED].map((full) => Math.ceil(full / shrink));
  return { upstream, subject, size, callers: await populate(subject, { size, called }) };
}

async function firstReply(server, url, { credential, token }) {
  while (!server.ended) {
    const reply = await call(url + pathOf(credential), { token }).catch(() => pause(1));
    if (reply?.status === 200) return;
    if (reply) throw new Error(`The first reply was ${reply.status}: ${reply.text}`);
  }
  throw new Error(`Procura did not start:\n${server.output}`);
}

function pathOf(credential) {
  return `/api/v1/proxy/${credential}/notes/small`;
}

function count(number) {
  return number.toLocaleString('en');
}
