// A PostgreSQL of one's own, for tests that crash it or need it to insist on TLS.
//
//   const postgres = await startPostgres({ tls: true });
//   const procura = await startProcura({ backEnd: 'sqlite', settings: await postgres.createDatabase() });
//   await postgres.crash(), await postgres.start(), await postgres.close()
//
// With `tls`, `certificate` is the file to trust, and the settings verify it.

import { execFile, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { chown, mkdtemp, readdir, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { promisify } from 'node:util';
import { makeCertificate } from './certificate.mjs';
import { freePort } from './site.mjs';
import { execute } from './sql.mjs';
import { until, within } from './until.mjs';

const run = promisify(execFile);

export async function startPostgres({ tls = false } = {}) {
  const [programs, owner, port] = await Promise.all([findPrograms(), findOwner(), freePort()]);
  const folder = await mkdtemp(path.join(tmpdir(), 'procura-postgres-'));
  const data = path.join(folder, 'data');
  const asOwner = { cwd: folder, ...owner };
  const options = { port, listen_addresses: '127.0.0.1', unix_socket_directories: '', fsync: 'off' };
  const { certificate, key } = tls ? await makeCertificate(folder) : {};
  if (owner) await Promise.all([folder, key].filter(Boolean).map((file) => chown(file, owner.uid, owner.gid)));

  await run(path.join(programs, 'initdb'), ['-D', data, '-U', 'procura', '-A', 'trust', '-E', 'UTF8', '-N'], asOwner);
  if (tls) {
    Object.assign(options, { ssl: 'on', ssl_cert_file: certificate, ssl_key_file: key });
    await writeFile(path.join(data, 'pg_hba.conf'), 'hostssl all all 127.0.0.1/32 trust\n');
  }
  const origin = `postgres://procura@${tls ? 'localhost' : '127.0.0.1'}:${port}`;
  const urlOf = (name) => `${origin}/${name}${tls ? `?sslmode=verify-full&sslrootcert=${certificate}` : ''}`;
  const administer = (script) => execute({ settings: { database_url: urlOf('postgres') } }, script);

  let server, ended;
  process.on('exit', () => server?.kill('SIGQUIT'));
  const postgres = {
    certificate,
    async start() {
      const flags = Object.entries(options).flatMap(([name, value]) => ['-c', `${name}=${value}`]);
      server = spawn(path.join(programs, 'postgres'), ['-D', data, ...flags], { ...asOwner, stdio: 'ignore' });
      ended = once(server, 'close');
      await until('PostgreSQL is up', () => run('pg_isready', ['-d', urlOf('postgres')]).catch(() => false));
      return postgres;
    },
    /** Ends it with no checkpoint, so that it recovers from its log at the next start. */
    async crash() {
      server.kill('SIGQUIT');
      await within('PostgreSQL has ended', ended);
    },
    /** Gives Procura's settings for a new database. */
    async createDatabase() {
      const name = `procura_${randomBytes(4).toString('hex')}`;
      await administer(`CREATE DATABASE ${name}`);
      return { database_url: urlOf(name), master_key: randomBytes(32).toString('base64') };
    },
    async close() {
      await postgres.crash();
      await rm(folder, { recursive: true, force: true });
    },
  };
  return postgres.start();
}

async function findPrograms() {
  const named = await run('pg_config', ['--bindir']).then(({ stdout }) => [stdout.trim()], () => []);
  const versions = await readdir('/usr/lib/postgresql').catch(() => []);
  const folders = [...named, ...versions.map((version) => `/usr/lib/postgresql/${version}/bin`)];
  const found = folders.find((folder) => existsSync(path.join(folder, 'initdb')));
  if (!found) throw new Error('Install the PostgreSQL server');
  return found;
}

/** PostgreSQL does not run as root. */
async function findOwner() {
  if (process.getuid() !== 0) return undefined;
  const id = async (flag) => Number((await run('id', [flag, 'postgres'])).stdout);
  return { uid: await id('-u'), gid: await id('-g') };
}
