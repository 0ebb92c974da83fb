// One damaged row affects only itself.

import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { outcome, startInstallation } from '../harness/installation.mjs';
import { execute } from '../harness/sql.mjs';

const garbled = (column) => `${column} = substr(${column}, 1, 20) || 'damaged' || substr(${column}, 28)`;

let site, procura, damaged;

before(async () => {
  site = await startInstallation();
  procura = site.procura;
  damaged = await site.connect();
  const ofCredential = `id = (SELECT token_id FROM credentials WHERE id = '${damaged}')`;
  await execute(procura, `UPDATE provider_tokens SET ${garbled('secrets')} WHERE ${ofCredential}`);
  await procura.restart();
});

after(() => site?.close());

test('a damaged token fails its own calls and no others', async () => {
  assert.equal(outcome(await site.readNotes({ credentialId: damaged })), '500 INTERNAL_ERROR');
  assert.equal(outcome(await site.readNotes()), '200');
  assert.equal((await site.agent.visit('/connections')).status, 200);
  assert.equal((await procura.call('/oauth/userinfo', { token: site.token })).json.integrations.length, 2);
});

test('doctor finds a damaged token', async () => {
  const findings = JSON.parse((await procura.run(['doctor', '--json'])).stdout);

  assert.equal(findings.filter(({ level, message }) => level !== 'ok' && /damaged/.test(message)).length, 1);
});

test('a damaged token does not hold up a rotation of the master key', async () => {
  const { master_key: old } = procura.settings;
  const { master_key: fresh } = await procura.cli(['keys', 'generate']);
  if (old) procura.settings.master_key = `${fresh},${old}`;

  await procura.cli(['keys', 'rotate']);

  assert.equal((await procura.cli(['keys', 'retire'])).master_keys.length, 1);
  assert.equal(outcome(await site.readNotes()), '200');
});

test('a connection with a damaged token can be deleted', async () => {
  const reply = await procura.call(`/api/credentials/connections/${damaged}`, { method: 'DELETE', token: site.token });

  assert.equal(reply.status, 204);
});

test('a damaged signing key does not stop the tokens of the other keys', async () => {
  await execute(procura, `UPDATE signing_keys SET ${garbled('private_key')} WHERE algorithm = 'RS256'`);
  await procura.restart();

  assert.equal(outcome(await site.readNotes()), '200');
});
