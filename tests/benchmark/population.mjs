// Fills a subject's SQLite database by SQL. Each credential has its own user, consent, token family, refresh token,
// provider token and grant. Those that will be called lie evenly among the rest, and each has real tokens of its own.

import { createPrivateKey, randomBytes, sign } from 'node:crypto';
import { Vault } from './vault.mjs';

const SECRETS = 'provider_tokens.secrets';
const DAY_MS = 86_400_000;

/** Stops the server, and gives { credential, token } for each of the `called`. */
export async function populate(subject, { size, called }) {
  console.error(`  making ${size.toLocaleString('en')} credentials`);
  const vault = new Vault(subject.procura.settings.master_key);
  await subject.procura.stop();
  const callers = subject.withSqlite((database) => {
    database.exec('PRAGMA journal_mode = OFF; PRAGMA foreign_keys = OFF; PRAGMA cache_size = -500000; BEGIN');
    addRows(database, size);
    const signToken = signerLike(subject.tokens.access_token, database, vault);
    const setSecrets = database.prepare('UPDATE provider_tokens SET secrets = ? WHERE id = ?');
    const callers = Array.from({ length: called }, (_, index) => {
      const id = (prefix) => `${prefix}_${String(1 + Math.floor((index * size) / called)).padStart(24, '0')}`;
      const secrets = { access: `acme-access-${random()}`, refresh: random(), id_token: null, values: {} };
      setSecrets.run(vault.seal(SECRETS, id('ptk'), secrets), id('ptk'));
      return { credential: id('cred'), token: signToken({ sub: id('usr'), family: id('fam'), jti: random() }) };
    });
    database.exec('COMMIT; PRAGMA journal_mode = WAL');
    return callers;
  });
  // A random order, so that one call's pages are not next to the last one's.
  return callers.sort((one, other) => (one.token.slice(-12) < other.token.slice(-12) ? -1 : 1));
}

/** Copies the one row that the product made in each table, with the columns named here changed. */
function addRows(database, size) {
  const id = (prefix) => `printf('${prefix}_%024d', n)`;
  const changes = {
    users: { id: id('usr'), email: "printf('user-%08d@example.com', n)", is_admin: 'FALSE' },
    consents: { user_id: id('usr') },
    families: { id: id('fam'), user_id: id('usr') },
    refresh_tokens: { hash: "printf('%043d', n)", family_id: id('fam') },
    provider_tokens: { id: id('ptk'), account_id: id('account'), expires_at: Date.now() + DAY_MS },
    credentials: { id: id('cred'), user_id: id('usr'), token_id: id('ptk') },
    grants: { credential_id: id('cred'), user_id: id('usr') },
  };
  for (const [table, changed] of Object.entries(changes)) {
    const columns = database.prepare(`PRAGMA table_info(${table})`).all();
    database.exec(`
      WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < ${size}),
        model AS MATERIALIZED (SELECT * FROM ${table} LIMIT 1)
      INSERT INTO ${table} SELECT ${columns.map(({ name }) => changed[name] ?? name)} FROM model CROSS JOIN numbers`);
  }
}

/** Signs copies of an access token, with some claims changed, by the server's own key. */
function signerLike(model, database, vault) {
  const [header, payload] = model.split('.');
  const decode = (part) => JSON.parse(Buffer.from(part, 'base64url'));
  const row = database.prepare('SELECT * FROM signing_keys WHERE id = ?').get(decode(header).kid);
  const der = Buffer.from(vault.open('signing_keys.private_key', row.id, row.private_key), 'base64url');
  const key = { key: createPrivateKey({ key: der, format: 'der', type: 'pkcs8' }), dsaEncoding: 'ieee-p1363' };
  return (claims) => {
    const message = `${header}.${Buffer.from(JSON.stringify({ ...decode(payload), ...claims })).toString('base64url')}`;
    return `${message}.${sign('sha256', Buffer.from(message), key).toString('base64url')}`;
  };
}

function random() {
  return randomBytes(16).toString('hex');
}
