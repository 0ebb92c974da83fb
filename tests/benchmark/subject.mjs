// The Procura being measured: every check on, the limits set high, and one user who has signed in and connected.

import { createHash, randomBytes } from 'node:crypto';
import path from 'node:path';
import { DatabaseSync } from 'node:sqlite';
import { startAcme } from '../outside/harness/acme.mjs';
import { Agent } from '../outside/harness/agent.mjs';
import { startProcura } from '../outside/harness/procura.mjs';
import { until } from '../outside/harness/until.mjs';
import { atEnd } from './machine.mjs';
import { psql } from './postgres.mjs';

const HIGH = '1000000/s';
const GRANT_TYPES = ['authorization_code', 'refresh_token', 'client_credentials', 'device_code'];

/** What the audit log must hold one of for each reply. */
export const PROXIED_CALLS = 'proxy_calls WHERE status = 200';
export const ISSUED_TOKENS = "audit_events WHERE kind = 'token.issued'";

/** Proxied calls go to `upstream`, or else to Acme. The database is SQLite unless `postgres` is given. */
export async function startSubject({ upstream, postgres } = {}) {
  const acme = await startAcme();
  atEnd(acme.close);
  const settings = {
    master_key: randomBytes(32).toString('base64'),
    database_url: postgres?.url,
    ...Object.fromEntries(['authorize', 'token', 'proxy', 'proxy_per_app'].map((name) => [`limits.${name}`, HIGH])),
  };
  const file = acme.file.replace(`\nurl = "${acme.url}"`, `\nurl = "${upstream?.url ?? acme.url}"`);
  const procura = await startProcura({ settings, providers: { acme: file } });
  atEnd(() => procura.close());

  const [user, app] = [await procura.addUser({ admin: true }), await procura.addApp({ grantTypes: GRANT_TYPES })];
  await procura.addConnector('acme', acme.client);
  const agent = new Agent(procura, { user });
  const tokens = await agent.signIn(app);
  const { credential_id: credential } = await agent.connect(app, 'acme', { scopes: ['notes.write'] });
  // So that peak memory is that of the runs, and not of hashing the password.
  await procura.restart();
  return Object.assign(new Subject(), { procura, postgres, acme, agent, user, app, tokens, credential });
}

class Subject {
  get url() {
    return `http://127.0.0.1:${this.procura.port}`;
  }

  /** Runs `work` on a connection of its own to the SQLite file. */
  withSqlite(work) {
    const database = new DatabaseSync(path.join(this.procura.dataDir, 'procura.db'), { timeout: 30_000 });
    try {
      return work(database);
    } finally {
      database.close();
    }
  }

  /** Counts `records` now, and gives a check that waits until they have grown by one for each reply. */
  audit(records) {
    const before = this.#count(records);
    return async (replies, connections) => {
      const extra = () => this.#count(records) - before - replies;
      await until(`the audit log holds all ${replies} calls`, () => extra() >= 0);
      // Calls that were under way when this run or the one before it ended are recorded too.
      if (extra() > 2 * connections) throw new Error(`The audit log holds ${extra()} more calls than were made`);
    };
  }

  /** The refresh tokens of `count` more sign-ins like the first. */
  refreshTokens(count) {
    const tokens = Array.from({ length: count }, () => `pca_rt_${randomBytes(32).toString('base64url')}`);
    const statements = tokens.map((token) => {
      const hash = createHash('sha256').update(token).digest('base64url');
      const family = `fam_${randomBytes(12).toString('hex')}`;
      return `
        INSERT INTO families
          SELECT '${family}', user_id, app_id, login_id, scopes, resources, amr, auth_time, expires_at
          FROM families LIMIT 1;
        INSERT INTO refresh_tokens VALUES ('${hash}', '${family}', NULL, ${Date.now()}, ${Date.now() + 3_600_000});`;
    });
    const script = statements.join('');
    if (this.postgres) psql(this.postgres.url, `BEGIN; ${script} COMMIT;`);
    else this.withSqlite((database) => database.exec(`BEGIN IMMEDIATE; ${script} COMMIT;`));
    return tokens;
  }

  #count(records) {
    const query = `SELECT count(*) AS count FROM ${records}`;
    if (this.postgres) return Number(psql(this.postgres.url, query));
    return this.withSqlite((database) => database.prepare(query).get().count);
  }
}
