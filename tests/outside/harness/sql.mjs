// Direct access to the database of a Procura under test, to damage it, to stand in its way, or to look inside.
//
//   const [{ total }] = await select(procura, 'SELECT count(*) AS total FROM users');
//   await execute(procura, "UPDATE users SET name = 'x'; DELETE FROM logins");
//   const release = await holdTable(procura, 'users');         // PostgreSQL only

import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import path from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import { promisify } from 'node:util';
import { within } from './until.mjs';

const PSQL = ['--no-psqlrc', '--no-password', '--quiet', '--tuples-only', '--no-align', '--set=ON_ERROR_STOP=1'];

export async function select({ settings }, query) {
  if (!settings.database_url) return inSqlite(settings, (db) => db.prepare(query).all().map((row) => ({ ...row })));
  return JSON.parse(await psql(settings, `SELECT coalesce(json_agg(found), '[]') FROM (${query}) found`));
}

export async function execute({ settings }, script) {
  await (settings.database_url ? psql(settings, script) : inSqlite(settings, (db) => db.exec(script)));
}

/** Keeps everyone else from writing to a table, until the function that it gives is called. */
export async function holdTable({ settings }, table) {
  const session = spawn('psql', [...PSQL, settings.database_url]);
  const ended = once(session, 'close');
  session.stdin.write(`BEGIN; LOCK TABLE ${table} IN EXCLUSIVE MODE; SELECT 'held';\n`);
  await within(`${table} is locked`, once(session.stdout, 'data'));
  return () => {
    session.stdin.end();
    return ended;
  };
}

async function psql({ database_url }, script) {
  const run = promisify(execFile)('psql', [...PSQL, database_url]);
  run.child.stdin.end(script);
  return (await run).stdout;
}

function inSqlite({ data_dir }, work) {
  const db = new DatabaseSync(path.join(data_dir, 'procura.db'));
  try {
    db.exec('PRAGMA busy_timeout = 30000');
    return work(db);
  } finally {
    db.close();
  }
}
