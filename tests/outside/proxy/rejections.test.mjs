// How the proxy learns that a provider has rejected a token, where that is not a plain 401 to a small request.

import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { after, before, test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { github } from '../mocks/github.mjs';
import { slack } from '../mocks/slack.mjs';
import { startPlatform } from '../providers/platform.mjs';

const LIST = '/api/conversations.list';
const ISSUES = '/repos/example/notes/issues';

const gzipped = (json) => ({
  headers: { 'content-type': 'application/json; charset=utf-8', 'content-encoding': 'gzip' },
  body: gzipSync(JSON.stringify(json)),
});
const withRoute = (dialect, name, reply) => ({ ...dialect, api: { ...dialect.api, [name]: { reply } } });
const streamed = () => ({ body: Readable.from(['{"title":', '"Hello"}']) });

let platform;
before(async () => (platform = await startPlatform()));
after(() => platform?.close());

test("Slack's rejection inside a gzipped 200 causes a refresh, and the call is repeated", async () => {
  const encodings = [];
  const dialect = withRoute(slack, `POST slack.com${LIST}`, ({ headers, form }) => {
    encodings.push(headers['accept-encoding']);
    return gzipped({ ok: true, cursor: form.cursor });
  });
  const rejects = { ...slack.rejects, expired: gzipped({ ok: false, error: 'token_expired' }) };
  const { mock, connection } = await platform.connectMock({ ...dialect, rejects });
  mock.expireAccessTokens();

  const reply = await connection.call(LIST, { form: { cursor: 'c-2' }, headers: { 'accept-encoding': 'br, gzip' } });

  assert.deepEqual([reply.json, reply.headers.get('content-encoding')], [{ ok: true, cursor: 'c-2' }, 'gzip']);
  assert.deepEqual([mock.refreshes, encodings], [1, ['gzip']]);
});

test("Slack's other errors reach the caller and cause no refresh", async () => {
  const error = { ok: false, error: 'channel_not_found' };
  const dialect = withRoute(slack, `POST slack.com${LIST}`, () => gzipped(error));
  const { mock, connection } = await platform.connectMock(dialect);

  const reply = await connection.call(LIST, { method: 'POST' });

  assert.deepEqual([reply.status, reply.json, mock.refreshes], [200, error, 0]);
});

test('a revoked Slack token that has no refresh token asks the user to reconnect', async () => {
  const reply = ({ access, scopes }, { account }) => ({
    ok: true,
    authed_user: { id: `U${account.id}`, access_token: access, scope: scopes.join(','), token_type: 'user' },
  });
  const { mock, connection } = await platform.connectMock({ ...slack, token: { ...slack.token, reply } });
  assert.equal((await connection.status()).refreshable, false);

  mock.killGrant();

  assert.equal(await connection.outcomeOf(`POST ${LIST}`), 'RECONNECT_REQUIRED');
});

test('a streamed call is not repeated, but the next one has a fresh token', async () => {
  const dialect = withRoute(github, `POST api.github.com${ISSUES}`, () => ({ status: 201, json: {} }));
  const { mock, connection } = await platform.connectMock(dialect);
  mock.expireAccessTokens();

  const first = await connection.call(ISSUES, streamed());
  const second = await connection.call(ISSUES, streamed());

  assert.deepEqual([first.status, first.headers.get('procura-error'), second.status], [401, null, 201]);
  assert.equal(mock.refreshes, 1);
});

test('streamed calls that are rejected whatever the token do not each cause a refresh', async () => {
  const dialect = withRoute(github, `POST api.github.com${ISSUES}`, () => ({ status: 401, json: {} }));
  const { mock, connection } = await platform.connectMock(dialect);

  for (let call = 0; call < 5; call += 1) assert.equal((await connection.call(ISSUES, streamed())).status, 401);

  assert.equal(mock.refreshes, 1);
});
