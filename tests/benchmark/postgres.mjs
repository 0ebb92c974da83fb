// A PostgreSQL of the benchmark's own, with its default settings and so with durable commits.

import { execFileSync } from 'node:child_process';
import { chownSync, globSync } from 'node:fs';
import path from 'node:path';
import { freePort } from '../outside/harness/site.mjs';
import { CORES, scratchFolder, startDaemon } from './machine.mjs';

/** Gives the daemon, with `url` and `version`. */
export async function startPostgres(settings = {}) {
  const programs = path.dirname(globSync('/usr/lib/postgresql/*/bin/initdb').sort().at(-1));
  const [folder, port] = [scratchFolder(), await freePort()];
  // It refuses to run as root.
  const owner = process.getuid() === 0 ? { uid: 65534, gid: 65534 } : {};
  if (owner.uid) chownSync(folder, owner.uid, owner.gid);
  const options = { ...owner, cwd: folder, env: { PATH: process.env.PATH, LC_ALL: 'C' } };
  const cluster = ['--pgdata', folder, '--username', 'procura', '--auth', 'trust', '--encoding', 'UTF8', '--no-sync'];
  execFileSync(path.join(programs, 'initdb'), cluster, options);

  const all = { port, listen_addresses: '127.0.0.1', unix_socket_directories: '', ...settings };
  const flags = Object.entries(all).map(([name, value]) => `--${name}=${value}`);
  const daemon = await startDaemon([path.join(programs, 'postgres'), '-D', folder, ...flags], {
    ...options,
    core: CORES.database,
    stopSignal: 'SIGINT',
    isReady: async ({ output }) => output.includes('ready to accept connections'),
  });
  const url = `postgres://procura@127.0.0.1:${port}/postgres`;
  return Object.assign(daemon, { url, version: psql(url, 'SHOW server_version').split(' ')[0] });
}

export function psql(url, input) {
  const options = ['--no-psqlrc', '--quiet', '--tuples-only', '--no-align', '--set', 'ON_ERROR_STOP=1'];
  return execFileSync('psql', [...options, url], { input, encoding: 'utf8' }).trim();
}
