// The Basic, Form Post and Config plans, against an https issuer behind a proxy that ends TLS.

import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { importJWK } from 'jose';
import { CALLBACK, DEVICE_GRANT, startIssuer } from '../issuer.mjs';
import { BASIC_MODULES } from './basic-modules.mjs';

const issuer = await startIssuer({ url: 'https://id.example' });
after(() => issuer.close());
const app = await issuer.register({ 'redirect-uri': `${CALLBACK}?tenant=a&tab=b` });
const otherApp = await issuer.register();

for (const [plan, responseMode] of [['Basic OP'], ['Form Post OP', 'form_post']]) {
  describe(plan, () => {
    for (const [name, run] of Object.entries(BASIC_MODULES)) {
      test(name, () => {
        app.responseMode = otherApp.responseMode = responseMode;
        return run({ issuer, app, otherApp });
      });
    }
  });
}

describe('Config OP', () => {
  test('oidcc-discovery-endpoint-verification', async () => {
    const { status, headers, json } = await issuer.call('/.well-known/openid-configuration');

    assert.deepEqual([status, headers.get('content-type')], [200, 'application/json']);
    assert.equal(json.issuer, 'https://id.example');
    for (const name of ['authorization_endpoint', 'token_endpoint', 'userinfo_endpoint', 'jwks_uri']) {
      assert.ok(name in json, name);
    }
    for (const [name, value] of Object.entries(json)) {
      if (/_(endpoint|uri)$/.test(name)) assert.match(value, /^https:\/\/id\.example\//);
      else if (/(parameter|logout|session)_supported$/.test(name)) assert.equal(typeof value, 'boolean', name);
      else if (name !== 'issuer') assert.ok(value.length > 0 && value.every((each) => /^[!#-[\]-~]+$/.test(each)));
    }
    assert.deepEqual(json.response_types_supported, ['code']);
    assert.deepEqual(json.subject_types_supported, ['public']);
    assert.deepEqual(json.id_token_signing_alg_values_supported, ['RS256', 'ES256']);
    assert.ok(json.scopes_supported.includes('openid') && json.claims_supported.includes('sub'));
    assert.ok(json.grant_types_supported.includes('refresh_token'));
    assert.ok(json.token_endpoint_auth_methods_supported.includes('client_secret_basic'));

    const { keys } = await issuer.keys();
    assert.equal(new Set(keys.map(({ kid }) => kid)).size, keys.length);
    for (const key of keys) assert.deepEqual([(await importJWK(key)).type, typeof key.kid], ['public', 'string']);
  });
});

test('discovery advertises what works, and nothing else', () => {
  const expected = {
    grant_types_supported: ['authorization_code', 'refresh_token', 'client_credentials', DEVICE_GRANT],
    response_modes_supported: ['query', 'form_post'],
    code_challenge_methods_supported: ['S256'],
    prompt_values_supported: ['none', 'login', 'consent', 'select_account'],
    token_endpoint_auth_methods_supported: ['client_secret_basic', 'client_secret_post', 'private_key_jwt', 'none'],
    authorization_response_iss_parameter_supported: true,
    claims_parameter_supported: false,
    request_parameter_supported: false,
    request_uri_parameter_supported: false,
    registration_endpoint: undefined,
    acr_values_supported: undefined,
  };

  for (const [name, value] of Object.entries(expected)) assert.deepEqual(issuer.metadata[name], value, name);
  assert.deepEqual(issuer.metadata.scopes_supported.filter((scope) => ['address', 'phone'].includes(scope)), []);
});
