// Tokens after they are issued: as bearer tokens, revoked, introspected, and across a change of signing keys.

import assert from 'node:assert/strict';
import { after, describe, test } from 'node:test';
import { decodeJwt, decodeProtectedHeader, UnsecuredJWT } from 'jose';
import { until } from '../harness/until.mjs';
import { startIssuer } from './issuer.mjs';
import { assertError } from './relying-party.mjs';

const issuer = await startIssuer();
after(() => issuer.close());
const [app, otherApp] = [await issuer.register(), await issuer.register()];
const revoke = (token, form, by = app) => by.post('/oauth/revoke', { token, ...form });

test('an access token has the claims of RFC 9068, and no nbf for a slow clock to trip over', async () => {
  const { access_token } = await app.tokens({ scope: 'openid email' });

  const claims = await app.verify(access_token, { typ: 'at+jwt', audience: issuer.url, algorithms: ['ES256'] });

  assert.deepEqual(
    [claims.sub, claims.client_id, claims.scope, claims.exp - claims.iat, typeof claims.jti, claims.nbf],
    [issuer.user.id, app.clientId, 'openid email', 3600, 'string', undefined],
  );
});

describe('bearer tokens', () => {
  async function assertChallenge(options, status, details) {
    const reply = await issuer.call('/oauth/userinfo', options);
    assert.equal(reply.status, status);
    assert.equal(reply.headers.get('www-authenticate'), `Bearer realm="procura"${details}`);
  }

  test('no token, another scheme or a token in the query gets a challenge with no error', async () => {
    const { access_token } = await app.tokens();
    for (const options of [{}, { basic: ['a', 'b'] }, { query: { access_token } }]) {
      await assertChallenge(options, 401, '');
    }
  });

  test('nothing but a signed access token passes', async () => {
    const { access_token, id_token, refresh_token } = await app.tokens();
    const [header, , signature] = access_token.split('.');
    const unsigned = new UnsecuredJWT({ ...decodeJwt(access_token), scope: 'openid email' }).encode();
    const altered = [header, unsigned.split('.')[1], signature].join('.');

    for (const token of ['a.b.c', 'x'.repeat(20_000), id_token, refresh_token, unsigned, altered]) {
      await assertChallenge({ token }, 401, ', error="invalid_token"');
    }
  });

  test('too little scope names the scope', async () => {
    const { access_token: token } = await app.tokens({ scope: 'email' });
    await assertChallenge({ token }, 403, ', error="insufficient_scope", scope="openid"');
  });

  test('a token sent two ways is invalid_request', async () => {
    const { access_token } = await app.tokens();
    await assertChallenge({ token: access_token, form: { access_token } }, 400, ', error="invalid_request"');
  });

  test('the scheme is matched in any case', async () => {
    const headers = { authorization: `bEARER ${(await app.tokens()).access_token}` };
    assert.equal((await issuer.call('/oauth/userinfo', { headers })).status, 200);
  });
});

describe('revocation', () => {
  test('an access token ends alone, whatever the hint', async () => {
    const { tokens } = await app.signIn();

    assert.equal((await revoke(tokens.access_token, { token_type_hint: 'refresh_token' })).status, 200);

    assert.equal(await app.works(tokens.access_token), false);
    assert.equal((await app.refresh(tokens.refresh_token)).status, 200);
  });

  test('a refresh token takes its access tokens with it', async () => {
    const { tokens } = await app.signIn();

    assert.equal((await revoke(tokens.refresh_token, { token_type_hint: 'unheard_of' })).status, 200);

    assert.equal(await app.works(tokens.access_token), false);
    assertError(await app.refresh(tokens.refresh_token), 400, 'invalid_grant');
  });

  test('an unknown or already revoked token is no error', async () => {
    const { access_token, refresh_token } = await app.tokens();
    for (const token of ['unknown', access_token, access_token, refresh_token, refresh_token]) {
      assert.equal((await revoke(token)).status, 200);
    }
  });

  test("another app's token is refused, and stays valid", async () => {
    const { access_token, refresh_token } = await app.tokens();
    for (const token of [access_token, refresh_token]) {
      assertError(await revoke(token, {}, otherApp), 400, 'invalid_grant');
      assert.equal((await app.introspect(token)).active, true);
    }
  });
});

describe('introspection', () => {
  test('a live token is described, whatever the hint', async () => {
    const { access_token } = await app.tokens();
    const answer = await app.introspect(access_token, { token_type_hint: 'refresh_token' });
    assert.deepEqual(answer, { active: true, token_type: 'Bearer', ...decodeJwt(access_token) });
  });

  test("an unknown, spent, revoked or other app's token is inactive, and nothing more is said", async () => {
    const [own, others] = [await app.tokens(), await otherApp.tokens()];
    await app.refresh(own.refresh_token);
    await revoke(own.access_token);

    const { access_token, refresh_token, id_token } = own;
    for (const token of ['unknown', access_token, refresh_token, id_token, others.access_token, others.refresh_token]) {
      assert.deepEqual(await app.introspect(token), { active: false });
    }
  });

  test('only an app that proves who it is may ask', async () => {
    for (const { clientId } of [app, await issuer.register({ public: true })]) {
      const form = { client_id: clientId, token: 'a' };
      assertError(await issuer.call('/oauth/introspect', { form }), 401, 'invalid_client');
    }
  });
});

describe('procura keys rotate-signing', () => {
  const published = async () => (await issuer.keys()).keys.map(({ kid }) => kid).sort();
  const signersOf = ({ access_token, id_token }) =>
    [access_token, id_token].map((token) => decodeProtectedHeader(token).kid).sort();

  test('new keys are published long before they sign, so a cached key set goes on working', async () => {
    const before = await published();
    const { headers } = await issuer.call('/.well-known/jwks.json');
    const cachedFor = Number(headers.get('cache-control').match(/max-age=(\d+)/)[1]);

    const { signing_keys } = await issuer.procura.cli(['keys', 'rotate-signing']);

    await until('the new keys are published', async () => (await published()).length === 4);
    const next = signing_keys.filter(({ state }) => state === 'next');
    assert.deepEqual(next.map(({ algorithm }) => algorithm).sort(), ['ES256', 'RS256']);
    assert.ok(next.every(({ signs_from }) => Date.parse(signs_from) > Date.now() + cachedFor * 1000));
    assert.deepEqual(signersOf((await app.signIn()).tokens), before);
  });

  test('with --now the old keys and their tokens end, and a refresh gets new ones', async () => {
    const { tokens } = await app.signIn();

    await issuer.procura.cli(['keys', 'rotate-signing', '--now']);

    await until('the old token fails', async () => !(await app.works(tokens.access_token)));
    const renewed = await app.refresh(tokens.refresh_token);
    await app.checkTokens(renewed);
    assert.deepEqual(signersOf(renewed.json), await published());
  });
});
