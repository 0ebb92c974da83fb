// Users and groups, over the API and the command line.

import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { Agent } from '../harness/agent.mjs';
import { PASSPHRASE } from '../harness/procura.mjs';
import { ok, refusal, startStage } from './stage.mjs';

let stage, admin, procura;

before(async () => {
  stage = await startStage();
  ({ admin, procura } = stage);
});

after(() => stage?.close());

const change = ({ id }, fields) => admin.api('PUT', `/api/users/${id}`, fields);
const found = async (query) => (await admin.get('/api/users', query)).items.map(({ email }) => email);

test('a user with no password gets an invitation, which is shown once', async () => {
  const { invitation_url, ...user } = await stage.addUser({ email: ' New@Example.com ', groups: ['Sales'] });
  const invited = new Agent(procura);

  await invited.submit(await invited.visit(invitation_url), { password: PASSPHRASE });

  assert.partialDeepStrictEqual(user, { email: 'new@example.com', groups: ['sales'], is_admin: false });
  assert.equal((await invited.visit('/account')).url.pathname, '/account');
  assert.equal((await admin.get(`/api/users/${user.id}`)).invitation_url, undefined);
});

test('a wrong field is refused by name', async () => {
  const mistakes = [{ email: 'ADMIN@example.com' }, { email: 'nobody' }, { name: 'a\nb' }, { password: 'password' }];

  for (const fields of mistakes) {
    const reply = admin.api('POST', '/api/users', { email: 'fine@example.com', ...fields });
    assert.equal(await refusal(reply), `400 VALIDATION_ERROR ${Object.keys(fields)[0]}`);
  }
  assert.deepEqual(await found({ q: 'fine@' }), []);
});

test('search matches part of a name or address in any case, and has no wildcards', async () => {
  await stage.addUser({ email: 'under_score@example.com', name: '100% Tester' });
  await stage.addUser({ email: 'underxscore@example.com', name: 'Éclair Tester' });

  assert.deepEqual(await found({ q: 'UNDER_' }), ['under_score@example.com']);
  assert.deepEqual(await found({ q: '% tESTER' }), ['under_score@example.com']);
  assert.deepEqual(await found({ q: 'Éclair' }), ['underxscore@example.com']);
  assert.deepEqual(await found({ q: "' OR 1=1 --" }), []);
});

test('pages neither skip nor repeat a user, even when one is deleted between them', async () => {
  const users = [];
  for (const name of 'abcde') users.push(await stage.addUser({ email: `${name}@paged.example`, groups: ['paged'] }));
  const page = (after) => admin.get('/api/users', { group: 'paged', limit: 2, after });

  const first = await page();
  await ok(admin.api('DELETE', `/api/users/${users[1].id}`));
  const second = await page(first.next);
  const third = await page(second.next);

  assert.deepEqual([first, second, third].flatMap(({ items }) => items.map(({ id }) => id)), users.map(({ id }) => id));
  assert.equal(third.next, null);
});

test('text that no database can hold is refused or finds nothing', async () => {
  const paths = ['users?group=', 'users?after=', 'users?q=', 'groups/', 'audit/events?kind=', 'connectors/me?label='];

  for (const path of paths) {
    const { status } = await admin.api(path === 'groups/' ? 'DELETE' : 'GET', `/api/${path}a%00b`);
    assert.ok(status < 500, `${path} answered ${status}`);
  }
});

test('a change leaves out what it does not name', async () => {
  const { invitation_url, ...user } = await stage.addUser({ name: 'Before', groups: ['sales'] });

  assert.deepEqual(await ok(change(user, { name: 'After' })), { ...user, name: 'After' });
  assert.deepEqual(await ok(change(user, { groups: ['support'] })), { ...user, name: 'After', groups: ['support'] });
});

test("disabling a user signs them out and stops their apps' calls, and deleting them takes the rest", async () => {
  const person = await stage.addPerson();
  const call = await person.share(await stage.addApp(), await stage.addConnector());

  await ok(change(person.user, { is_active: false }));

  assert.equal((await call()).status, 401);
  assert.ok((await person.logIn(await person.visit('/connections'))).asksFor('password'));

  assert.equal((await admin.api('DELETE', `/api/users/${person.user.id}`)).status, 204);
  assert.equal(await refusal(admin.call(`/api/users/${person.user.id}`)), '404 NOT_FOUND');
});

test('the last admin cannot be demoted, disabled or deleted, and a disabled admin does not count', async () => {
  await ok(change(await stage.addUser({ is_admin: true }), { is_active: false }));
  const { id, email } = admin.user;

  assert.equal(await refusal(change({ id }, { is_admin: false })), '409 CONFLICT');
  assert.equal(await refusal(change({ id }, { is_active: false })), '409 CONFLICT');
  assert.equal(await refusal(admin.api('DELETE', `/api/users/${id}`)), '409 CONFLICT');
  assert.match((await admin.submit(await admin.visit('/account'), { action: 'delete' })).text, /last admin/);
  for (const command of [['set', email, '--admin', 'false'], ['set', email, '--active', 'false'], ['remove', email]]) {
    const { code, stderr } = await procura.run(['user', ...command]);
    assert.deepEqual([code, /last admin/.test(stderr)], [1, true]);
  }
});

test('of two admins who demote each other at once, one stays', async () => {
  const rival = await stage.addPerson({ is_admin: true });

  const replies = await Promise.all([
    change(rival.user, { is_admin: false }),
    rival.api('PUT', `/api/users/${admin.user.id}`, { is_admin: false }),
  ]);

  assert.equal(replies.filter(({ status }) => status === 200).length, 1);
  await procura.cli(['user', 'set', admin.user.email, '--admin', 'true']);
});

test('groups are added and counted, and deleting one takes its access away', async () => {
  const add = (name) => admin.api('POST', '/api/groups', { name });
  assert.deepEqual(await ok(add(' R&D / Europe ')), { name: 'r&d / europe', members: 0 });
  const member = await stage.addPerson({ groups: ['r&d / europe'] });
  const call = await member.share(await stage.addApp(), await stage.addConnector({ groups: ['r&d / europe'] }));

  assert.equal((await admin.get('/api/groups')).find(({ name }) => name === 'r&d / europe').members, 1);
  assert.equal(await refusal(add('R&D / EUROPE')), '400 VALIDATION_ERROR name');
  assert.equal(await refusal(admin.api('DELETE', '/api/groups/everyone')), '409 CONFLICT');
  assert.equal((await call()).status, 200);

  await ok(admin.api('DELETE', `/api/groups/${encodeURIComponent('r&d / europe')}`));
  assert.equal((await call()).status, 403);
});

test('the command line manages users and groups, and shows what the API shows', async () => {
  await procura.cli(['group', 'add', 'scripted']);
  const { id, email } = await procura.addUser({ groups: ['sales'] });

  await procura.cli(['user', 'set', email, '--name', 'Set', '--add-group', 'scripted', '--remove-group', 'sales']);

  const user = await admin.get(`/api/users/${id}`);
  assert.deepEqual([user.name, user.groups], ['Set', ['scripted']]);
  assert.deepEqual(await procura.cli(['user', 'list', '--group', 'scripted']), [user]);
  assert.deepEqual(await procura.cli(['user', 'list', '--search', email]), [user]);

  await procura.cli(['user', 'remove', id]);
  await procura.cli(['group', 'remove', 'scripted']);

  assert.deepEqual(await found({ q: email }), []);
  assert.deepEqual(await procura.cli(['group', 'list']), await admin.get('/api/groups'));
  assert.equal(await refusal(admin.api('DELETE', '/api/groups/scripted')), '404 NOT_FOUND');
});
