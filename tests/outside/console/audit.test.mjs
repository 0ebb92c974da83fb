// The audit log: every change is in it, and it can be filtered, paged and exported.

import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { execute } from '../harness/sql.mjs';
import { until } from '../harness/until.mjs';
import { ok, refusal, startStage } from './stage.mjs';

let stage, admin;

before(async () => {
  stage = await startStage();
  admin = stage.admin;
});

after(() => stage?.close());

const events = async (query) => (await admin.get('/api/audit/events', query)).items;
const exported = (log, query) => admin.call(`/admin/audit/${log}/export`, { query });

/** Makes a change, checks that it left just these events in the person's name, and gives its reply. */
async function audited(kinds, person, method, path, json) {
  let reply;
  const left = await stage.audited(async () => (reply = await ok(person.api(method, path, json))));
  assert.deepEqual(left.map(({ kind }) => kind).sort(), [kinds].flat().sort(), `${method} ${path}`);
  for (const { user_id, address } of left) assert.deepEqual([user_id, address], [person.user.id, '127.0.0.1']);
  return reply;
}

test('every change to users and groups is audited', async () => {
  await audited('group.created', admin, 'POST', '/api/groups', { name: 'sales' });
  const user = { email: 'audited@example.com' };
  const { id } = await audited(['user.created', 'user.link_issued'], admin, 'POST', '/api/users', user);
  await audited('user.changed', admin, 'PUT', `/api/users/${id}`, { groups: ['sales'] });
  await audited('user.deleted', admin, 'DELETE', `/api/users/${id}`);
  await audited('group.deleted', admin, 'DELETE', '/api/groups/sales');
});

test('the event of a new user names the groups that they were given', async () => {
  const left = await stage.audited(() => stage.addUser({ groups: ['finance'] }));

  assert.match(left.find(({ kind }) => kind === 'user.created').detail, /finance/);
});

test('every change to connectors is audited', async () => {
  const draft = stage.connectorDraft({ groups: [] });
  const { id } = await audited('connector.created', admin, 'POST', '/api/connectors', draft);
  const path = `/api/connectors/${id}`;
  await audited('connector.changed', admin, 'PUT', path, { status: 'inactive' });
  await audited('connector.access_changed', admin, 'PUT', `${path}/access`, [{ persona_id: 'everyone' }]);
  await audited('connector.deleted', admin, 'DELETE', path);
});

test('the event of a moved connector says where tokens now go, and holds no secret', async () => {
  const { id } = await stage.addConnector(stage.custom);
  const moved = { api_base_url: `${stage.acme.url}/moved`, oauth2_client_secret: 'second-secret' };

  const [{ detail }] = await stage.audited(() => ok(admin.api('PUT', `/api/connectors/${id}`, moved)));

  assert.ok(detail.includes(moved.api_base_url), detail);
  assert.ok(!detail.includes('second-secret'));
});

test('every change to apps is audited', async () => {
  const draft = { name: 'Audited', redirect_uris: ['https://app.example/callback'] };
  const { client_id, secrets } = await audited('app.created', admin, 'POST', '/api/apps', draft);
  const path = `/api/apps/${client_id}`;
  await audited('app.changed', admin, 'PUT', path, { name: 'Renamed' });
  await audited('app.secret_added', admin, 'POST', `${path}/secrets`);
  await audited('app.secret_removed', admin, 'DELETE', `${path}/secrets/${secrets[0].id}`);
  await audited('app.deleted', admin, 'DELETE', path);
});

test('every change to connections and grants is audited', async () => {
  const [user, connector, app] = [await stage.addPerson(), await stage.addConnector(), await stage.addApp()];
  const made = await stage.audited(() => user.share(app, connector));
  const path = `/api/credentials/connections/${(await user.connections())[0].id}`;

  assert.deepEqual(made.map(({ kind }) => kind), ['consent.created', 'credential.created', 'grant.created']);
  await audited('credential.revoked', user, 'PUT', `/api/connectors/${connector.id}/disable`, {});
  await audited('credential.recovered', user, 'PUT', `/api/connectors/${connector.id}/enable`);
  await audited('credential.renamed', user, 'PUT', path, { label: 'home' });
  await audited('grant.revoked', user, 'DELETE', `${path}/grants/${app.clientId}`);
  await audited('consent.revoked', user, 'DELETE', `/api/consents/${app.clientId}`);
  await audited('credential.revoked', user, 'DELETE', path);
});

test('the command line is named as the source of its changes, and a refused change leaves nothing', async () => {
  const left = await stage.audited(async () => {
    await stage.procura.cli(['group', 'add', 'scripted']);
    await admin.api('POST', '/api/groups', { name: 'scripted' });
  });

  assert.deepEqual(left.map(({ kind, subject, address }) => [kind, subject, address]), [
    ['group.created', 'scripted', 'cli'],
  ]);
});

