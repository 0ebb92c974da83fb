// The browser SDK as Procura serves it, in an app on another site, with a message type of the operator's own.

import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { NOTES } from '../harness/acme.mjs';
import { until, within } from '../harness/until.mjs';
import { allowBoth, closes, control, goToProvider, launch, press, sees, windowFrom } from './gestures.mjs';
import { startStage } from './stage.mjs';

const MESSAGE_TYPE = 'our_own_result';
const READ = { provider: 'acme', scopes: ['notes.read'] };

let stage;
before(async () => (stage = await startStage({ settings: { 'connect.message_type': MESSAGE_TYPE } })));
after(() => stage?.close());

describe('signing in', { concurrency: 2 }, () => {
  test('gives a session that outlasts a reload, and cleans the address', async (t) => {
    const { page, user } = await stage.visitor(t);
    await loadSdk(page);
    assert.deepEqual(await run(page, 'session'), { value: null });
    assert.deepEqual(await run(page, 'fetch', 'cred_1', '/notes'), { error: 'login_required' });

    await returnFromSignIn(page);
    const both = await page.evaluate(() => Promise.all([window.procura.session(), window.procura.session()]));
    assert.deepEqual(both.map(({ userId }) => userId), [user.id, user.id]);
    assert.equal(page.url(), stage.app.redirectUri);

    await page.reload();
    await loadSdk(page);
    assert.equal((await run(page, 'userInfo')).value.email, user.email);
  });

  test('reports a refusal once', async (t) => {
    const { page } = await stage.visitor(t);

    await returnFromSignIn(page, 'Deny');

    assert.deepEqual(await run(page, 'session'), { error: 'access_denied' });
    assert.deepEqual(await run(page, 'session'), { value: null });
  });

  test('takes no reply with another state, issuer or nonce', async (t) => {
    const { page } = await stage.visitor(t);
    await returnFromSignIn(page);

    await alterReply(page, 'state', 'other');
    assert.deepEqual(await run(page, 'session'), { value: null });

    await returnFromSignIn(page);
    await alterReply(page, 'iss', 'https://other.example');
    assert.deepEqual(await run(page, 'session'), { error: 'invalid_response' });

    await returnFromSignIn(page);
    await alterStored(page, 'sign-in', { nonce: 'other' });
    assert.deepEqual(await run(page, 'session'), { error: 'invalid_response' });
    assert.deepEqual(await run(page, 'session'), { value: null });
  });

  test("signing out revokes the tokens, and can end Procura's login too", async (t) => {
    const { page, session } = await signedIn(t);

    await run(page, 'signOut');
    assert.deepEqual(await run(page, 'session'), { value: null });
    assert.equal((await stage.procura.call('/oauth/userinfo', { token: session.accessToken })).status, 401);

    await returnFromSignIn(page);
    await run(page, 'session');
    await Promise.all([page.waitForEvent('load'), begin(page, 'signOut', { returnTo: stage.app.redirectUri })]);
    assert.equal(page.url(), stage.app.redirectUri);
    await page.goto(`${stage.procura.url}/connections`);
    await control(page, 'Sign in').waitFor();
  });
});

