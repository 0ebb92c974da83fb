// Proxied calls, beside nginx. Both are sent the very same request.

import { compare } from '../compare.mjs';
import { SMALL_BYTES, startNginxProxy, startUpstream } from '../nginx.mjs';
import { PROXIED_CALLS, startSubject } from '../subject.mjs';

const LARGE_BYTES = 100e6;

/** Small calls vary the most, so they get this many times the rounds. */
export const MORE_ROUNDS = 3;

export async function smallCalls(options) {
  const longer = { ...options, rounds: MORE_ROUNDS * options.rounds };
  const sides = await besideNginx(await startUpstream(0), '/notes/small', { replyBytes: SMALL_BYTES }, longer);
  return [{ work: 'Proxied GET, 1 KB reply, 32 connections', sides, goal: [0.7, 1], p99Aim: 1.5 }];
}

export function download(options) {
  return transfer('download', options, (bytes) => ['/notes/large', { replyBytes: bytes }]);
}

export function upload(options) {
  return transfer('upload', options, (bytes) => ['/notes/upload', { method: 'POST', uploadBytes: bytes }]);
}

/** A job for wrk: a call with the subject's own credential, sent to `url`. */
export function proxyJob({ credential, tokens }, url, path, more) {
  const headers = { Authorization: `Bearer ${tokens.access_token}` };
  return { url: `${url}/api/v1/proxy/${credential}${path}`, headers, ...more };
}

async function transfer(name, options, request) {
  const bytes = Math.ceil(LARGE_BYTES / options.shrink);
  const [path, job] = request(bytes);
  const upstream = await startUpstream(bytes);
  const sides = await besideNginx(upstream, path, { ...job, connections: 1 }, { ...options, unbuffered: true });
  const inMegabytes = sides.map((side) => ({ ...side, rate: (side.rate * bytes) / 1e6 }));
  const work = `${(bytes / 1e6).toLocaleString('en')} MB ${name}`;
  return [{ work, unit: ' MB/s', sides: inMegabytes, goal: [0.7, 1] }];
}

async function besideNginx(upstream, path, job, options) {
  const subject = await startSubject({ upstream });
  const nginx = await startNginxProxy(upstream, `/api/v1/proxy/${subject.credential}`, options);
  const jobs = (url) => () => [proxyJob(subject, url, path, job)];
  const audit = () => subject.audit(PROXIED_CALLS);
  const sides = await compare(
    [
      { name: 'Procura', pids: [subject.procura.pid], jobs: jobs(subject.url), audit },
      { name: 'nginx', pids: [nginx.pid], jobs: jobs(nginx.url) },
    ],
    options,
  );
  await Promise.all([subject.procura.close(), nginx.stop(), upstream.stop()]);
  return sides;
}