test('events are filtered by kind, user, app and time, and paged from the newest', async () => {
  const [user, app] = [await stage.addPerson(), await stage.addApp()];
  await user.share(app, await stage.addConnector());
  await until('the token is recorded', async () => (await events({ user_id: user.user.id, kind: 'token.issued' }))[0]);
  const user_id = user.user.id;
  const all = await events({ user_id });
  const { at } = all.find(({ kind }) => kind === 'credential.created');

  const first = await admin.get('/api/audit/events', { user_id, limit: 3 });
  const rest = await admin.get('/api/audit/events', { user_id, after: first.next });

  assert.deepEqual([...first.items, ...rest.items, rest.next], [...all, null]);
  assert.deepEqual(all, all.toSorted((one, other) => other.id - one.id));
  assert.deepEqual(await events({ user_id, app_id: app.clientId }), all.filter(({ app_id }) => app_id));
  assert.deepEqual(await events({ user_id, from: at }), all.filter((own) => Date.parse(own.at) >= Date.parse(at)));
  assert.deepEqual(await events({ user_id, until: at }), all.filter((own) => Date.parse(own.at) < Date.parse(at)));
  assert.equal(await refusal(admin.call('/api/audit/events?after=soon')), '400 VALIDATION_ERROR after');
  assert.equal((await admin.call('/api/audit/events?from=yesterday')).status, 400);
});

test('proxied calls are listed without their queries, counted by day and exported', async () => {
  const app = await stage.addApp();
  const call = await admin.share(app, await stage.addConnector());
  const calls = async (query) => (await admin.get('/api/audit/calls', { app_id: app.clientId, ...query })).items;

  await call('/notes?private=1');
  await call('/notes/1', { method: 'DELETE' });
  await until('both are recorded', async () => (await calls()).length === 2);

  const [refused, served] = await calls();
  assert.partialDeepStrictEqual(served, { method: 'GET', path: '/notes', status: 200, user_id: admin.user.id });
  assert.deepEqual(await calls({ kind: 'error' }), [refused]);
  const days = await admin.get('/api/audit/usage', { days: 2 });
  assert.deepEqual([days[0].calls + days[1].calls, days[0].errors + days[1].errors], [2, 1]);
  const { text } = await exported('calls', { kind: 'error' });
  const cells = Object.values(refused).map((value) => value ?? '');
  assert.equal(text, `${Object.keys(refused)}\n${cells}\n`);
});

test('an export spans pages, is a download, and is itself audited', async () => {
  const app = await stage.addApp();
  const call = await admin.share(app, await stage.addConnector());
  for (let round = 0; round < 21; round++) await Promise.all(Array.from({ length: 50 }, () => call('/refused')));
  await until('all are recorded', async () => {
    const days = await admin.get(`/api/apps/${app.clientId}/usage`);
    return days.reduce((sum, { calls }) => sum + calls, 0) === 1050;
  });

  const { text, headers } = await exported('calls', { app_id: app.clientId });

  const lines = text.trimEnd().split('\n');
  assert.deepEqual([lines.length, new Set(lines).size], [1051, 1051]);
  assert.equal(headers.get('content-type'), 'text/csv; charset=utf-8');
  assert.equal(headers.get('content-disposition'), 'attachment; filename="procura-calls.csv"');
  assert.equal((await events({ kind: 'audit.exported' }))[0].subject, 'calls');
});

test('hostile text stays text in an export', async () => {
  for (const name of ['=1+1', '+1', '-1', '@sum(a1)', 'a","b']) await ok(admin.api('POST', '/api/groups', { name }));

  const { text } = await exported('events', { kind: 'group.created' });

  const subjects = text.split('\n').slice(1, 6).map((line) => line.match(/,,(.*),127\.0\.0\.1,$/)[1]);
  assert.deepEqual(subjects, ['"a"",""b"', "'@sum(a1)", "'-1", "'+1", "'=1+1"]);
});

test("one user's calls are paged in order, however far apart they lie in a long log", async () => {
  const ids = [20_000_000, 19_999_999, 10_000_000, 1_065_536, 1_000_000];
  const rows = ids.flatMap((id) => [`(${id}, 'usr_rare', '/${id}')`, `(${id + 10}, 'usr_other', '/other')`]);
  await execute(
    stage.procura,
    `WITH made(id, user_id, path) AS (VALUES ${rows})
     INSERT INTO proxy_calls (id, at, app_id, user_id, method, path, status, duration_ms, request_bytes, response_bytes)
       SELECT id, ${Date.now()}, 'app_any', user_id, 'GET', path, 200, 1, 0, 0 FROM made`,
  );

  const pages = [];
  do pages.push(await admin.get('/api/audit/calls', { user_id: 'usr_rare', limit: 2, after: pages.at(-1)?.next }));
  while (pages.at(-1).next);

  const paths = pages.map(({ items }) => items.map(({ path }) => Number(path.slice(1))));
  assert.deepEqual(paths, [ids.slice(0, 2), ids.slice(2, 4), ids.slice(4)]);
});

test("hostile text forges no line in the server's log", async () => {
  const { procura } = stage;
  const hostile = 'x\nFORGED \u001b[31m';

  await admin.api('POST', '/api/groups', { name: hostile });
  await admin.api('POST', '/api/users', { email: hostile, [hostile]: 1 });
  await admin.api('POST', '/api/connectors', { status: hostile });
  await admin.call(`/admin/${encodeURIComponent(hostile)}`, { query: { from: hostile } });
  await admin.call('/admin/audit/events', { query: { user: hostile, from: hostile } });
  await procura.stop();

  assert.doesNotMatch(procura.output, /^FORGED/m);
  assert.ok(!procura.output.includes('\u001b'));
});
