// One run of wrk, which fails unless every reply was a success.
//
// A job has `url`, and may have `connections`, `method`, `headers`, `body` and `replyBytes` (the least a reply holds).
// load.lua acts on `uploadBytes`, `calls` (sent in turn), `expect` (text in every reply) and `refreshTokens`.

import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { writeFile } from 'node:fs/promises';
import path from 'node:path';
import { promisify } from 'node:util';
import { scratchFolder } from './machine.mjs';

export const CONNECTIONS = 32;

const SCRIPT = path.join(import.meta.dirname, 'load.lua');
let folder;

/** Gives { replies, seconds, rate, p99 }, the last in milliseconds. */
export async function wrk({ url, connections = CONNECTIONS, replyBytes = 0, ...job }, seconds) {
  const file = path.join((folder ??= scratchFolder()), `${randomUUID()}.lua`);
  await writeFile(file, `return ${lua(job)}`);
  const options = ['--threads', 1, '--connections', connections, '--duration', seconds, '--timeout', 20];
  const { stdout } = await promisify(execFile)('wrk', [...options, '--script', SCRIPT, url, '--', file]);

  const run = JSON.parse(stdout.trim().split('\n').at(-1));
  if (run.failed > 0) throw new Error(`${run.failed} calls to ${url} failed, with ${run.replies} replies`);
  if (run.replies === 0) throw new Error(`No call to ${url} ended within ${seconds} s`);
  if (run.bytes < run.replies * replyBytes) throw new Error(`The replies from ${url} were too short`);
  return { ...run, rate: run.replies / run.seconds };
}

function lua(value) {
  if (Array.isArray(value)) return `{${value.map(lua)}}`;
  if (typeof value !== 'object') return JSON.stringify(value) ?? 'nil';
  return `{${Object.entries(value).map(([key, each]) => `[${lua(key)}]=${lua(each)}`)}}`;
}
