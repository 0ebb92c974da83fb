// Consent: when it is asked for, and what withdrawing it ends.

import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { startAcme } from '../harness/acme.mjs';
import { pkce } from '../harness/agent.mjs';
import { startIssuer } from './issuer.mjs';
import { assertError } from './relying-party.mjs';

const acme = await startAcme();
const issuer = await startIssuer({ providers: { acme: acme.file } });
after(() => Promise.all([issuer.close(), acme.close()]));
const { procura, browser } = issuer;
await procura.addConnector('acme', acme.client);

const pagesFor = async (app, params) => (await app.authorize(params)).shown;

test('consent is remembered, and asked again only for new scopes or when the app insists', async () => {
  const app = await issuer.register();

  await app.isRefused({ prompt: 'none' }, 'consent_required');
  assert.deepEqual(await pagesFor(app, { scope: 'openid email' }), ['consent']);
  assert.deepEqual(await pagesFor(app, { scope: 'email openid' }), []);
  await app.isRefused({ scope: 'openid profile', prompt: 'none' }, 'consent_required');
  assert.deepEqual(await pagesFor(app, { scope: 'openid profile' }), ['consent']);
  assert.deepEqual(await pagesFor(app, { scope: 'email profile' }), []);
  assert.deepEqual(await pagesFor(app, { prompt: 'consent' }), ['consent']);
  assert.equal((await app.tokens({ scope: 'openid' })).scope, 'openid');
});

test('a refusal is access_denied, and is not taken for consent', async () => {
  const app = await issuer.register();

  await app.isRefused({}, 'access_denied', { decision: 'deny' });

  await app.isRefused({ prompt: 'none' }, 'consent_required');
});

test('a native app is asked about every time, since any program on the device can use its id', async () => {
  const uris = ['http://127.0.0.1/cb', 'com.example.app:/cb'];
  const app = await issuer.register({ public: true, 'redirect-uri': uris });
  const params = { code_challenge: pkce().challenge, code_challenge_method: 'S256' };
  await app.code(params);

  for (const redirect_uri of uris) assert.deepEqual(await pagesFor(app, { ...params, redirect_uri }), ['consent']);
});

test('an answer counts only from our own page, with its form token, and only once', async () => {
  const app = await issuer.register();
  const page = await browser.visit('/oauth/authorize', { query: app.request() });
  const allow = async (values, headers) =>
    (await browser.submit(page, { decision: 'allow', ...values }, { headers })).status;

  assert.equal(await allow({ csrf_token: 'wrong' }), 403);
  assert.equal(await allow({}, { 'sec-fetch-site': 'same-site' }), 403);
  assert.equal(await allow(), 303);
  assert.equal(await allow(), 409);
});

test("withdrawing ends the app's codes, tokens and grants, and no other app's", async () => {
  const scope = 'openid integrations:use';
  const [app, manager] = [await issuer.register(), await issuer.register({ scope: ['openid', 'connections:manage'] })];
  const { access_token: token } = await manager.tokens({ scope: 'openid connections:manage' });
  const [tokens, code] = [await app.tokens({ scope }), await app.code({ scope })];
  const { credential_id } = await browser.connect(app, 'acme', { scopes: ['notes.read'] });
  const readNotes = async ({ access_token }) =>
    (await procura.proxy(credential_id, '/notes', { token: access_token })).status;
  assert.equal(await readNotes(tokens), 200);

  const reply = await issuer.call(`/api/consents/${app.clientId}`, { method: 'DELETE', token });

  assert.equal(reply.status, 204);
  assert.equal(await readNotes(tokens), 401);
  assertError(await app.refresh(tokens.refresh_token), 400, 'invalid_grant');
  assertError(await app.redeem(code), 400, 'invalid_grant');
  const again = await app.signIn({ scope });
  assert.deepEqual([again.shown, await readNotes(again.tokens)], [['consent'], 404]);
  assert.equal(await manager.works(token), true);
});

test('a token for another audience does not work at the proxy', async () => {
  const [scope, api] = ['integrations:use', 'https://api.example/'];
  const app = await issuer.register({ resource: api });
  const { credential_id } = await browser.connect(app, 'acme', { scopes: ['notes.read'] });
  const readNotesFor = async (resource) => {
    const { access_token: token } = await app.tokens({ scope, resource });
    return (await procura.proxy(credential_id, '/notes', { token })).status;
  };

  assert.equal(await readNotesFor(api), 401);
  assert.equal(await readNotesFor([api, issuer.url]), 200);
});
