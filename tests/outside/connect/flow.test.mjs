// The rules of the connect flow that need no browser: who may finish it, what is granted, and how it can fail.

import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { startAcme } from '../harness/acme.mjs';
import { Agent } from '../harness/agent.mjs';
import { withQuery } from '../harness/call.mjs';
import { startProcura } from '../harness/procura.mjs';

const READ = { scopes: ['notes.read'] };

let acme, procura, app, otherApp;

before(async () => {
  acme = await startAcme();
  procura = await startProcura({ providers: { acme: acme.file } });
  const origins = ['https://*.tenants.example'];
  [app, otherApp] = await Promise.all([procura.addApp({ origins }), procura.addApp()]);
  await procura.addConnector('acme', acme.client);
  await procura.addConnector('staff', { provider: 'acme', ...acme.client, groups: ['staff'] });
});

after(() => Promise.all([procura?.close(), acme?.close()]));

describe('the launcher', () => {
  test("only the app's origins may frame it, and it sets no cookie and no opener policy", async () => {
    const { status, headers } = await launcher({ callback_origin: 'https://one.tenants.example' });

    assert.equal(status, 200);
    assert.equal(ancestors(headers), 'https://*.tenants.example https://app.example');
    for (const name of ['x-frame-options', 'set-cookie', 'cross-origin-opener-policy']) {
      assert.equal(headers.get(name), null, name);
    }
  });

  const unverified = {
    'an unknown app': { client_id: 'nobody' },
    'no origin': { callback_origin: undefined },
    'an unregistered origin': { callback_origin: 'https://app.example.stranger.example' },
    "a wildcard's bare domain": { callback_origin: 'https://tenants.example' },
    'a wildcard as the origin': { callback_origin: 'https://*.tenants.example' },
    'an unregistered redirect URI': { callback_origin: undefined, redirect_uri: 'https://app.example/elsewhere' },
  };
  for (const [name, query] of Object.entries(unverified)) {
    test(`${name} gets a page that cannot be framed and posts nothing`, async () => {
      const page = await launcher(query);

      assert.deepEqual([page.status, page.url.origin, ancestors(page.headers)], [400, procura.url, "'none'"]);
      assert.match(page.text, /client_id|callback_origin|redirect_uri/);
      assert.doesNotMatch(page.html, /launcher\.js/);
    });
  }

  test('with a redirect URI, its button leads through the flow and back with no script', async () => {
    const agent = await newcomer();
    const page = await launcher({ callback_origin: undefined, redirect_uri: app.redirectUri, state: 's' }, agent);

    const back = await agent.submit(await agent.logIn(await agent.submit(page)), { decision: 'allow' });

    const { credential_id, ...rest } = back.query;
    assert.deepEqual(rest, { success: 'true', provider: 'acme', scopes: 'notes.read,notes.write', state: 's' });
    assert.match(credential_id, /^cred_/);
  });
});

describe('who may finish', () => {
  test('an id_token_hint keeps another user out, who can switch account', async () => {
    const [owner, other] = await Promise.all([newcomer(), newcomer()]);
    const { id_token } = await owner.signIn(app);

    const refusal = await offer(other, { id_token_hint: id_token });
    assert.equal(refusal.status, 403);
    assert.match(refusal.text, /This is for another account/);

    const form = await other.visit(refusal.$('a:contains("Switch account")').attr('href'));
    const back = await other.submit(await other.logIn(form, owner.user), { decision: 'allow' });
    assert.equal(back.query.success, 'true');
  });

  test('the wrong user can cancel, and the app is told', async () => {
    const [owner, other] = await Promise.all([newcomer(), newcomer()]);
    const refusal = await offer(other, { id_token_hint: (await owner.signIn(app)).id_token });

    const back = await other.submit(refusal, {}, { form: 'form[action$="/cancel"]' });

    assert.deepEqual([back.query.error, back.query.state], ['user_cancelled', 's']);
  });

  test("another app's ID token is no hint", async () => {
    const agent = await newcomer();
    const { id_token } = await agent.signIn(otherApp);

    const { error } = await agent.connect(app, 'acme', { query: { id_token_hint: id_token } });

    assert.equal(error, 'invalid_request');
  });

  test("the provider's link works only for the user and browser that began, and only once", async () => {
    const [owner, other] = await Promise.all([newcomer(), newcomer()]);
    const elsewhere = new Agent(procura, { user: owner.user });
    for (const agent of [other, elsewhere]) await agent.logIn(await agent.visit('/sign-in'));
    const started = await offer(owner);
    const { url: link } = await owner.submit(started, { decision: 'allow' }, { stopAt: acme.url });
    const exchanges = acme.count('token');

    for (const stranger of [other, elsewhere, new Agent(procura)]) {
      const page = await stranger.visit(link);
      assert.equal(page.status, 403);
      assert.match(page.text, /This was started elsewhere/);
    }
    assert.equal((await other.visit(started.url)).status, 403);
    assert.equal(acme.count('token'), exchanges);

    assert.equal((await owner.visit(link)).query.success, 'true');
    assert.equal((await owner.visit(link)).status, 409);
    assert.equal(acme.count('token'), exchanges + 1);
  });

  test("a reply at another connector's callback is not redeemed", async () => {
    const agent = await newcomer();
    const { url } = await agent.submit(await offer(agent), { decision: 'allow' }, { stopAt: '/acme/callback' });
    const exchanges = acme.count('token');

    const page = await agent.visit(url.href.replace('/acme/', '/staff/'));

    assert.deepEqual([page.status, acme.count('token')], [403, exchanges]);
  });
});

