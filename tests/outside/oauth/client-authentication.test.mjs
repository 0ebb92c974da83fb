// How an app proves who it is: secrets, their rotation, and signed assertions.

import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { generateKeyPair, SignJWT, UnsecuredJWT } from 'jose';
import { until } from '../harness/until.mjs';
import { startIssuer } from './issuer.mjs';
import { assertError, randomText } from './relying-party.mjs';

const issuer = await startIssuer();
after(() => issuer.close());
const { procura, metadata } = issuer;
const SERVICE = { 'grant-type': 'client_credentials' };
const app = await issuer.register(SERVICE);
const signer = await issuer.registerWithKeys(metadata.token_endpoint_auth_signing_alg_values_supported, SERVICE);

const ask = ({ form, ...options }) =>
  issuer.call('/oauth/token', { form: { grant_type: 'client_credentials', ...form }, ...options });

describe('secrets', () => {
  const { clientId, clientSecret } = app;

  test('ids and secrets need no encoding, and work when form-encoded all the same', async () => {
    const encode = (text) => [...text].map((letter) => `%${letter.charCodeAt(0).toString(16)}`).join('');

    assert.ok(/^[\w-]+$/.test(clientId) && /^pca_cs_[\w-]{43,}$/.test(clientSecret));
    assert.equal((await ask({ basic: [clientId, clientSecret] })).status, 200);
    assert.equal((await ask({ basic: [clientId, clientSecret].map(encode) })).status, 200);
  });

  const refused = {
    'no authentication': {},
    'an id alone': { form: { client_id: clientId } },
    'an unknown app': { basic: ['nobody', clientSecret] },
    'a wrong secret with + and %': { basic: [clientId, 'a+b%c'] },
    'a wrong secret in the body': { form: { client_id: clientId, client_secret: 'wrong' } },
    'an empty secret': { basic: [clientId, ''] },
    'a NUL character': { basic: [`${clientId}%00`, '\0'] },
    'Basic that is not base64': { headers: { authorization: 'Basic ***' } },
    'Basic with no colon': { basic: [clientId] },
    'credentials in the URL': { query: { client_id: clientId, client_secret: clientSecret } },
    "another app's id beside Basic": { basic: [clientId, clientSecret], form: { client_id: signer.clientId } },
  };
  for (const [name, options] of Object.entries(refused)) {
    test(`${name} is invalid_client`, async () => {
      const reply = await ask(options);
      assertError(reply, 401, 'invalid_client');
      assert.equal(reply.headers.get('www-authenticate'), 'Basic realm="procura"');
    });
  }

  test('two methods at once are invalid_request', async () => {
    assertError(await app.ownToken({ client_secret: clientSecret }), 400, 'invalid_request');
  });

  test('two secrets are live at once, until one is removed', async () => {
    const { clientId, clientSecret: first } = await issuer.register(SERVICE);
    const statusWith = async (secret) => (await ask({ basic: [clientId, secret] })).status;

    const second = await procura.cli(['app', 'add-secret', clientId]);
    assert.deepEqual([await statusWith(first), await statusWith(second.client_secret)], [200, 200]);
    await assert.rejects(procura.cli(['app', 'add-secret', clientId]), /two secrets/);

    await procura.cli(['app', 'remove-secret', clientId, second.id]);
    await until('the removed secret fails', async () => (await statusWith(second.client_secret)) === 401);
    assert.equal(await statusWith(first), 200);
  });

  test('a public app cannot have client credentials', () =>
    assert.rejects(issuer.register({ public: true, ...SERVICE }), /public app/));
});

describe('private_key_jwt', () => {
  const now = () => Math.floor(Date.now() / 1000);
  const claims = (changes) => ({
    ...{ iss: signer.clientId, sub: signer.clientId, aud: issuer.url, exp: now() + 300, jti: randomText() },
    ...changes,
  });
  const sign = (changes, alg = 'ES256', key = signer.privateKeys[alg]) =>
    new SignJWT(claims(changes)).setProtectedHeader({ alg, kid: alg }).sign(key);
  const present = (client_assertion, type = 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer') =>
    ask({ form: { client_assertion, client_assertion_type: type } });

  for (const alg of Object.keys(signer.privateKeys)) {
    test(`${alg} works, as advertised`, async () => assert.equal((await present(await sign({}, alg))).status, 200));
  }

  const accepted = {
    'the token endpoint as audience': () => ({ aud: metadata.token_endpoint }),
    'a clock that is 30 seconds ahead': () => ({ iat: now() + 30, nbf: now() + 30 }),
    'a clock that is 2 seconds behind': () => ({ exp: now() - 2 }),
  };
  for (const [name, changes] of Object.entries(accepted)) {
    test(`${name} is accepted`, async () => assert.equal((await present(await sign(changes()))).status, 200));
  }

  const refused = {
    'another audience': () => sign({ aud: 'https://other.example' }),
    'another issuer': () => sign({ iss: app.clientId }),
    'another subject': () => sign({ sub: app.clientId }),
    'no jti': () => sign({ jti: undefined }),
    'no expiry': () => sign({ exp: undefined }),
    'an expiry in the past': () => sign({ exp: now() - 120 }),
    'an expiry far ahead': () => sign({ exp: 1e15 }),
    'an expiry out of range': () => sign({ exp: 1e300 }),
    'a start in the future': () => sign({ nbf: now() + 240 }),
    'a key that is not registered': async () => sign({}, 'ES256', (await generateKeyPair('ES256')).privateKey),
    'a shared secret': () => sign({}, 'HS256', Buffer.alloc(32)),
    'no signature': () => new UnsecuredJWT(claims()).encode(),
  };
  for (const [name, make] of Object.entries(refused)) {
    test(`${name} is invalid_client`, async () => assertError(await present(await make()), 401, 'invalid_client'));
  }

  test('another assertion type is invalid_client', async () => {
    assertError(await present(await sign(), 'saml2-bearer'), 401, 'invalid_client');
  });

  test('an assertion works once, even when sent ten times at once', async () => {
    const assertion = await sign();
    const replies = await Promise.all(Array.from({ length: 10 }, () => present(assertion)));
    assert.deepEqual(replies.map(({ status }) => status).sort(), [200, ...Array(9).fill(401)]);
  });
});
