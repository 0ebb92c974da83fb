// The commands that manage users, apps and connectors beside a running server, and shell completions.

import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { after, before, test } from 'node:test';
import { Agent } from '../harness/agent.mjs';
import { startInstallation } from '../harness/installation.mjs';
import { until } from '../harness/until.mjs';

let site, procura;

before(async () => {
  site = await startInstallation();
  procura = site.procura;
});

after(() => site?.close());

test('a user is added and listed, and their tokens go with them', async () => {
  const user = await procura.addUser({ groups: ['editors'] });
  const { access_token: token } = await new Agent(procura).signIn(site.app, user);
  const userinfo = () => procura.call('/oauth/userinfo', { token });
  assert.equal((await userinfo()).json.email, user.email);
  assert.deepEqual((await procura.cli(['user', 'list'])).find(({ id }) => id === user.id).groups, ['editors']);

  await procura.cli(['user', 'remove', user.email]);

  await until('the token is refused', async () => (await userinfo()).status === 401);
  assert.deepEqual(await listed('user', 'email'), [site.user.email]);
});

test('an app is added and listed without its secret, and its secret goes with it', async () => {
  const app = await procura.addApp({ clientId: 'reports', grantTypes: ['client_credentials'] });
  const request = { basic: [app.clientId, app.clientSecret], form: { grant_type: 'client_credentials' } };
  assert.equal((await procura.call('/oauth/token', request)).status, 200);
  const list = await procura.cli(['app', 'list']);
  assert.equal(list.find(({ client_id }) => client_id === 'reports').name, app.name);
  assert.ok(!JSON.stringify(list).includes(app.clientSecret));

  await procura.cli(['app', 'remove', 'reports']);

  await until('the secret is refused', async () => (await procura.call('/oauth/token', request)).status === 401);
  assert.ok(!(await listed('app', 'client_id')).includes('reports'));
});

test('adding what exists and removing what does not both fail, and say so', async () => {
  const attempts = [
    [['user', 'add', site.user.email], /already/],
    [['app', 'add', 'Twin', '--client-id', site.app.clientId, '--redirect-uri', site.app.redirectUri], /already|taken/],
    [['connector', 'add', 'acme', '--provider', 'acme', '--client-id', 'twin'], /already|taken/],
    ...['user', 'app', 'connector'].map((noun) => [[noun, 'remove', 'unknown'], new RegExp(`no such ${noun}`)]),
  ];

  for (const [args, complaint] of attempts) {
    const { code, stdout, stderr } = await procura.run([...args, '--json']);

    assert.deepEqual({ code, stdout }, { code: 1, stdout: '' });
    assert.match(stderr, complaint);
  }
});

test('a connector is listed without its secret, and its credentials go with it', async () => {
  assert.equal((await site.readNotes()).status, 200);
  assert.deepEqual(await listed('connector', 'key'), ['acme']);
  assert.ok(!JSON.stringify(await procura.cli(['connector', 'list'])).includes(site.acme.client.clientSecret));

  await procura.cli(['connector', 'remove', 'acme']);

  await until('the credential is unknown', async () => (await site.readNotes()).status === 404);
  assert.deepEqual(await listed('connector', 'key'), []);
});

test('bash completes commands, and the other shells get a script', async () => {
  const { stdout: script } = await procura.run(['completions', 'bash']);
  const pressTab = 'COMP_WORDS=(procura keys rot); COMP_CWORD=2; _procura procura rot keys; echo "${COMPREPLY[*]}"';

  assert.equal(execFileSync('bash', { input: `${script}\n${pressTab}`, encoding: 'utf8' }), 'rotate rotate-signing\n');
  for (const shell of ['zsh', 'fish', 'powershell', 'elvish']) {
    assert.match((await procura.run(['completions', shell])).stdout, /rotate-signing/);
  }
});

async function listed(noun, field) {
  return (await procura.cli([noun, 'list'])).map((item) => item[field]);
}
