// The built-in files of the nine main providers, unchanged, against strict mocks on the providers' own host names.

import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { Agent } from '../harness/agent.mjs';
import { startInternet } from '../harness/internet.mjs';
import { BASIC_SCOPES, startProcura } from '../harness/procura.mjs';
import { until } from '../harness/until.mjs';
import * as dialects from '../mocks/dialects.mjs';
import { clientOf, Mock } from '../mocks/mock.mjs';

const APP_SCOPES = [...BASIC_SCOPES, 'connections:manage'];

let internet, procura, app;

before(async () => {
  internet = await startInternet();
  procura = await startProcura({ settings: internet.settings });
  app = await procura.addApp({ scopes: APP_SCOPES });
});

after(() => Promise.all([procura?.close(), internet?.close()]));

for (const dialect of Object.values(dialects)) {
  const { key, sample, outlivesRevocation } = dialect;

  describe(key, () => {
    let connector;
    before(async () => {
      connector = await procura.addConnector(key, clientOf(dialect));
    });

    /** A test of a new user's connection. It also fails if the dialect is broken or a provider token shows. */
    function withConnection(name, story) {
      test(name, async () => {
        const provider = new Mock(dialect, internet);
        try {
          const connection = await connect(dialect, connector);
          await story(connection, provider);
          const shown = connection.everythingShown() + procura.output;
          assert.ok(!provider.tokens.some((token) => shown.includes(token)), 'a provider token was shown');
        } finally {
          // When both fail, this one names the cause.
          assert.deepEqual([...provider.violations, ...internet.refused.splice(0)], []);
        }
      });
    }

    withConnection('connecting grants the scopes that were asked for', async (connection) => {
      const { json: status } = await connection.status();

      assert.equal(connection.result.provider, key);
      assert.deepEqual(connection.result.scopes, sample.scopes ?? []);
      assert.equal(status.status, 'ACTIVE');
      assert.equal(status.provider, key);
    });

    withConnection('a read reaches the API through the proxy', async (connection, provider) => {
      const reply = await connection.read();

      assert.deepEqual([reply.status, reply.json], [200, sample.json]);
      assert.equal(provider.refreshes, 0);
    });

    withConnection('a forced refresh replaces the access token', async (connection, provider) => {
      provider.expireAccessTokens();

      const refreshed = await connection.refresh();
      assert.deepEqual([refreshed.status, refreshed.json.status], [200, 'ACTIVE']);
      assert.equal(provider.refreshes, 1);

      assert.deepEqual((await connection.read()).json, sample.json);
      assert.equal(provider.refreshes, 1);
    });

    withConnection('each rejected token is refreshed and the call repeated', async (connection, provider) => {
      for (const refreshes of [1, 2]) {
        provider.expireAccessTokens();

        const reply = await connection.read();

        assert.deepEqual([reply.status, reply.json], [200, sample.json]);
        assert.equal(provider.refreshes, refreshes);
      }
    });

    withConnection('a dead grant asks the user to reconnect', async (connection, provider) => {
      provider.killGrant();

      const reply = await connection.read();

      assert.equal(reply.status, 409);
      assert.equal(reply.headers.get('procura-error'), reply.json.code);
      assert.equal(new URL(reply.json.connect_url).origin, procura.url);
      assert.equal((await connection.status()).json.status, 'EXPIRED');
    });

    withConnection('deleting the credential revokes all that the provider can revoke', async (connection, provider) => {
      const reply = await connection.delete();

      assert.ok([200, 204].includes(reply.status), reply.text);
      assert.equal((await connection.read()).status, 404);
      await until('the tokens are revoked', () => provider.liveTokens.length <= outlivesRevocation.length);
      assert.deepEqual(provider.liveTokens, outlivesRevocation);
    });
  });
}

/** Signs a new user in to the app and connects their account. Gives what the app can then do with it. */
async function connect({ key, sample: { scopes, path, method, headers, body } }, connector) {
  const agent = new Agent(procura, { user: await procura.addUser(), internet });
  const { access_token: token } = await agent.signIn(app, agent.user, { scopes: APP_SCOPES });
  const result = await agent.connect(app, key, { scopes });
  assert.ok(result.success, `${result.error}: ${result.error_description}`);

  const backEnd = new Agent(procura);
  const call = (target, options) => backEnd.call(target, { token, ...options });
  const id = result.credential_id;
  return {
    result,
    read: () => call(`/api/v1/proxy/${id}${path}`, { ...(method && { method }), headers, body }),
    status: () => call(`/api/v1/credentials/${id}/status`),
    refresh: () => call(`/api/v1/credentials/${id}/refresh`, { method: 'POST' }),
    delete: () => call(`/api/connectors/${connector.id}/disable`, { method: 'PUT', json: { clear_tokens: true } }),
    everythingShown: () => [...agent.received, ...backEnd.received].map((each) => [...each.headers, each.text]).join(),
  };
}
