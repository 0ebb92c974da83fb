// Sign-in in Chromium, where content policies, SameSite cookies and CORS are real. The app is on another site.

import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { pkce } from '../harness/agent.mjs';
import { startBrowser } from '../harness/browser.mjs';
import { withQuery } from '../harness/call.mjs';
import { startSite } from '../harness/site.mjs';
import { startIssuer } from './issuer.mjs';

const callbacks = [];
const thirdSite = await startSite(() => ({ html: '<h1>Third site</h1>' }), { host: '127.0.0.2' });
const site = await startSite((request) => {
  if (request.path !== '/callback') return { html: '<h1>The app</h1>' };
  callbacks.push(request);
  return { status: 303, redirect: `${thirdSite.url}/home` };
});
const [issuer, browser] = await Promise.all([startIssuer(), startBrowser()]);
after(() => Promise.all([browser, issuer, site, thirdSite].map((each) => each.close())));

const addresses = { 'redirect-uri': `${site.url}/callback`, 'post-logout-redirect-uri': `${site.url}/bye` };
const app = await issuer.register(addresses);
const { authorization_endpoint, end_session_endpoint } = issuer.metadata;
const page = await browser.newPage();
page.setDefaultTimeout(120_000);
const violations = [];
page.on('console', (message) => /Content Security Policy/.test(message.text()) && violations.push(message.text()));

const authorize = (params) =>
  page.goto(withQuery(authorization_endpoint, app.request(params)).href, { waitUntil: 'commit' });
const allow = () => page.click('[name=decision][value=allow]');

/** What the app's callback received, once the browser has gone on from there. */
async function callback() {
  await page.waitForURL(`${thirdSite.url}/home`);
  assert.deepEqual(violations, []);
  return callbacks.pop();
}

async function signIn() {
  await authorize({ prompt: 'login consent' });
  await page.fill('[name=email]', issuer.user.email);
  await page.fill('[name=password]', issuer.user.password);
  await page.press('[name=password]', 'Enter');
  await allow();
  return app.redeem((await callback()).query.code);
}

async function postFromTheApp(action, fields) {
  await page.goto(site.url);
  await page.evaluate(
    ([action, fields]) => {
      const form = Object.assign(document.createElement('form'), { method: 'post', action });
      for (const [name, value] of fields) form.append(Object.assign(document.createElement('input'), { name, value }));
      document.body.appendChild(form).submit();
    },
    [action, Object.entries(fields).filter(([, value]) => value)],
  );
}

test('sign-in and consent reach a callback that redirects on to a third site', async () => {
  await app.checkTokens(await signIn());
});

test('form_post submits itself, with codes and with errors', async () => {
  await signIn();
  const state = '"><b>&é';

  for (const [params, outcome] of [[{}, 'code'], [{ response_type: undefined }, 'error']]) {
    await authorize({ response_mode: 'form_post', state, ...params });

    const { method, query, form } = await callback();
    assert.deepEqual([method, query, form.state, form.iss, outcome in form], ['POST', {}, state, issuer.url, true]);
  }
});

test('a cross-site POST to authorize or to logout finds the login, though it brings no cookie', async () => {
  await signIn();

  await postFromTheApp(authorization_endpoint, app.request({ prompt: 'none' }));
  const { id_token } = (await app.redeem((await callback()).query.code)).json;
  await postFromTheApp(end_session_endpoint, { id_token_hint: id_token, post_logout_redirect_uri: `${site.url}/bye` });
  await page.waitForURL(`${site.url}/bye`);

  await authorize({ prompt: 'none' });
  assert.equal((await callback()).query.error, 'login_required');
});

test("another site cannot answer the consent form, even with the form's token", async () => {
  await signIn();
  await authorize({ scope: 'openid email' });
  const action = await page.locator('form:has([name=decision])').evaluate((form) => form.action);
  const csrf_token = await page.locator('[name=csrf_token]').first().inputValue();

  const answered = page.waitForResponse(action);
  await postFromTheApp(action, { csrf_token, decision: 'allow' });

  assert.equal((await answered).status(), 403);
  await page.waitForURL(action);
  await authorize({ scope: 'openid email', prompt: 'none' });
  assert.equal((await callback()).query.error, 'consent_required');
});

test("a page on the app's origin redeems a code and reads UserInfo, and a page elsewhere cannot", async () => {
  const publicApp = await issuer.register({ public: true, ...addresses });
  const { verifier, challenge } = pkce();
  const code = await publicApp.code({ code_challenge: challenge, code_challenge_method: 'S256' });
  const grant = { grant_type: 'authorization_code', code, code_verifier: verifier, redirect_uri: app.redirectUri };
  const fetchJson = (path, init) =>
    page.evaluate(async ([url, init]) => (await fetch(url, init)).json(), [issuer.url + path, init]);

  await page.goto(site.url);
  const body = JSON.stringify({ ...grant, client_id: publicApp.clientId });
  const { access_token } = await fetchJson('/oauth/token', { method: 'POST', body });
  const readUserInfo = () => fetchJson('/oauth/userinfo', { headers: { authorization: `Bearer ${access_token}` } });

  assert.deepEqual(await readUserInfo(), { sub: issuer.user.id });
  await page.goto(thirdSite.url);
  await assert.rejects(readUserInfo(), /Failed to fetch/);
});
