// Authlib's metadata validators and client, through every flow. authlib_app.py is the app, and this is its user.

import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import path from 'node:path';
import { createInterface } from 'node:readline';
import { after, describe, test } from 'node:test';
import { exportPKCS8 } from 'jose';
import { within } from '../../harness/until.mjs';
import { SIGNED_OUT, startIssuer } from '../issuer.mjs';
import { follow, registerApps } from './apps.mjs';

const issuer = await startIssuer({ settings: (port) => ({ public_url: `http://localhost:${port}/auth` }) });
after(() => issuer.close());
const { browser, user } = issuer;
const apps = await registerApps(issuer, 'RS256');

const here = (file) => path.join(import.meta.dirname, file);
const python = spawn(here('../../../.cache/venv/bin/python'), [here('authlib_app.py')], {
  env: {},
  stdio: ['pipe', 'pipe', 'inherit'],
});
after(() => python.kill());
const lines = createInterface(python.stdout)[Symbol.asyncIterator]();

async function run(flow, method) {
  const { clientId, clientSecret, privateKeys } = apps[method];
  const secret = privateKeys ? await exportPKCS8(privateKeys.RS256) : clientSecret;
  let message = { flow, app: { issuer: issuer.url, client_id: clientId, method, secret } };
  for (;;) {
    python.stdin.write(`${JSON.stringify(message)}\n`);
    const line = await within('the app answers', lines.next(), { timeout: 120_000 });
    const { visit, device, result, error } = JSON.parse(line.value);
    assert.equal(error, undefined);
    if (!visit && !device) return result;
    message = (await (visit ? follow(browser, visit) : browser.answerDevice(device))).url.href;
  }
}

test('both metadata documents pass its validators', async () => {
  assert.equal(await run('metadata', 'none'), issuer.url);
});

for (const method of Object.keys(apps)) {
  describe(method, () => {
    const results = {
      code: user.email,
      refresh: user.id,
      revocation: 'invalid_grant',
      device: user.id,
      ...(method !== 'none' && { client_credentials: 'integrations:read integrations:use', introspection: user.id }),
      logout: `${SIGNED_OUT}?state=bye`,
    };
    for (const [flow, expected] of Object.entries(results)) {
      test(flow, async () => assert.equal(await run(flow, method), expected));
    }
  });
}
