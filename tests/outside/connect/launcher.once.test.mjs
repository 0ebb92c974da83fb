// The launcher in Chromium, framed or opened by another site: every ending is shown to the user and told to the app.

import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { withQuery } from '../harness/call.mjs';
import { startSite } from '../harness/site.mjs';
import { until, within } from '../harness/until.mjs';
import {
  allowBoth, closes, control, goToProvider, launch, logIn, press, pressLast, sees, windowFrom,
} from './gestures.mjs';
import { blankPage, startStage } from './stage.mjs';

const STATE = 'a state & more';
const CANCELLED = failure('user_cancelled', 'The connection was cancelled.');

let stage;
before(async () => (stage = await startStage()));
after(() => stage?.close());

describe('in an iframe', { concurrency: 3 }, () => {
  test('the user signs in and connects in a window, and the frame never has a cookie', async (t) => {
    const { page, user } = await stage.visitor(t, { signedIn: false });
    const requests = [];
    page.on('request', (request) => requests.push(request));
    const frame = await embed(page);

    const window = await launch(page);
    await logIn(window, user);
    await allowBoth(window);

    assertConnected(await message(page));
    await sees(frame, 'Connected.');
    await closes(window);
    const cookies = Promise.all(requests.map((each) => each.headerValue('cookie')));
    assert.deepEqual((await within('every request is known', cookies)).filter(Boolean), []);
  });

  test('the window is not taken for closed while the provider has cut it off', async (t) => {
    const { page, window } = await launched(t);
    await goToProvider(window);

    await polls(page, 'closed', 2);
    assert.equal(await window.evaluate(() => globalThis.opener), null);
    assert.deepEqual(await messages(page), []);

    await pressLast(window, 'Allow');
    assertConnected(await message(page));
  });

  test("closing the window on Procura's page cancels, and the user can try again", async (t) => {
    const { page, frame, window } = await launched(t);
    await sees(window, 'Daybook wants to use your Acme account');

    await window.close();

    assert.deepEqual(await message(page), CANCELLED);
    await sees(frame, 'The connection was cancelled.');
    await press(frame, 'Try again');
    await control(frame, 'Connect Acme').waitFor();
  });

  test('a window that was closed at the provider can be reopened', async (t) => {
    const { page, window } = await launched(t);
    await goToProvider(window);
    await window.close();

    await allowBoth(await launch(page, 'Reopen'));

    assertConnected(await message(page));
  });

  test("the window's Cancel closes it and tells the app", async (t) => {
    const { page, window } = await launched(t);

    await pressLast(window, 'Cancel');

    assert.deepEqual(await message(page), CANCELLED);
    await closes(window);
  });

  test('a refusal at the provider shows in the window and the frame', async (t) => {
    const { page, frame, window } = await launched(t);
    await goToProvider(window);

    await press(window, 'Deny');

    assert.deepEqual(await message(page), failure('access_denied', 'Access was refused.'));
    await sees(window, 'Access was refused.');
    await sees(frame, 'Access was refused.');
  });

  test('a blocked window gives way to a link', async (t) => {
    const { page } = await stage.visitor(t);
    const frame = await embed(page);
    await frame.locator('body').evaluate(() => void (window.open = () => null));

    await press(frame, 'Connect Acme');
    await sees(frame, 'Your browser blocked the window.');
    await assertFits(frame);
    await allowBoth(await launch(page, 'Open the window'));

    assertConnected(await message(page));
  });

  test('a host page with a strict opener policy still gets its message', async (t) => {
    const { page } = await stage.visitor(t);
    await page.goto(`${stage.site.url}/?coop=same-origin`);
    await embed(page);

    await allowBoth(await launch(page));

    assertConnected(await message(page));
  });

  test('a bad scope or provider is shown and told before any click', async (t) => {
    const { page } = await stage.visitor(t, { signedIn: false });
    const cases = [
      [{ scopes: 'notes.read,notes.burn' }, 'invalid_scope', /notes\.burn/],
      [{ provider: 'nowhere' }, 'invalid_request', /names no connector/],
    ];
    for (const [query, error, words] of cases) {
      await page.reload();
      const frame = await embed(page, query);

      const told = await message(page);
      assert.deepEqual(told, failure(error, told.error_description));
      assert.match(told.error_description, words);
      await sees(frame, words);
      assert.equal(await frame.getByRole('button').count(), 0);
      await assertFits(frame);
    }
  });

  test('a site that the app has not registered cannot frame it, and is told nothing', async (t) => {
    const stranger = await startSite(blankPage, { host: '127.0.0.2' });
    t.after(stranger.close);
    const { page } = await stage.visitor(t, { signedIn: false });

    for (const origin of [stranger.url, stage.site.url]) {
      await page.goto(stranger.url);
      await embed(page, { callback_origin: origin, provider: 'nowhere' });

      await until('the frame is refused', () => page.frames()[1]?.url() === 'chrome-error://chromewebdata/');
      assert.deepEqual(await messages(page), []);
    }
  });

  test('it fits 400 by 300 with long names, and says when the server is out of reach', async (t) => {
    const name = 'The Exceedingly Long-Winded Planner of Everything for Teams';
    const app = await stage.procura.addApp({ name, origins: [stage.site.url] });
    const { page } = await stage.visitor(t);
    const frame = await embed(page, { client_id: app.clientId });
    await assertFits(frame);

    await page.route('**/integrations/poll', (route) => route.abort());
    await launch(page);
    await sees(frame, 'The server cannot be reached.');

    await page.unroute('**/integrations/poll');
    await sees(frame, 'Go on in the other window.');
    await assertFits(frame);
  });
});

