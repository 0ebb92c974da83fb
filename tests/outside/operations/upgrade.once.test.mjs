// Every stored database in tests/fixtures opens with this binary, and what it holds still works.

import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import path from 'node:path';
import { after, before, describe, test } from 'node:test';
import { compactVerify, createLocalJWKSet } from 'jose';
import { load } from '../../fixtures/dump.mjs';
import { NOTES, startAcme } from '../harness/acme.mjs';
import { Balancer } from '../harness/balancer.mjs';
import { outcome } from '../harness/installation.mjs';
import { prepareProcura } from '../harness/procura.mjs';

const FOLDER = path.join(import.meta.dirname, '../../fixtures');
const DUMPS = readdirSync(FOLDER, { recursive: true }).filter((file) => file.endsWith('.sql'));

test('there are stored databases of both back ends', () => {
  assert.deepEqual(new Set(DUMPS.map((file) => path.basename(file))), new Set(['postgres.sql', 'sqlite.sql']));
});

for (const file of DUMPS) {
  describe(file, () => {
    let stored, acme, procura, issuer;

    before(async () => {
      const read = (name) => readFile(path.join(FOLDER, name), 'utf8');
      stored = JSON.parse(await read(file.replace(/sql$/, 'json')));
      acme = await startAcme();
      const backEnd = path.basename(file, '.sql');
      procura = await prepareProcura({ backEnd, settings: stored.settings, providers: { acme: acme.file } });
      await load(procura, await read(file), stored.madeAt);
      issuer = new Balancer(stored.settings.public_url, [await procura.start()]);
    });

    after(() => Promise.all([procura?.close(), acme?.close()]));

    function redeem(refresh_token) {
      const basic = [stored.app.clientId, stored.app.clientSecret];
      return issuer.call('/oauth/token', { basic, form: { grant_type: 'refresh_token', refresh_token } });
    }

    test('the password and the app secret sign the user in', async () => {
      const { access_token: token } = await issuer.agent().signIn(stored.app, stored.user);

      assert.equal((await issuer.call('/oauth/userinfo', { token })).json.sub, stored.user.id);
    });

    test('the admin is still signed in to the console', async () => {
      const { status, text } = await issuer.call('/admin/users', { headers: { cookie: stored.cookie } });

      assert.equal(status, 200);
      assert.match(text, /invited@example\.com/);
    });

    test('the published keys verify the stored ID token', async () => {
      const { json: keys } = await issuer.call('/.well-known/jwks.json');

      await compactVerify(stored.tokens.id, createLocalJWKSet(keys));
    });

    test('a revoked refresh token is still revoked', async () => {
      assert.equal((await redeem(stored.tokens.revoked)).json.error, 'invalid_grant');
    });

    test('the refresh token reaches the credential, within its grant, and the credential refreshes', async () => {
      const { credentialId, providerTokens, client } = stored;
      const { access_token: token } = (await redeem(stored.tokens.refresh)).json;
      acme.next('api', { json: NOTES });
      acme.next('refresh', { json: { access_token: 'test-renewed-token', token_type: 'Bearer' } });

      const read = await issuer.proxy(credentialId, '/notes', { token });
      const written = await issuer.proxy(credentialId, '/notes', { token, json: {} });
      const refreshed = await issuer.call(`/api/v1/credentials/${credentialId}/refresh`, { token, method: 'POST' });

      assert.deepEqual([read, written, refreshed].map(outcome), ['200', '403 SCOPE_NOT_GRANTED', '200']);
      assert.equal(acme.requests.api[0].headers.authorization, `Bearer ${providerTokens.access_token}`);
      const { refresh_token, client_secret } = acme.requests.refresh[0].form;
      assert.deepEqual([refresh_token, client_secret], [providerTokens.refresh_token, client.clientSecret]);
    });

    test('doctor finds nothing wrong', async () => {
      assert.deepEqual((await procura.cli(['doctor'])).filter(({ level }) => level !== 'ok'), []);
    });
  });
}
