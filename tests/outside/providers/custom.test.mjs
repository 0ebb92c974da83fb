// A custom connector made from the discovery URL of oidc-provider, and nothing else.

import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import { after, before, test } from 'node:test';
import { exportJWK, generateKeyPair } from 'jose';
import Provider from 'oidc-provider';
import { select } from '../harness/sql.mjs';
import { startPlatform } from './platform.mjs';

const CLIENT = { client_id: 'procura', client_secret: 'a secret: with+odd%signs' };
const SCOPES = ['openid', 'email'];

let platform, server, provider;
const issued = { access: [], refresh: [], id: [] };

before(async () => {
  platform = await startPlatform();
  server = http.createServer({ keepAliveTimeout: 0 });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const issuer = `http://127.0.0.1:${server.address().port}`;
  provider = new Provider(issuer, await configuration());
  provider.on('access_token.saved', ({ jti }) => issued.access.push(jti));
  provider.on('refresh_token.saved', ({ jti }) => issued.refresh.push(jti));
  provider.on('grant.success', ({ body }) => issued.id.push(body.id_token));
  server.on('request', provider.callback());

  const where = ['--well-known-url', `${issuer}/.well-known/openid-configuration`, '--api-base-url', issuer];
  const client = ['--client-id', CLIENT.client_id, '--client-secret-stdin'];
  await platform.procura.cli(['connector', 'add', 'corp', ...where, ...client], { stdin: CLIENT.client_secret });
});

after(async () => {
  await platform?.close();
  server?.close().closeAllConnections();
});

test('connecting records the account, and its API answers through the proxy', async () => {
  const connection = await connect('first');

  const reply = await connection.call('/me');

  assert.equal((await connection.entry()).account, 'first@example.com');
  assert.deepEqual([reply.status, reply.json], [200, { sub: 'first', email: 'first@example.com' }]);
});

test('the ID token is stored, and sealed like the others', async () => {
  await connect('sealed');
  const tokens = Object.values(issued).map((all) => all.at(-1));

  const [row] = await select(platform.procura, "SELECT * FROM provider_tokens WHERE account_id = 'sealed'");

  assert.ok(row.secrets.length > tokens.join('').length);
  assert.equal(tokens.filter((token) => JSON.stringify(row).includes(token.slice(-20))).length, 0);
});

test('refresh tokens that work once are followed from one to the next', async () => {
  const connection = await connect('second');
  const earlier = issued.refresh.length;

  assert.equal((await connection.refresh()).status, 200);
  await (await provider.AccessToken.find(issued.access.at(-1))).destroy();
  const reply = await connection.call('/me');

  assert.deepEqual([reply.status, reply.json.sub], [200, 'second']);
  assert.equal(issued.refresh.length, earlier + 2);
});

test('a grant that the provider has ended asks the user to reconnect', async () => {
  const connection = await connect('third');
  const { grantId } = await provider.RefreshToken.find(issued.refresh.at(-1));

  await (await provider.Grant.find(grantId)).destroy();

  assert.equal(await connection.outcomeOf('GET /me'), 'RECONNECT_REQUIRED');
});

test('deleting the connection revokes its tokens', async () => {
  const connection = await connect('fourth');

  assert.equal((await connection.delete()).status, 204);

  assert.equal(await provider.RefreshToken.find(issued.refresh.at(-1)), undefined);
  assert.equal(await provider.AccessToken.find(issued.access.at(-1)), undefined);
});

test("the provider's OAuth endpoints are not proxied, though they lie under the API's base", async () => {
  const connection = await connect('fifth');

  for (const line of ['GET /auth', 'POST /token', 'POST /token/revocation']) {
    assert.equal(await connection.outcomeOf(line), 'PATH_FORBIDDEN');
  }
});

/** Connects the account `login`, by way of the provider's own sign-in and consent pages. */
async function connect(login) {
  const { visitor } = platform;
  // Without its cookies, the provider asks who is signing in.
  await visitor.agent.cookies.store.removeCookies('127.0.0.1', null);

  const signIn = await visitor.allow(await visitor.open('corp', { scopes: SCOPES }));
  const consent = await visitor.agent.submit(signIn, { login, password: 'any' });
  return visitor.connectionAt(await visitor.agent.submit(consent, { prompt: 'consent' }));
}

async function configuration() {
  const { privateKey } = await generateKeyPair('RS256', { extractable: true });
  const redirectUri = `${platform.procura.url}/integrations/corp/callback`;
  return {
    clients: [{ ...CLIENT, redirect_uris: [redirectUri], grant_types: ['authorization_code', 'refresh_token'] }],
    jwks: { keys: [await exportJWK(privateKey)] },
    claims: { email: ['email'] },
    features: { revocation: { enabled: true } },
    pkce: { required: () => true },
    rotateRefreshToken: true,
    findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub, email: `${sub}@example.com` }) }),
  };
}