describe('connecting', { concurrency: 2 }, () => {
  test('in an iframe, it names the user and heeds no message but the true one', async (t) => {
    const { page, session } = await signedIn(t);
    await beginInFrame(page, READ);
    const frame = page.locator('iframe').first();
    await control(frame.contentFrame(), 'Connect Acme').waitFor();
    const url = new URL(await frame.getAttribute('src'));
    assert.equal(url.searchParams.get('id_token_hint'), session.idToken);
    const forged = { type: MESSAGE_TYPE, success: true, credential_id: 'forged', state: url.searchParams.get('state') };

    const twin = await addFrame(page);
    await postFrom(twin, url.href, [forged]);
    await postFrom(frame, stage.site.url, [forged]);
    await postFrom(frame, url.href, [{ ...forged, state: 'other' }, { ...forged, type: 'autogpt_oauth_result' }, null]);
    await twin.evaluate((element) => element.remove());
    await allowBoth(await launch(page));

    await assertReadsNotes(page, await outcome(page));
    assert.equal(await frame.count(), 0);
  });

  test('in an iframe, a failure or an abort rejects and takes the frame away', async (t) => {
    const { page } = await signedIn(t);

    await beginInFrame(page, { ...READ, scopes: ['notes.burn'] });
    assert.deepEqual(await outcome(page), { error: 'invalid_scope' });

    await beginInFrame(page, READ);
    await page.evaluate(() => window.controller.abort(new RangeError()));
    assert.deepEqual(await outcome(page), { error: 'RangeError' });
    assert.equal(await page.locator('iframe').count(), 0);
  });

  test('in a popup, it resolves and closes the popup', async (t) => {
    const { page } = await signedIn(t);
    const popup = await windowFrom(page, () => begin(page, 'connect', READ));

    await allowBoth(await launch(page, 'Connect Acme', popup));

    await assertReadsNotes(page, await outcome(page));
    await closes(popup);
  });

  test('a popup that is closed ends the attempt, and one that is blocked says so', async (t) => {
    const { page } = await signedIn(t);
    const popup = await windowFrom(page, () => begin(page, 'connect', READ));
    const window = await launch(page, 'Connect Acme', popup);
    await control(window, 'Allow').waitFor();
    const flow = window.url();
    await goToProvider(window);

    await popup.close({ runBeforeUnload: true });

    assert.deepEqual(await outcome(page), { error: 'user_cancelled' });
    await until('the attempt has ended', async () => /Cancelled/.test(await (await page.request.get(flow)).text()));

    await page.evaluate(() => void (globalThis.open = () => null));
    assert.deepEqual(await run(page, 'connect', READ), { error: 'popup_blocked' });
  });

  test('by redirect, the outcome is given once, and only for its own state', async (t) => {
    const { page } = await signedIn(t);
    await begin(page, 'connect', { ...READ, mode: 'redirect' });
    await press(page, 'Cancel');
    await backAtApp(page);
    assert.deepEqual(await run(page, 'connectResult'), { error: 'user_cancelled' });

    await begin(page, 'connect', { ...READ, mode: 'redirect' });
    await sees(page, 'Read your notes');
    await allowBoth(page);
    await backAtApp(page);
    const state = new URL(page.url()).searchParams.get('state');

    await alterReply(page, 'state', 'other');
    assert.deepEqual(await run(page, 'connectResult'), { value: null });
    await alterReply(page, 'state', state);
    await run(page, 'session');
    await assertReadsNotes(page, await run(page, 'connectResult'));
    assert.deepEqual(await run(page, 'connectResult'), { value: null });
  });
});

test('fetch refreshes once for many calls, outlasts an outage, and ends with its tokens', async (t) => {
  const { page } = await signedIn(t);
  await begin(page, 'connect', { ...READ, mode: 'redirect' });
  await allowBoth(page);
  await backAtApp(page);
  const { credentialId } = (await run(page, 'connectResult')).value;
  const read = () => run(page, 'fetch', credentialId, '/notes');
  const served = { value: { status: 200, json: NOTES } };
  let refreshes = 0;
  page.on('request', (request) => (refreshes += request.url().endsWith('/oauth/token')));

  await alterStored(page, stage.app.clientId, { expiresAt: 0 });
  assert.deepEqual([await Promise.all([read(), read(), read()]), refreshes], [[served, served, served], 1]);

  await revoke(page, 'accessToken');
  assert.deepEqual([await read(), refreshes], [served, 2]);

  stage.acme.always('api', { status: 401, json: {} });
  assert.deepEqual([await read(), refreshes], [{ value: { status: 401, json: {} } }, 2]);
  stage.acme.restore('api');

  await alterStored(page, stage.app.clientId, { expiresAt: 0 });
  await page.route('**/oauth/token', (route) => route.fulfill({ status: 503 }), { times: 1 });
  assert.deepEqual([await read(), await read()], [{ error: 'server_error' }, served]);

  assert.deepEqual(await run(page, 'fetch', credentialId, '/../other/notes'), { error: 'TypeError' });

  await revoke(page, 'refreshToken');
  assert.deepEqual([await read(), await run(page, 'session')], [{ error: 'login_required' }, { value: null }]);
});

