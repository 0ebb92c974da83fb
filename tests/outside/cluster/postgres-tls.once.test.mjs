// A PostgreSQL that takes TLS connections only.

import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { NOTES } from '../harness/acme.mjs';
import { makeCertificate } from '../harness/certificate.mjs';
import { startInstallation } from '../harness/installation.mjs';
import { startPostgres } from '../harness/postgres.mjs';
import { select } from '../harness/sql.mjs';

let postgres, site;

before(async () => {
  postgres = await startPostgres({ tls: true });
  site = await startInstallation(undefined, { backEnd: 'sqlite', settings: await postgres.createDatabase() });
});

after(() => Promise.all([site?.close(), postgres?.close()]));

test('everything works over verified TLS', async () => {
  assert.deepEqual((await site.readNotes()).json, NOTES);

  const ours = `SELECT DISTINCT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid)
    WHERE application_name = 'procura'`;
  assert.deepEqual(await select(site.procura, ours), [{ ssl: true }]);
});

test('a server whose certificate is not the trusted one is refused', async () => {
  const { procura } = site;
  const other = await makeCertificate(procura.folder);
  const database_url = procura.settings.database_url.replace(postgres.certificate, other.certificate);

  const { code, stderr } = await procura.run(['user', 'list'], { settings: { database_url } });

  assert.equal(code, 1);
  assert.match(stderr, /certificate verify failed/);
});
