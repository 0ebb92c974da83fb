// Which core each process runs on, what a process uses, and ending everything that was started.

import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { until } from '../outside/harness/until.mjs';

const TICKS_PER_SECOND = 100;

const [server, load, third, fourth] = allowedCores();
/** On two cores, a second node shares the first one's, and PostgreSQL the load's. */
export const CORES = { server, load, secondNode: third ?? server, database: fourth ?? load };
export const BINARY = process.env.PROCURA_BIN;

const closers = [];

/** This process, and so wrk, moves to the load's core. Every Procura will start on the server's. */
export function pinEverything() {
  if (load === undefined) throw new Error('The benchmark needs two cores');
  pin(process.pid, load);
  const PROCURA_BIN = path.join(import.meta.dirname, 'pinned');
  Object.assign(process.env, { PROCURA_BIN, BENCH_BIN: BINARY, BENCH_CORE: server });
}

export function pin(pid, core) {
  execFileSync('taskset', ['--all-tasks', '--cpu-list', '--pid', String(core), String(pid)]);
}

export function atEnd(close) {
  closers.push(close);
}

export async function cleanUp() {
  while (closers.length > 0) await closers.pop()();
}

export function scratchFolder() {
  const folder = mkdtempSync(path.join(tmpdir(), 'procura-bench-'));
  atEnd(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Starts a server on one core and waits until `isReady`. Gives { pid, output, stop() }. */
export async function startDaemon(command, { core, isReady, stopSignal = 'SIGTERM', ...options }) {
  const child = spawn('taskset', ['--cpu-list', core, ...command], { stdio: ['ignore', 'ignore', 'pipe'], ...options });
  const closed = once(child, 'close');
  const daemon = { pid: child.pid, output: '', stop: () => (child.kill(stopSignal), closed) };
  child.stderr.on('data', (text) => (daemon.output += text));
  atEnd(daemon.stop);
  await until(`${command[0]} is ready`, () => {
    if (child.exitCode !== null) throw new Error(`${command[0]} did not start:\n${daemon.output}`);
    return isReady(daemon).catch(() => false);
  });
  return daemon;
}

/** Resident memory in MB, now and at its highest. */
export function memoryOf(pid) {
  const megabytes = (field) => (parseInt(statusOf(pid, field)) * 1024) / 1e6;
  return { now: megabytes('VmRSS'), peak: megabytes('VmHWM') };
}

export function cpuSecondsOf(pid) {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ').slice(11);
  return (Number(user) + Number(system)) / TICKS_PER_SECOND;
}

/** For how long, on average, the host of a virtual machine has kept the servers' core and the load's waiting. */
export function stolenSeconds() {
  const times = readFileSync('/proc/stat', 'utf8');
  const stolen = (core) => Number(times.match(`cpu${core} (.*)`)[1].split(' ')[7]);
  return (stolen(server) + stolen(load)) / 2 / TICKS_PER_SECOND;
}

function statusOf(pid, field) {
  return readFileSync(`/proc/${pid}/status`, 'utf8').match(`${field}:\\s*(.*)`)[1];
}

function allowedCores() {
  return statusOf('self', 'Cpus_allowed_list')
    .split(',')
    .map((range) => range.split('-').map(Number))
    .flatMap(([first, last = first]) => Array.from({ length: last - first + 1 }, (_, step) => first + step));
}