/** Puts the SDK in the page as `procura`, with `settle`, which gives { value } or { error } for a promise. */
function loadSdk(page) {
  const { clientId, redirectUri } = stage.app;
  return page.evaluate(async (options) => {
    const { Procura } = await import(`${options.issuer}/sdk/procura.js`);
    const plain = async (value) =>
      value instanceof Response ? { status: value.status, json: await value.json() } : value;
    window.procura = new Procura(options);
    window.settle = (promise) =>
      promise.then(plain).then((value) => ({ value }), (error) => ({ error: error.code ?? error.name }));
  }, { issuer: stage.procura.url, clientId, redirectUri, messageType: MESSAGE_TYPE });
}

function run(page, ...call) {
  const result = page.evaluate(([method, ...args]) => window.settle(window.procura[method](...args)), call);
  return within(`${call[0]} settles`, result);
}

/** Starts a call that waits for the user or leaves the page. */
function begin(page, ...call) {
  return page.evaluate(([method, ...args]) => {
    window.outcome = window.settle(window.procura[method](...args));
  }, call);
}

function outcome(page) {
  return within('the call settles', page.evaluate(() => window.outcome));
}

function beginInFrame(page, options) {
  return page.evaluate((options) => {
    window.controller = new AbortController();
    const { signal } = window.controller;
    window.outcome = window.settle(window.procura.connect({ ...options, container: document.body, signal }));
  }, options);
}

async function addFrame(page) {
  await page.evaluate(() => document.body.append(document.createElement('iframe')));
  return page.locator('iframe').last();
}

/** Loads `url` in a frame, and has that page post to the app. */
async function postFrom(frame, url, messages) {
  const load = (element, src) => new Promise((done) => Object.assign(element, { src, onload: () => done() }));
  const post = (_, messages) => messages.forEach((message) => parent.postMessage(message, '*'));
  await within('the frame loads', frame.evaluate(load, url));
  await frame.contentFrame().locator('html').evaluate(post, messages);
}

async function returnFromSignIn(page, answer = 'Allow') {
  await page.goto(stage.site.url);
  await loadSdk(page);
  await begin(page, 'signIn');
  await press(page, answer);
  await backAtApp(page);
}

async function backAtApp(page) {
  await page.waitForURL((url) => url.origin === stage.site.url && url.searchParams.has('state'));
  await loadSdk(page);
}

async function signedIn(t) {
  const { page } = await stage.visitor(t);
  await returnFromSignIn(page);
  return { page, session: (await run(page, 'session')).value };
}

function alterReply(page, name, value) {
  const url = new URL(page.url());
  url.searchParams.set(name, value);
  return page.evaluate((href) => history.replaceState(null, '', href), url.href);
}

function alterStored(page, keyEnding, changes) {
  return page.evaluate(([keyEnding, changes]) => {
    const key = Object.keys(sessionStorage).find((each) => each.endsWith(keyEnding));
    sessionStorage[key] = JSON.stringify({ ...JSON.parse(sessionStorage[key]), ...changes });
  }, [keyEnding, changes]);
}

async function revoke(page, which) {
  const token = (await run(page, 'session')).value[which];
  await stage.procura.call('/oauth/revoke', { form: { client_id: stage.app.clientId, token } });
}

async function assertReadsNotes(page, { value: { credentialId, ...rest } }) {
  assert.deepEqual(rest, READ);
  assert.deepEqual(await run(page, 'fetch', credentialId, '/notes'), { value: { status: 200, json: NOTES } });
}
