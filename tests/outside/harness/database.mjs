// The database of one Procura under test: SQLite in its data folder, or, with TEST_DATABASE=postgres, a fresh
// database in the server at TEST_POSTGRES_URL.

import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { promisify } from 'node:util';

/** Gives the settings that select the database, and `drop()`. */
export async function createDatabase(kind = process.env.TEST_DATABASE) {
  if (kind !== 'postgres') return { settings: {}, async drop() {} };

  const server = process.env.TEST_POSTGRES_URL;
  if (!server) throw new Error('A test on PostgreSQL needs TEST_POSTGRES_URL');
  const psql = (sql) => promisify(execFile)('psql', ['--no-psqlrc', '--no-password', '--command', sql, server]);
  const name = `procura_${randomBytes(8).toString('hex')}`;
  await psql(`CREATE DATABASE ${name}`);

  const url = new URL(server);
  url.pathname = name;
  return {
    settings: { database_url: url.href, master_key: randomBytes(32).toString('base64') },
    drop: () => psql(`DROP DATABASE IF EXISTS ${name} WITH (FORCE)`),
  };
}
