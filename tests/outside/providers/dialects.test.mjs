// The built-in files of the nine main providers, unchanged, against strict mocks on the providers' own host names.

import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { until } from '../harness/until.mjs';
import * as dialects from '../mocks/dialects.mjs';
import { startPlatform } from './platform.mjs';

let platform;
before(async () => (platform = await startPlatform()));
after(() => platform?.close());

for (const dialect of Object.values(dialects)) {
  const { key, sample, outlivesRevocation } = dialect;
  const { path, method = 'GET', headers, body } = sample;
  const read = (connection) => connection.call(path, { method, headers, body });

  describe(key, () => {
    /** A test of a new account's connection. It also fails if the dialect is broken or a provider token shows. */
    function withConnection(name, story) {
      test(name, async () => {
        const provider = await platform.addMock(dialect);
        try {
          const connection = await platform.visitor.connect(key, { scopes: sample.scopes });
          await story(connection, provider);
          const shown = everythingShown(connection);
          assert.ok(!provider.tokens.some((token) => shown.includes(token)), 'a provider token was shown');
        } finally {
          // When both fail, this one names the cause.
          assert.deepEqual([...provider.violations, ...platform.internet.refused.splice(0)], []);
        }
      });
    }

    withConnection('connecting grants the scopes that were asked for', async (connection) => {
      const status = await connection.status();

      assert.equal(connection.provider, key);
      assert.deepEqual(connection.scopes, sample.scopes ?? []);
      assert.equal(status.status, 'ACTIVE');
      assert.equal(status.provider, key);
    });

    withConnection('a read reaches the API through the proxy', async (connection, provider) => {
      const reply = await read(connection);

      assert.deepEqual([reply.status, reply.json], [200, sample.json]);
      assert.equal(provider.refreshes, 0);
    });

    withConnection('a forced refresh replaces the access token', async (connection, provider) => {
      provider.expireAccessTokens();

      const refreshed = await connection.refresh();
      assert.deepEqual([refreshed.status, refreshed.json.status], [200, 'ACTIVE']);
      assert.equal(provider.refreshes, 1);

      assert.deepEqual((await read(connection)).json, sample.json);
      assert.equal(provider.refreshes, 1);
    });

    withConnection('each rejected token is refreshed and the call repeated', async (connection, provider) => {
      for (const refreshes of [1, 2]) {
        provider.expireAccessTokens();

        const reply = await read(connection);

        assert.deepEqual([reply.status, reply.json], [200, sample.json]);
        assert.equal(provider.refreshes, refreshes);
      }
    });

    withConnection('a dead grant asks the user to reconnect', async (connection, provider) => {
      provider.killGrant();

      const reply = await read(connection);

      assert.equal(reply.status, 409);
      assert.equal(reply.headers.get('procura-error'), reply.json.code);
      assert.equal(new URL(reply.json.connect_url).origin, platform.procura.url);
      assert.equal((await connection.status()).status, 'EXPIRED');
    });

    withConnection('deleting the credential revokes all that the provider can revoke', async (connection, provider) => {
      const reply = await connection.delete();

      assert.equal(reply.status, 204);
      assert.equal((await read(connection)).status, 404);
      await until('the tokens are revoked', () => provider.liveTokens.length <= outlivesRevocation.length);
      assert.deepEqual(provider.liveTokens, outlivesRevocation);
    });
  });
}

function everythingShown({ backEnd }) {
  const replies = [...platform.visitor.agent.received, ...backEnd.received];
  return replies.map(({ headers, text }) => [...headers, text]).join() + platform.procura.output;
}
