// Providers that keep one token for an account: at Slack its scopes pile up, and at LinkedIn a consent to other scopes
// ends the earlier tokens.

import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { Agent } from '../harness/agent.mjs';
import { linkedin } from '../mocks/linkedin.mjs';
import { slack } from '../mocks/slack.mjs';
import { startPlatform } from './platform.mjs';

const READ_POSTS = `GET ${linkedin.sample.path}`;
const WRITE_POST = 'POST /rest/posts';
const LIST_CHANNELS = 'POST /api/conversations.list';
const SEND_MESSAGE = 'POST /api/chat.postMessage';

let platform, first, second;
before(async () => {
  platform = await startPlatform();
  first = platform.visitor;
  second = await platform.addVisitor();
});
after(() => platform?.close());

test("a second user's consent at LinkedIn leaves the first user's connection working", async () => {
  const mock = await addLinkedIn();
  const reader = await first.connect('linkedin', { scopes: ['r_organization_social'] });

  const writer = await second.connect('linkedin', { scopes: ['w_member_social'] });

  assert.deepEqual([await reader.outcomeOf(READ_POSTS), await writer.outcomeOf(WRITE_POST)], [200, 201]);
  assert.deepEqual([mock.refreshes, mock.violations], [0, []]);
});

test('connections that share a token are each held to their own scopes', async () => {
  await addLinkedIn();
  const reader = await first.connect('linkedin', { scopes: ['r_organization_social'] });

  const writer = await second.connect('linkedin', { scopes: ['w_member_social'] });

  assert.deepEqual([writer.scopes, (await reader.status()).scopes], [['w_member_social'], ['r_organization_social']]);
  assert.equal(await reader.outcomeOf(WRITE_POST), 'SCOPE_NOT_GRANTED');
  assert.equal(await writer.outcomeOf(READ_POSTS), 'SCOPE_NOT_GRANTED');
});

test("a user who turns back halfway and tries again still restores the other user's scopes", async () => {
  await addLinkedIn();
  const reader = await first.connect('linkedin', { scopes: ['r_organization_social'] });
  const stopAt = 'https://www.linkedin.com/oauth/v2/authorization';
  const atProvider = await second.allow(await second.open('linkedin', { scopes: ['w_member_social'] }), {}, { stopAt });
  await second.agent.visit(atProvider.url, { stopAt });

  await second.connect('linkedin', { scopes: ['w_member_social'] });

  assert.equal(await reader.outcomeOf(READ_POSTS), 200);
});

test('a passing fault in reading the identity does not lose the token that replaced the old one', async () => {
  const faults = [];
  await addLinkedIn({ faults });
  const reader = await first.connect('linkedin', { scopes: ['r_organization_social'] });
  faults.push(() => ({ status: 503 }));

  await second.allow(await second.open('linkedin', { scopes: ['w_member_social'] }));

  assert.equal(await reader.outcomeOf(READ_POSTS), 200);
});

test('an attempt that is cancelled during the exchange does not lose the token that replaced the old one', async () => {
  const faults = [];
  await addLinkedIn({ faults });
  const reader = await first.connect('linkedin', { scopes: ['r_organization_social'] });

  const ending = await cancelDuringExchange(faults);

  assert.deepEqual([ending.query.success, ending.query.credential_id], ['false', undefined]);
  assert.equal(await reader.outcomeOf(READ_POSTS), 200);
});

test("one user's two connections to a Slack account share each refresh", async () => {
  const mock = await addSlack();
  const reader = await first.connect('slack', { scopes: ['channels:read'] });
  const page = await first.open('slack', { scopes: ['chat:write'], label: 'sending' });
  const sender = first.connectionAt(await first.allow(page));
  assert.notEqual(sender.id, reader.id);

  mock.expireAccessTokens();

  assert.deepEqual(await Promise.all([reader.outcomeOf(LIST_CHANNELS), sender.outcomeOf(SEND_MESSAGE)]), [200, 200]);
  assert.deepEqual([mock.refreshes, mock.violations], [1, []]);
});