describe('what is granted', () => {
  test('a stored connection is shared only after a page of ours, with no trip to the provider', async () => {
    const agent = await newcomer();
    const first = await agent.connect(otherApp, 'acme', READ);
    const trips = acme.count('authorize');

    const page = await offer(agent);
    assert.equal(ancestors(page.headers), "'none'");
    const back = await agent.submit(page, { decision: 'allow' });

    assert.deepEqual([back.query.credential_id, acme.count('authorize')], [first.credential_id, trips]);
  });

  test('the same account keeps its id, and another never takes it over', async () => {
    const agent = await newcomer();
    const account = acme.switchAccount();
    const { credential_id } = await agent.connect(app, 'acme', READ);
    const more = { scopes: ['notes.write'], connection: credential_id };

    acme.switchAccount();
    assert.equal((await agent.connect(app, 'acme', more)).error, 'account_mismatch');
    const second = await agent.connect(otherApp, 'acme', { ...READ, connection: 'new' });
    assert.notEqual(second.credential_id, credential_id);
    assert.equal((await notes(agent, second.credential_id)).status, 404);

    acme.account = account;
    assert.equal((await agent.connect(app, 'acme', more)).credential_id, credential_id);
  });

  const cuts = [
    ['less than was asked for', ['notes.read', 'notes.write'], ['notes.read']],
    ['more than was asked for', ['notes.read'], ['notes.read', 'notes.write']],
  ];
  for (const [name, asked, given] of cuts) {
    test(`when the provider gives ${name}, the app has what both agree on`, async (t) => {
      const agent = await newcomer();
      t.mock.method(acme, 'grants', () => given);

      const { credential_id, scopes } = await agent.connect(app, 'acme', { scopes: asked });

      assert.deepEqual(scopes, ['notes.read']);
      assert.equal((await notes(agent, credential_id)).status, 200);
      assert.equal((await notes(agent, credential_id, { json: {} })).status, 403);
    });
  }

  test('a scope that the user unticks is not asked of the provider', async () => {
    const agent = await newcomer();
    const request = { scopes: ['notes.read', 'notes.write'], fields: { scope: ['notes.read'] } };

    const { scopes } = await agent.connect(app, 'acme', request);

    assert.deepEqual([scopes, acme.requests.authorize.at(-1).query.scope], [['notes.read'], 'notes.read']);
  });
});

describe('a failure comes back with its code, words and state', () => {
  const refusal = (error) => ({ query: { redirect_uri, state } }) => ({
    redirect: withQuery(redirect_uri, { error, state }),
  });
  const narrowed = (_, usual) => ({ json: { ...usual().json, scope: 'other' } });
  const failures = [
    ['the user cancels', 'user_cancelled', { decision: 'deny' }],
    ['a scope is unknown', 'invalid_scope', { scopes: ['notes.burn'] }],
    ['the connector is unknown', 'invalid_request', { key: 'nowhere' }],
    ['the connector is for another group', 'connector_unavailable', { key: 'staff' }],
    ['the user refuses at the provider', 'access_denied', { next: ['authorize', refusal('access_denied')] }],
    ['the provider sends an error', 'provider_error', { next: ['authorize', refusal('temporarily_unavailable')] }],
    ['the provider sends no code', 'provider_error', { next: ['authorize', refusal(undefined)] }],
    ['the code exchange fails', 'provider_error', { next: ['token', { status: 500, html: 'Oops' }] }],
    ['the provider grants nothing', 'scope_not_granted', { next: ['token', narrowed] }],
  ];
  let agent;
  before(async () => (agent = await newcomer()));

  for (const [name, error, { key = 'acme', next, ...request }] of failures) {
    test(`when ${name}`, async () => {
      if (next) acme.next(...next);

      const { error_description, ...rest } = await agent.connect(app, key, { ...request, query: { state: 's' } });

      assert.deepEqual(rest, { success: false, error, state: 's' });
      assert.match(error_description, /^[A-Z].+\.$/);
    });
  }
});

async function newcomer() {
  return new Agent(procura, { user: await procura.addUser() });
}

function launcher(query, agent = new Agent(procura)) {
  const usual = { provider: 'acme', client_id: app.clientId, callback_origin: 'https://app.example' };
  return agent.visit('/integrations/oauth-connect', { query: { ...usual, ...query } });
}

/** The connect window's first page after sign-in. */
async function offer(agent, query) {
  const usual = { client_id: app.clientId, redirect_uri: app.redirectUri, scopes: 'notes.read', state: 's' };
  return agent.logIn(await agent.visit('/integrations/acme/login', { query: { ...usual, ...query } }));
}

async function notes(agent, credentialId, options) {
  return procura.proxy(credentialId, '/notes', { token: (await agent.signIn(app)).access_token, ...options });
}

function ancestors(headers) {
  return headers.get('content-security-policy').match(/frame-ancestors ([^;]+)/)[1];
}
