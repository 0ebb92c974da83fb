// oauth4webapi through every flow, with each access token checked as a resource server would (RFC 9068).

import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import * as oauth from 'oauth4webapi';
import { CALLBACK, startIssuer } from '../issuer.mjs';
import { authentication, follow, registerApps } from './apps.mjs';

const issuer = await startIssuer({ settings: (port) => ({ public_url: `http://localhost:${port}/auth` }) });
after(() => issuer.close());
const { browser, user } = issuer;
const apps = await registerApps(issuer, 'ES256');

const HTTP = { [oauth.allowInsecureRequests]: true };
const identifier = new URL(issuer.url);
const discovery = await oauth.discoveryRequest(identifier, { algorithm: 'oauth2', ...HTTP });
const server = await oauth.processDiscoveryResponse(identifier, discovery);

function validate(token, audience = issuer.url) {
  const request = new Request('https://api.example/', { headers: { authorization: `Bearer ${token}` } });
  return oauth.validateJwtAccessToken(server, request, audience, HTTP);
}

for (const [method, app] of Object.entries(apps)) {
  describe(method, () => {
    const client = { client_id: app.clientId, require_auth_time: true };
    const caller = [server, client, authentication(oauth, method, app)];

    async function signIn() {
      const [verifier, nonce] = [oauth.generateRandomCodeVerifier(), oauth.generateRandomNonce()];
      const code_challenge = await oauth.calculatePKCECodeChallenge(verifier);
      const query = { response_type: 'code', client_id: app.clientId, redirect_uri: CALLBACK, scope: 'openid email' };
      const search = new URLSearchParams({ ...query, nonce, code_challenge, code_challenge_method: 'S256' });
      const { url } = await follow(browser, `${server.authorization_endpoint}?${search}`);

      const params = oauth.validateAuthResponse(server, client, url, oauth.expectNoState);
      const response = await oauth.authorizationCodeGrantRequest(...caller, params, CALLBACK, verifier, HTTP);
      const tokens = await oauth.processAuthorizationCodeResponse(server, client, response, { expectedNonce: nonce });
      await oauth.validateApplicationLevelSignature(server, response, HTTP);
      return tokens;
    }

    async function userInfo({ access_token }) {
      const response = await oauth.userInfoRequest(server, client, access_token, HTTP);
      return oauth.processUserInfoResponse(server, client, user.id, response);
    }

    test('code flow and UserInfo', async () => {
      const tokens = await signIn();

      assert.equal((await userInfo(tokens)).email, user.email);
      assert.equal((await validate(tokens.access_token)).client_id, app.clientId);
      await assert.rejects(validate(tokens.access_token, 'https://api.example/'), /"aud"/);
      await assert.rejects(validate(tokens.id_token, app.clientId), /"typ"/);
    });

    test('refresh', async () => {
      const response = await oauth.refreshTokenGrantRequest(...caller, (await signIn()).refresh_token, HTTP);
      const { access_token } = await oauth.processRefreshTokenResponse(server, client, response);
      assert.equal((await validate(access_token)).sub, user.id);
    });

    test('revocation', async () => {
      const tokens = await signIn();

      await oauth.processRevocationResponse(await oauth.revocationRequest(...caller, tokens.access_token, HTTP));

      const { cause } = await userInfo(tokens).catch((error) => error);
      assert.deepEqual([cause[0].scheme, cause[0].parameters.error], ['bearer', 'invalid_token']);
    });

    test('device flow', async () => {
      const started = await oauth.deviceAuthorizationRequest(...caller, { scope: 'openid' }, HTTP);
      const device = await oauth.processDeviceAuthorizationResponse(server, client, started);
      const poll = async () => {
        const response = await oauth.deviceCodeGrantRequest(...caller, device.device_code, HTTP);
        return oauth.processDeviceCodeResponse(server, client, response);
      };

      await assert.rejects(poll(), { error: 'authorization_pending' });
      await browser.answerDevice(device);

      assert.equal((await validate((await poll()).access_token)).sub, user.id);
    });

    if (method !== 'none') {
      test('client credentials and introspection', async () => {
        const granted = await oauth.clientCredentialsGrantRequest(...caller, {}, HTTP);
        const { access_token } = await oauth.processClientCredentialsResponse(server, client, granted);
        const answer = await oauth.introspectionRequest(...caller, access_token, HTTP);

        assert.equal((await validate(access_token)).sub, app.clientId);
        assert.equal((await oauth.processIntrospectionResponse(server, client, answer)).active, true);
      });
    }
  });
}
