// Under a sub-path, behind a proxy that ends TLS: addresses, cookies, and who is counted against a limit.

import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { until } from '../harness/until.mjs';
import { EVERY_GRANT, SIGNED_OUT, startIssuer } from './issuer.mjs';
import { assertError } from './relying-party.mjs';

const settings = { 'limits.authorize': '2/min', 'limits.token': '2/min' };
const issuer = await startIssuer({ url: 'https://id.example/auth', settings });
after(() => issuer.close());
const { procura } = issuer;
const app = await issuer.register({ 'grant-type': EVERY_GRANT, 'token-limit': 'off' });

describe('a sub-path', () => {
  test('the same metadata is at the appended and the inserted addresses', async () => {
    assert.equal(issuer.metadata.issuer, 'https://id.example/auth');
    for (const name of ['openid-configuration', 'oauth-authorization-server']) {
      for (const path of [`/auth/.well-known/${name}`, `/.well-known/${name}/auth`]) {
        assert.deepEqual((await issuer.call(`https://id.example${path}`)).json, issuer.metadata);
      }
    }
  });

  test('sign-in, consent, a device and logout all stay under it, with HSTS and secure cookies', async () => {
    const browser = issuer.newBrowser();

    const { tokens, shown } = await app.signIn({}, { browser });
    const device = await browser.answerDevice((await app.post('/oauth/device/code', {})).json);
    const query = { id_token_hint: tokens.id_token, post_logout_redirect_uri: SIGNED_OUT };
    const last = await browser.visit(issuer.metadata.end_session_endpoint, { query });

    assert.deepEqual(shown, ['sign-in', 'consent']);
    assert.deepEqual([device.$('h1').text(), last.url.href], ['Device connected', SIGNED_OUT]);
    for (const { url, headers, text } of browser.received) {
      assert.match(url.href, /^https:\/\/id\.example\/auth\//);
      assert.equal(headers.get('strict-transport-security'), 'max-age=31536000');
      assert.doesNotMatch(text, /(href|src|action)="\/(?!auth\/)/);
    }
    const cookies = browser.received.flatMap(({ headers }) => headers.getSetCookie());
    const forms = new Set(cookies.map((line) => line.replace(/=[^;]*/, '').replace(/; Max-Age.*/, '')));
    assert.deepEqual(
      [...forms],
      ['browser', 'login'].map((name) => `__Secure-procura_${name}; HttpOnly; SameSite=Lax; Secure; Path=/auth`),
    );
  });

  test('scheme and host come from the settings, never from a header', async () => {
    const headers = { 'x-forwarded-host': 'other.example', 'x-forwarded-proto': 'http' };
    assert.deepEqual((await procura.call('/.well-known/openid-configuration', { headers })).json, issuer.metadata);
  });
});

describe('limits', () => {
  /** Sends at once, so that a slow machine cannot spread the requests over the limit's period. */
  async function burst(send) {
    const replies = await Promise.all([1, 2, 3].map(send));
    return replies.sort((one, other) => one.status - other.status);
  }
  const statuses = (replies) => replies.map(({ status }) => status);

  async function assertExplained({ headers }, setting) {
    assert.ok(/^\d+$/.test(headers.get('retry-after')) && headers.get('retry-after') <= 60);
    await until('the log names the setting', () => procura.output.includes(`the setting ${setting} raises it`));
  }

  function authorizeClaiming(server) {
    return (host) =>
      server.call('/oauth/authorize', { query: app.request(), headers: { 'x-forwarded-for': `203.0.113.${host}` } });
  }

  test('each client of the proxy has a budget of its own, whatever address it claims', async () => {
    for (const address of ['192.0.2.10', '192.0.2.11']) {
      issuer.clientAddress = address;
      const replies = await burst(authorizeClaiming(issuer));

      assert.deepEqual(statuses(replies), [303, 303, 429]);
      await assertExplained(replies[2], 'limits.authorize');
    }
  });

  test("failed authentication is limited, and does not use up the app's budget", async () => {
    const service = await issuer.register({ 'grant-type': 'client_credentials' });

    const guesses = await burst(() => service.ownToken({}, { basic: [service.clientId, 'wrong'] }));
    const replies = await burst(() => service.ownToken());

    assert.deepEqual([statuses(guesses), statuses(replies)], [[401, 401, 429], [200, 200, 429]]);
    assertError(replies[2], 429, 'temporarily_unavailable');
    await assertExplained(replies[2], 'limits.token');
  });

  test('an app can have a limit of its own', async () => {
    assert.deepEqual(statuses(await burst(() => app.ownToken())), [200, 200, 200]);
  });

  test('a peer that is not a trusted proxy is not believed, even on loopback', async () => {
    await procura.restart({ trusted_proxies: undefined });
    assert.deepEqual(statuses(await burst(authorizeClaiming(procura))), [303, 303, 429]);
  });
});