// These two count or change what Acme does, so they run alone.

test("the launcher's Cancel ends the attempt, whatever the provider answers later", async (t) => {
  const { page, frame, window } = await launched(t);
  await goToProvider(window);
  await polls(page, 'closed', 1);
  const exchanges = stage.acme.count('token');

  await press(frame, 'Cancel');
  assert.deepEqual(await message(page), CANCELLED);

  await press(window, 'Allow');
  await sees(window, 'has ended or expired');
  assert.equal(stage.acme.count('token'), exchanges);
});

test('a provider can answer with a cross-site form, which brings no cookie', async (t) => {
  const { page, window } = await launched(t);
  stage.acme.next('authorize', (_, usual) => asFormPost(usual()));

  await allowBoth(window);

  assertConnected(await message(page));
});

describe('in a popup', { concurrency: 2 }, () => {
  test('the opener gets the message, and both windows close', async (t) => {
    const { page } = await stage.visitor(t);
    await page.goto(`${stage.site.url}/?coop=same-origin-allow-popups`);
    const popup = await popUp(page);

    const window = await launch(page, 'Connect Acme', popup);
    await allowBoth(window);

    assertConnected(await message(page));
    await Promise.all([closes(popup), closes(window)]);
  });

  test('when a strict opener policy leaves nobody to tell, the user is told so', async (t) => {
    const { page } = await stage.visitor(t);
    await page.goto(`${stage.site.url}/?coop=same-origin`);
    const popup = await popUp(page);

    await allowBoth(await launch(page, 'Connect Acme', popup));

    await sees(popup, 'Connected. The app could not be told');
    assert.deepEqual(await messages(page), []);
  });
});

function launcherUrl(query) {
  const usual = { provider: 'acme', client_id: stage.app.clientId, callback_origin: stage.site.url };
  const request = { ...usual, scopes: 'notes.read', state: STATE, ...query };
  return withQuery(`${stage.procura.url}/integrations/oauth-connect`, request).href;
}

function listen(page) {
  return page.evaluate(() => {
    window.received = [];
    addEventListener('message', ({ origin, data }) => window.received.push({ origin, data }));
  });
}

async function embed(page, query) {
  await listen(page);
  const loaded = page.evaluate((src) => new Promise((onload) => {
    document.body.append(Object.assign(document.createElement('iframe'), { src, width: 400, height: 300, onload }));
  }).then(() => {}), launcherUrl(query));
  await within('the frame loads', loaded);
  return page.frameLocator('iframe');
}

async function popUp(page) {
  await listen(page);
  return windowFrom(page, () => page.evaluate((url) => void window.open(url, '_blank', 'popup'), launcherUrl()));
}

async function launched(t) {
  const { page } = await stage.visitor(t);
  const frame = await embed(page);
  return { page, frame, window: await launch(page) };
}

function messages(page) {
  return page.evaluate(() => window.received);
}

/** The one message that the app gets. */
async function message(page) {
  await until('the app has a message', async () => (await messages(page)).length > 0);
  const received = await messages(page);
  assert.deepEqual(received.map(({ origin }) => origin), [stage.procura.url]);
  return received[0].data;
}

async function polls(page, event, count) {
  const isPoll = (reply) => new URLSearchParams(reply.request().postData() ?? '').get('event') === event;
  for (let seen = 0; seen < count; seen++) await page.waitForResponse(isPoll);
}

function failure(error, error_description) {
  return { type: 'autogpt_oauth_result', success: false, error, error_description, state: STATE };
}

function assertConnected({ credential_id, ...rest }) {
  const expected = { type: 'autogpt_oauth_result', success: true, provider: 'acme', scopes: ['notes.read'] };
  assert.deepEqual(rest, { ...expected, state: STATE });
  assert.match(credential_id, /^cred_/);
}

async function assertFits(frame) {
  const size = await frame.locator('html').evaluate(({ scrollWidth, scrollHeight }) => [scrollWidth, scrollHeight]);
  assert.deepEqual(size, [400, 300]);
}

/** Acme's consent page, with its Allow link turned into a form. */
function asFormPost({ headers, html }) {
  const { origin, pathname, searchParams } = new URL(html.match(/<a href="([^"]+)">Allow/)[1]);
  const fields = [...searchParams].map(([name, value]) => `<input type="hidden" name="${name}" value="${value}">`);
  const form = `<form method="post" action="${origin}${pathname}">${fields.join('')}<button>Allow</button></form>`;
  return { headers, html: form };
}
