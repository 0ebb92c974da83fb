// The whole job in one story, from an empty database: Chromium is the user, openid-client the app and oidc-provider
// the provider. Both reach Procura through a relay that keeps every byte that Procura sends.

import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { readdir, readFile } from 'node:fs/promises';
import net from 'node:net';
import path from 'node:path';
import { after, before, test } from 'node:test';
import { promisify } from 'node:util';
import * as oidc from 'openid-client';
import { startBrowser } from '../harness/browser.mjs';
import { withQuery } from '../harness/call.mjs';
import { BASIC_SCOPES, PASSPHRASE, prepareProcura } from '../harness/procura.mjs';
import { startSite } from '../harness/site.mjs';
import { until, within } from '../harness/until.mjs';
import { closes, goToProvider, launch, logIn, press, pressLast, sees } from './gestures.mjs';
import { NOTES, startNotesProvider } from './notes-provider.mjs';
import { blankPage, newProfile } from './stage.mjs';

const ADMIN = { email: 'admin@example.com', password: PASSPHRASE };

let procura, relay, provider, site, browser;

before(async () => {
  procura = await prepareProcura({ settings: { 'log.level': 'debug' } });
  relay = await startRelay(procura.port);
  provider = await startNotesProvider(`${relay.url}/integrations/notes/callback`);
  await procura.writeProvider('notes', provider.file);
  await procura.start({ public_url: relay.url });
  [site, browser] = await Promise.all([startSite(blankPage), startBrowser()]);
});

after(() => Promise.all([browser, procura, relay, provider, site].map((part) => part?.close())));

