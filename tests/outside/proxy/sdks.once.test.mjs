// The providers' official SDKs through the proxy, under the built-in rules, set up as docs/proxy.md shows. The mocks
// behind the proxy answer only to the token that they issued.

import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { gmail } from '@googleapis/gmail';
import { Client as HubSpot } from '@hubspot/api-client';
import { Client as Notion } from '@notionhq/client';
import { Octokit } from '@octokit/rest';
import { WebClient } from '@slack/web-api';
import jsforce from 'jsforce';
import { call } from '../harness/call.mjs';
import * as dialects from '../mocks/dialects.mjs';
import { startPlatform } from '../providers/platform.mjs';

// Some of the SDKs would send even a loopback call to a proxy that the environment names.
for (const name of Object.keys(process.env)) if (/_proxy$/i.test(name)) delete process.env[name];

let platform;
before(async () => (platform = await startPlatform()));
after(() => platform?.close());

test('the Gmail SDK lists, sends and uploads messages', async (t) => {
  const { url, id, token, received } = await connect(t, dialects.google, ['gmail.readonly', 'gmail.send'], {
    'POST gmail.googleapis.com/gmail/v1/users/me/messages/send': { json: { id: 'sent' } },
    'POST gmail.googleapis.com/upload/gmail/v1/users/me/messages/send': { json: { id: 'uploaded' } },
  });
  const rootUrl = new URL(url).origin;
  const { messages } = gmail({
    version: 'v1',
    rootUrl,
    headers: { Authorization: `Bearer ${token}`, 'Procura-Credential': id },
  }).users;

  const listed = await messages.list({ userId: 'me' });
  const sent = await messages.send({ userId: 'me', requestBody: { raw: 'SGVsbG8' } });
  const media = { mimeType: 'message/rfc822', body: 'Subject: Hello' };
  const uploaded = await messages.send({ userId: 'me', media }, { rootUrl });

  assert.deepEqual(listed.data, dialects.google.sample.json);
  assert.deepEqual([sent.data.id, uploaded.data.id], ['sent', 'uploaded']);
  assert.deepEqual([received[0].json, received[1].text], [{ raw: 'SGVsbG8' }, 'Subject: Hello']);
});

test('a resumable Drive upload is continued at the Location that it was given', async (t) => {
  const session = '/upload/drive/v3/files?uploadType=resumable&upload_id=u-1';
  const { url, token, received } = await connect(t, dialects.google, ['drive.file'], {
    'POST www.googleapis.com/upload/drive/v3/files': { headers: { location: `https://www.googleapis.com${session}` } },
    'PUT www.googleapis.com/upload/drive/v3/files': ({ headers }) => {
      const isLast = headers['content-range'] === 'bytes 2-3/4';
      return isLast ? { json: { id: 7 } } : { status: 308, headers: { range: 'bytes=0-1' } };
    },
  });

  const start = await call(`${url}/upload/drive/v3/files?uploadType=resumable`, { token, json: { name: 'photo' } });
  const location = start.headers.get('location');
  assert.equal(location, url + session);
  const put = (range, bytes) =>
    call(location, { token, method: 'PUT', headers: { 'content-range': range }, body: Buffer.from(bytes) });
  const first = await put('bytes 0-1/4', [0x00, 0xff]);
  const last = await put('bytes 2-3/4', [0xfe, 0x01]);

  assert.deepEqual([first.status, first.headers.get('range'), last.json], [308, 'bytes=0-1', { id: 7 }]);
  const parts = received.slice(1).map(({ target, body }) => [target, body.toString('hex')]);
  assert.deepEqual(parts, [[session, '00ff'], [session, 'fe01']]);
});

test('the Slack SDK lists channels and posts a message', async (t) => {
  const { url, token, received } = await connect(t, dialects.slack, ['channels:read', 'chat:write'], {
    'POST slack.com/api/chat.postMessage': { json: { ok: true, ts: '1.2' } },
  });
  const slack = new WebClient(token, { slackApiUrl: `${url}/api/`, retryConfig: { retries: 0 } });

  const { channels } = await slack.conversations.list();
  const { ts } = await slack.chat.postMessage({ channel: 'C0001', text: 'Hello' });

  assert.deepEqual([channels, ts], [dialects.slack.sample.json.channels, '1.2']);
  assert.deepEqual(received[0].form, { channel: 'C0001', text: 'Hello' });
});