test('a shared token is revoked only with its last connection', async () => {
  const mock = await addSlack();
  const reader = await first.connect('slack', { scopes: ['channels:read'] });
  const sender = await second.connect('slack', { scopes: ['chat:write'] });

  await reader.delete();
  assert.deepEqual([mock.revocations, await sender.outcomeOf(SEND_MESSAGE)], [[], 200]);

  await sender.delete();
  assert.deepEqual([mock.revocations, mock.liveTokens], [['access', 'refresh'], []]);
});

test('a token that turns out wider than the request is shown as such before anything is granted', async () => {
  await addSlack();
  await first.connect('slack', { scopes: ['im:read'] });

  const warning = await second.allow(await second.open('slack', { scopes: ['channels:read'] }));

  assert.match(warning.text, /wider access than you were shown at first/);
  assert.match(warning.text, /the app can also: see with whom you have direct messages/i);
  const connection = second.connectionAt(await second.agent.submit(warning, { decision: 'allow' }));
  assert.equal(await connection.outcomeOf(LIST_CHANNELS), 200);
});

test("a grant that someone else's consent has widened stops until its user has seen the wider access", async () => {
  await addSlack();
  const reader = await first.connect('slack', { scopes: ['channels:read'] });
  await second.allow(await second.open('slack', { scopes: ['im:read'] }));

  const refused = await reader.call('/api/conversations.list', { method: 'POST' });

  assert.deepEqual([refused.status, refused.json.code], [409, 'RECONNECT_REQUIRED']);
  const warning = await first.agent.visit(refused.json.connect_url);
  assert.match(warning.text, /the app can also: see with whom you have direct messages/i);
  await first.agent.submit(warning, { decision: 'allow' });
  assert.equal(await reader.outcomeOf(LIST_CHANNELS), 200);
});

test('a token is not kept for a connector that was moved during the exchange', async () => {
  const faults = [];
  await addLinkedIn({ faults });
  const reader = await first.connect('linkedin', { scopes: ['r_organization_social'] });
  const [{ procura }, scopes] = [platform, ['openid', 'connectors:write']];
  const [admin, app] = [await procura.addUser({ admin: true }), await procura.addApp({ scopes })];
  const { access_token: token } = await new Agent(procura).signIn(app, admin, { scopes });
  const connector = (await procura.call('/api/connectors', { token })).json.find(({ key }) => key === 'linkedin');
  const json = { oauth2_client_id: 'another', oauth2_client_secret: 'another', confirm: true };

  let moved;
  await cancelDuringExchange(faults, async () => {
    moved = await procura.call(`/api/connectors/${connector.id}`, { method: 'PUT', token, json });
  });

  assert.deepEqual([moved.status, await reader.outcomeOf(READ_POSTS)], [200, 'RECONNECT_REQUIRED']);
});

/** The second user allows, and cancels once the provider has given its token. Gives the page that ends the flow. */
async function cancelDuringExchange(faults, meanwhile) {
  const page = await second.open('linkedin', { scopes: ['r_organization_social'] });
  faults.push(async () => {
    await second.agent.submit(page, { decision: 'deny' });
    await meanwhile?.();
  });
  return second.allow(page);
}

/** A new account, at which each consent ends all earlier tokens. `faults` run first on the next identity calls. */
function addLinkedIn({ faults = [] } = {}) {
  const identity = 'GET api.linkedin.com/v2/userinfo';
  const api = {
    ...linkedin.api,
    [identity]: { reply: async (...call) => (await faults.shift()?.()) ?? linkedin.api[identity].reply(...call) },
    'POST api.linkedin.com/rest/posts': { scopes: ['w_member_social'], reply: () => ({ status: 201 }) },
  };
  return platform.addMock({ ...withOneToken(linkedin), api });
}

/** A new account, whose one token has all the scopes that were ever granted. */
function addSlack() {
  const piled = [];
  const grants = (asked) => {
    piled.push(...asked);
    return piled;
  };
  const send = { scopes: ['chat:write'], reply: () => ({ json: { ok: true } }) };
  const api = { ...slack.api, 'POST slack.com/api/chat.postMessage': send };
  return platform.addMock({ ...withOneToken(slack), authorize: { ...slack.authorize, grants }, api });
}

function withOneToken(dialect) {
  function check({ form }, mock) {
    if (form.grant_type === 'authorization_code') mock.killGrant();
  }
  return { ...dialect, token: { ...dialect.token, check } };
}
