// `procura doctor` names each fault, and says how to mend it.

import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { chmod, rm } from 'node:fs/promises';
import path from 'node:path';
import { after, before, test } from 'node:test';
import { startInstallation } from '../harness/installation.mjs';
import { freePort } from '../harness/site.mjs';

let site, procura;

before(async () => {
  site = await startInstallation(undefined, { backEnd: 'sqlite' });
  procura = site.procura;
});

after(() => site?.close());

test('a sound installation passes in every area', async () => {
  const findings = await procura.cli(['doctor']);

  assert.deepEqual(
    findings.map(({ level, area }) => `${level} ${area}`),
    ['ok settings', 'ok database', 'ok keys', 'ok connectors'],
  );
});

test('a setting with a wrong value', async () => {
  assert.match(await diagnose({ settings: { 'limits.proxy': 'plenty' } }), /^error settings: .*limits\.proxy/);
});

test('a misspelt variable', async () => {
  const finding = await diagnose({ env: { PROCURA_LIMITS_PROXY: '5/s' } });

  assert.match(finding, /^warning settings: PROCURA_LIMITS_PROXY .* Rename it to PROCURA_LIMITS__PROXY/);
});

test('a TLS proxy that is not trusted', async () => {
  assert.match(await diagnose({ settings: { public_url: 'https://id.example' } }), /^warning .* trusted_proxies/);
});

test('a database that does not answer, whose password is not shown', async () => {
  const database_url = `postgres://procura:database-password@127.0.0.1:${await freePort()}/procura`;

  const finding = await diagnose({ settings: { database_url, master_key: randomBytes(32).toString('base64') } });

  assert.match(finding, /^error database: .* Check database_url/);
  assert.doesNotMatch(finding, /database-password/);
});

test('another master key', async () => {
  const finding = await diagnose({ settings: { master_key: randomBytes(32).toString('base64') } });

  assert.match(finding, /^error keys: .*another key.* Restore the key/);
});

test('a key file that others can read', async (t) => {
  const file = path.join(procura.dataDir, 'master.key');
  await chmod(file, 0o644);
  t.after(() => chmod(file, 0o600));

  assert.match(await diagnose(), /^error keys: others can read .* Run `chmod 600 /);
});

test('a connector whose provider file is gone', async (t) => {
  await rm(path.join(procura.settings.providers_dir, 'acme.toml'));
  t.after(() => procura.writeProvider('acme', site.acme.file));

  assert.match(await diagnose(), /^error connectors: .*acme.* Put the file back/);
});

test('a client secret that the provider refuses', async () => {
  site.acme.client.clientSecret = 'changed-at-the-provider';
  await site.forceRefresh();

  assert.match(await diagnose(), /^error connectors: acme: .*invalid_client.* `procura connector set acme /);
});

/** The one finding that is not "ok", as a line. Only an error may fail the command. */
async function diagnose(options) {
  const { code, stdout } = await procura.run(['doctor', '--json'], options);
  const [{ level, area, message, remedy }, ...others] = JSON.parse(stdout).filter(({ level }) => level !== 'ok');
  assert.deepEqual(others, []);
  assert.equal(code, level === 'error' ? 1 : 0);
  return `${level} ${area}: ${message} ${remedy}`.replace(/\s+/g, ' ');
}