test('Octokit pages by Link, writes a file and opens an issue', async (t) => {
  const link = '<https://api.github.com/repositories/7/pulls?page=2>; rel="next"';
  const { url, token, received } = await connect(t, dialects.github, ['repo'], {
    'GET api.github.com/repos/example/notes/pulls': { headers: { link }, json: [{ number: 1 }] },
    'GET api.github.com/repositories/7/pulls': { json: [{ number: 2 }] },
    'PUT api.github.com/repos/example/notes/contents/docs%2Fplan.md': { status: 201, json: {} },
    'POST api.github.com/repos/example/notes/issues': { status: 201, json: { number: 3 } },
  });
  const octokit = new Octokit({ auth: token, baseUrl: url });
  const repository = { owner: 'example', repo: 'notes' };

  const pulls = await octokit.paginate(octokit.pulls.list, repository);
  const file = await octokit.repos.createOrUpdateFileContents({ ...repository, path: 'docs/plan.md', content: 'SGk=' });
  const issue = await octokit.issues.create({ ...repository, title: 'Hello' });

  assert.deepEqual(pulls, [{ number: 1 }, { number: 2 }]);
  assert.deepEqual([file.status, issue.data], [201, { number: 3 }]);
  assert.deepEqual(received.at(-1).json, { title: 'Hello' });
});

test('the Notion SDK searches and creates a page, in the API version that it chose', async (t) => {
  const { url, token, received } = await connect(t, dialects.notion, undefined, {
    'POST api.notion.com/v1/pages': { json: { id: 'page-2' } },
  });
  const notion = new Notion({ auth: token, baseUrl: url, notionVersion: '2022-06-28' });

  const found = await notion.search({ query: 'plans' });
  const page = await notion.pages.create({ parent: { page_id: 'page-1' } });

  assert.deepEqual([found, page], [dialects.notion.sample.json, { id: 'page-2' }]);
  assert.deepEqual(received[0].json, { parent: { page_id: 'page-1' } });
  assert.equal(received[0].headers['notion-version'], '2022-06-28');
});

test('the HubSpot SDK lists and creates contacts', async (t) => {
  const scopes = ['crm.objects.contacts.read', 'crm.objects.contacts.write'];
  const { url, token, received } = await connect(t, dialects.hubspot, scopes, {
    'POST api.hubapi.com/crm/v3/objects/contacts': { status: 201, json: { id: '102' } },
  });
  const contacts = new HubSpot({ accessToken: token, basePath: url }).crm.contacts.basicApi;

  const { results } = await contacts.getPage();
  const created = await contacts.create({ properties: { email: 'new@example.com' } });

  assert.deepEqual([results.map(({ id }) => id), created.id], [['101'], '102']);
  assert.deepEqual(received[0].json, { properties: { email: 'new@example.com' } });
});

test('jsforce queries across pages and creates a record', async (t) => {
  const [host, data] = ['example-org.my.salesforce.com', '/services/data/v62.0'];
  const { url, token, received } = await connect(t, dialects.salesforce, ['api'], {
    [`GET ${host}${data}/query`]: {
      json: { totalSize: 2, done: false, nextRecordsUrl: `${data}/query/01g-1`, records: [{ Id: '001A' }] },
    },
    [`GET ${host}${data}/query/01g-1`]: { json: { totalSize: 2, done: true, records: [{ Id: '001B' }] } },
    [`POST ${host}${data}/sobjects/Account`]: { status: 201, json: { id: '001C', success: true, errors: [] } },
  });
  const salesforce = new jsforce.Connection({ instanceUrl: url, accessToken: token, version: '62.0' });

  const { records } = await salesforce.query('SELECT Id FROM Account', { autoFetch: true });
  const created = await salesforce.sobject('Account').create({ Name: 'Example' });

  assert.deepEqual([records, created.id], [[{ Id: '001A' }, { Id: '001B' }], '001C']);
  assert.deepEqual(received.at(-1).json, { Name: 'Example' });
});

/** A connection to a mock with more `routes`, and what those received. The app's token must reach none of them. */
async function connect(t, dialect, scopes, routes) {
  const received = [];
  const recorded = (reply) => ({
    reply(request) {
      received.push(request);
      return typeof reply === 'function' ? reply(request) : reply;
    },
  });
  const added = Object.fromEntries(Object.entries(routes).map(([name, reply]) => [name, recorded(reply)]));
  const api = { ...dialect.api, ...added };
  const { mock, connection } = await platform.connectMock({ ...dialect, api }, { scopes });

  t.after(() => {
    const seen = JSON.stringify(received.map(({ target, headers, text }) => [target, headers, text]));
    assert.ok(!seen.includes(connection.token), "the app's token reached the provider");
    assert.deepEqual(mock.violations, []);
  });
  return { ...connection, received };
}
