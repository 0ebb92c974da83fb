// openid-client, with its defaults and signature checks on, through every flow and every way to authenticate.

import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import * as client from 'openid-client';
import { CALLBACK, SIGNED_OUT, startIssuer } from '../issuer.mjs';
import { authentication, follow, registerApps } from './apps.mjs';

const issuer = await startIssuer({ settings: (port) => ({ public_url: `http://localhost:${port}/auth` }) });
after(() => issuer.close());
const { browser, user } = issuer;
const apps = await registerApps(issuer, 'ES256');

async function signIn(config, more) {
  const checks = {
    pkceCodeVerifier: client.randomPKCECodeVerifier(),
    expectedState: client.randomState(),
    expectedNonce: client.randomNonce(),
    maxAge: 3600,
  };
  const url = client.buildAuthorizationUrl(config, {
    redirect_uri: CALLBACK,
    scope: 'openid email',
    state: checks.expectedState,
    nonce: checks.expectedNonce,
    max_age: checks.maxAge,
    code_challenge: await client.calculatePKCECodeChallenge(checks.pkceCodeVerifier),
    code_challenge_method: 'S256',
    ...more,
  });
  const page = await follow(browser, url);
  const posted = () => new Request(CALLBACK, { method: 'POST', body: new URLSearchParams(page.fill().fields) });
  return client.authorizationCodeGrant(config, more?.response_mode ? posted() : page.url, checks);
}

for (const [method, app] of Object.entries(apps)) {
  describe(method, async () => {
    const config = await client.discovery(new URL(issuer.url), app.clientId, {}, authentication(client, method, app), {
      execute: [client.allowInsecureRequests, client.enableNonRepudiationChecks],
      timeout: 120,
    });

    test('code flow and UserInfo', async () => {
      const tokens = await signIn(config);
      assert.equal((await client.fetchUserInfo(config, tokens.access_token, tokens.claims().sub)).email, user.email);
    });

    test('form_post', async () => {
      assert.equal((await signIn(config, { response_mode: 'form_post' })).claims().sub, user.id);
    });

    test('refresh and revocation', async () => {
      const renewed = await client.refreshTokenGrant(config, (await signIn(config)).refresh_token);
      assert.equal(renewed.claims().sub, user.id);

      await client.tokenRevocation(config, renewed.refresh_token);

      await assert.rejects(client.refreshTokenGrant(config, renewed.refresh_token), { error: 'invalid_grant' });
    });

    test('device flow', async () => {
      const device = await client.initiateDeviceAuthorization(config, { scope: 'openid' });
      await browser.answerDevice(device);

      // The library would wait one interval before its first poll.
      const tokens = await client.pollDeviceAuthorizationGrant(config, { ...device, interval: 0 });

      assert.equal(tokens.claims().sub, user.id);
    });

    if (method !== 'none') {
      test('client credentials and introspection', async () => {
        const { access_token } = await client.clientCredentialsGrant(config);
        const { active, sub } = await client.tokenIntrospection(config, access_token);
        assert.deepEqual([active, sub], [true, app.clientId]);
      });
    }

    test('logout', async () => {
      const params = { id_token_hint: (await signIn(config)).id_token, post_logout_redirect_uri: SIGNED_OUT };

      const page = await browser.visit(client.buildEndSessionUrl(config, params));

      assert.equal(page.url.href, SIGNED_OUT);
      await assert.rejects(signIn(config, { prompt: 'none' }), { error: 'login_required' });
    });
  });
}