test('a user signs in, connects from an iframe and is served through the proxy', async (t) => {
  const profile = await newProfile(browser, t);
  const seenByBrowser = [];
  profile.on('response', (reply) => seenByBrowser.push(reply.url(), JSON.stringify(reply.headers())));
  const page = await profile.newPage();
  let app, client, tokens, credentialId;

  const call = (route, method = 'GET') =>
    oidc.fetchProtectedResource(client, tokens.access_token, new URL(`${relay.url}/api/v1/${route}`), method);

  await t.test('the link that the server prints makes the first admin, once', async () => {
    const [link] = await until('the link is printed', () => procura.stdout.match(/http:\S+\/setup\S+/));
    await page.goto(link);
    await page.getByLabel('Email address').fill(ADMIN.email);
    await page.getByLabel('Password').fill(ADMIN.password);
    await press(page, 'Continue');
    await page.getByRole('link', { name: 'Connectors', exact: true }).first().waitFor();

    await profile.clearCookies();
    await page.goto(link);
    assert.equal(await page.getByLabel('Password').count(), 0);

    app = await procura.addApp({ name: 'Daybook', redirectUris: [`${site.url}/callback`] });
    await procura.addConnector('notes', provider.client);
  });

  await t.test('the app signs the user in, refreshes and reads UserInfo', async () => {
    const execute = [oidc.allowInsecureRequests, oidc.enableNonRepudiationChecks];
    client = await oidc.discovery(new URL(relay.url), app.clientId, app.clientSecret, undefined, { execute });
    const [pkceCodeVerifier, state, nonce] = [oidc.randomPKCECodeVerifier(), oidc.randomState(), oidc.randomNonce()];
    const code_challenge = await oidc.calculatePKCECodeChallenge(pkceCodeVerifier);
    const request = { redirect_uri: app.redirectUri, scope: BASIC_SCOPES.join(' '), state, nonce, code_challenge };

    await page.goto(oidc.buildAuthorizationUrl(client, { ...request, code_challenge_method: 'S256' }).href);
    await logIn(page, ADMIN);
    await sees(page, 'Continue to Daybook');
    await press(page, 'Allow');
    await page.waitForURL(`${app.redirectUri}?*`);

    const checks = { pkceCodeVerifier, expectedState: state, expectedNonce: nonce };
    const first = await oidc.authorizationCodeGrant(client, new URL(page.url()), checks);
    tokens = await oidc.refreshTokenGrant(client, first.refresh_token);
    const { email, integrations } = await oidc.fetchUserInfo(client, tokens.access_token, first.claims().sub);
    assert.deepEqual({ email, integrations }, { email: ADMIN.email, integrations: [] });
  });

  await t.test('the iframe posts a credential id, though storage is partitioned and the opener is lost', async () => {
    const query = { provider: 'notes', client_id: app.clientId, callback_origin: site.url, scopes: 'notes.read' };
    const hints = { state: 's', id_token_hint: tokens.id_token };
    await page.evaluate((src) => {
      window.result = new Promise((resolve) => addEventListener('message', ({ data }) => resolve(data)));
      document.body.append(Object.assign(document.createElement('iframe'), { src, width: 400, height: 300 }));
    }, withQuery(`${relay.url}/integrations/oauth-connect`, { ...query, ...hints }).href);

    const window = await launch(page, 'Connect Notes');
    await sees(window, 'Read your notes');
    await window.evaluate(() => localStorage.setItem('shared', 'yes'));
    assert.equal(await page.frames()[1].evaluate(() => localStorage.getItem('shared')).catch(() => null), null);

    await goToProvider(window);
    await window.locator('[name=login]').fill('notes-user');
    await window.locator('[name=password]').fill('anything');
    assert.equal(await window.evaluate(() => globalThis.opener), null);
    await press(window, 'Sign-in');
    await pressLast(window, 'Continue');

    const { credential_id, ...rest } = await within('the app is told', page.evaluate(() => globalThis.result));
    const expected = { type: 'autogpt_oauth_result', success: true, provider: 'notes', scopes: ['notes.read'] };
    assert.deepEqual(rest, { ...expected, state: 's' });
    await closes(window);
    credentialId = credential_id;
  });

  await t.test('the proxy refreshes the token that is due, reads, and refuses to write', async () => {
    const read = await call(`proxy/${credentialId}/notes`);
    assert.deepEqual(await read.json(), { owner: 'notes-user', notes: NOTES });
    assert.deepEqual(provider.grants, ['authorization_code', 'refresh_token']);

    const write = await call(`proxy/${credentialId}/notes`, 'POST').catch((error) => error.response);
    assert.deepEqual([write.status, write.headers.get('procura-error')], [403, 'SCOPE_NOT_GRANTED']);
    assert.deepEqual(provider.calls, ['GET /notes']);
  });

  await t.test('the status and refresh routes answer', async () => {
    for (const [route, method] of [['status', 'GET'], ['refresh', 'POST']]) {
      const { status, provider, scopes } = await (await call(`credentials/${credentialId}/${route}`, method)).json();
      assert.deepEqual({ status, provider, scopes }, { status: 'ACTIVE', provider: 'notes', scopes: ['notes.read'] });
    }
  });

  await t.test('a provider that echoes its token is masked, and revoking ends the access', async () => {
    assert.match((await (await call(`proxy/${credentialId}/notes/echo`)).json()).authorization, /^Bearer /);

    await oidc.tokenRevocation(client, tokens.refresh_token);
    await assert.rejects(call(`proxy/${credentialId}/notes`), { status: 401 });
  });

  await t.test('no provider token is in the database, the logs, or what the browser and the app received', async () => {
    const whileRunning = await database();
    await procura.stop();
    // Each place comes with something that must be in it, to show that the search can find things there.
    const places = [
      ['the database', whileRunning + (await database()), credentialId],
      ['the audit log', await database(), '/notes/echo'],
      ['the logs', procura.output, '/oauth/token'],
      ["Procura's pages", relay.sent(), 'Read your notes'],
      ["Procura's replies", relay.sent(), NOTES[0].text],
      ['the browser', seenByBrowser.join() + JSON.stringify(await profile.cookies()), `${provider.url}/auth`],
    ];
    const secrets = [...provider.tokens, provider.client.clientSecret].flatMap(spellings);
    for (const [place, content, witness] of places) {
      assert.ok(content.includes(witness), `${place} should hold ${witness}`);
      assert.ok(!secrets.some((secret) => content.includes(secret)), `${place} holds a secret`);
    }
  });
});

async function startRelay(port) {
  const connections = [];
  const server = net.createServer((caller) => {
    const [upstream, chunks] = [net.connect(port, '127.0.0.1'), []];
    connections.push(chunks);
    upstream.on('data', (chunk) => chunks.push(chunk)).on('error', () => caller.destroy());
    caller.on('error', () => upstream.destroy()).pipe(upstream).pipe(caller);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    url: `http://localhost:${server.address().port}`,
    sent: () => Buffer.concat(connections.flat()).toString('latin1'),
    close: () => server.close(),
  };
}

/** A dump of PostgreSQL, or every file of SQLite's, its write-ahead log included. */
async function database() {
  const { database_url } = procura.settings;
  if (database_url) return (await promisify(execFile)('pg_dump', ['--no-password', database_url])).stdout;
  const entries = await readdir(procura.dataDir, { recursive: true, withFileTypes: true });
  const files = entries.filter((entry) => entry.isFile()).map((file) => path.join(file.parentPath, file.name));
  return (await Promise.all(files.map((file) => readFile(file, 'latin1')))).join();
}

/** As it is, in hex, and in both kinds of base64 at each alignment. */
function spellings(secret) {
  const shifted = [0, 1, 2].map((skip) => Buffer.from(secret.slice(skip)));
  const encoded = (encoding) => shifted.map((bytes) => bytes.toString(encoding).slice(0, -4));
  return [secret, Buffer.from(secret).toString('hex'), ...encoded('base64'), ...encoded('base64url')];
}
