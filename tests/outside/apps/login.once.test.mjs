// Signing in from a command line by the device flow: Procura's own, and the real base44 CLI.

import assert from 'node:assert/strict';
import { readdir, readFile, stat } from 'node:fs/promises';
import path from 'node:path';
import { after, before, describe, test } from 'node:test';
import { startPlatform } from './platform.mjs';
import { Workstation } from './workstation.mjs';

const BASE44 = path.join(import.meta.dirname, '../../.cache/base44/bin/run.js');
const USER_CODE = /[A-Z]{4}-[A-Z]{4}/;

let platform, procura, server;

before(async () => {
  platform = await startPlatform();
  ({ procura } = platform);
  server = ['--server', procura.url];
});

after(() => platform?.close());

/** Answers the code that `run` shows, and gives its exit. */
async function confirm(run, { agent, user }, decision = 'allow') {
  const [user_code] = await run.prints(USER_CODE);
  await agent.answerDevice({ verification_uri: '/oauth/device', user_code }, user, { decision });
  return run.exit;
}

async function signedIn(t) {
  const [machine, developer] = await Promise.all([Workstation.create(t), platform.addDeveloper()]);
  const login = await confirm(machine.procura(['login', ...server]), developer);
  assert.equal(login.code, 0, login.stderr);
  const file = path.join(machine.config, 'procura/login.json');
  return { machine, developer, login, file, saved: JSON.parse(await readFile(file, 'utf8')) };
}

describe('signing in', { concurrency: true }, () => {
  test('login keeps its tokens in a private file, and whoami names the user', async (t) => {
    const { machine, developer, login, file, saved } = await signedIn(t);

    const whoami = await machine.procura(['whoami', ...server]).exit;

    assert.equal(whoami.stdout, `Signed in to ${procura.url} as ${developer.email}.\n`);
    assert.equal((await stat(file)).mode & 0o777, 0o600);
    assert.ok(!Object.values(saved.tokens).some((token) => (login.stdout + login.stderr).includes(token)));
  });

  test('a dead access token is renewed, and a withdrawn consent asks for a new login', async (t) => {
    const { machine, developer, saved } = await signedIn(t);
    await developer.addApp();
    const list = () => machine.procura(['connectors', 'list', ...server]).exit;

    await procura.call('/oauth/revoke', { form: { client_id: 'procura-cli', token: saved.tokens.access_token } });
    assert.deepEqual(await list(), { code: 0, stdout: 'There are none.\n', stderr: '' });

    await developer.api('DELETE', '/api/consents/procura-cli');
    assert.match((await list()).stderr, /your login has ended; run `procura login`/);
  });

  test('stored tokens go only to the server that gave them, and logout revokes them', async (t) => {
    const { machine, saved } = await signedIn(t);

    const elsewhere = await machine.procura(['whoami', '--server', platform.zeta.url]).exit;
    assert.match(elsewhere.stderr, /not signed in to that server/);
    assert.equal(platform.zeta.count('api'), 0);

    assert.equal((await machine.procura(['logout']).exit).stdout, `Signed out of ${procura.url}.\n`);
    assert.deepEqual(await readdir(path.join(machine.config, 'procura')), []);
    assert.equal((await procura.call('/api/apps', { token: saved.tokens.access_token })).status, 401);
    assert.equal((await machine.procura(['whoami', ...server]).exit).code, 1);
  });

  test('a refused login fails, and stores nothing', async (t) => {
    const [machine, developer] = await Promise.all([Workstation.create(t), platform.addDeveloper()]);

    const { code } = await confirm(machine.procura(['login', ...server]), developer, 'deny');

    assert.deepEqual([code, await readdir(machine.home)], [1, []]);
  });

  test('login --ci prints a token that job after job can use, and stores nothing', async (t) => {
    const [machine, developer] = await Promise.all([Workstation.create(t), platform.addDeveloper()]);
    const { stdout } = await confirm(machine.procura(['login', '--ci', ...server]), developer);
    const job = () => machine.procura(['whoami', '--json', ...server], { env: { PROCURA_TOKEN: stdout } }).exit;

    for (const { stdout } of [await job(), await job(), await job()]) {
      assert.equal(JSON.parse(stdout).email, developer.email);
    }
    assert.deepEqual(await readdir(machine.home), []);

    await developer.api('DELETE', '/api/consents/procura-ci');
    assert.match((await job()).stderr, /PROCURA_TOKEN no longer works/);
  });

  test('the base44 CLI logs in, then creates, keeps and removes connectors', async (t) => {
    await procura.addApp({
      clientId: 'base44_cli',
      public: true,
      scopes: ['apps:read', 'apps:write', 'sandbox:write'],
      grantTypes: ['device_code', 'refresh_token'],
    });
    const developer = await platform.addDeveloper();
    const app = await developer.addApp();
    await developer.authorize(app, 'zetanotes', []);
    const machine = await Workstation.create(t, {
      'base44/config.jsonc': { name: 'Planner' },
      'base44/.app.jsonc': { id: app.clientId },
      'base44/connectors/acmenotes.jsonc': { type: 'acmenotes', scopes: ['notes.read'] },
    });
    const env = {
      BASE44_API_URL: procura.url,
      BASE44_DISABLE_TELEMETRY: '1',
      BASE44_CLI_TEST_OVERRIDES: '{"latestVersion":null}',
    };
    const base44 = (...args) => machine.run([process.execPath, BASE44, ...args], { env });
    const push = async () => JSON.parse((await base44('connectors', 'push', '--yes', '--json').exit).stdout).results;

    const login = await confirm(base44('login'), developer);
    assert.equal(login.code, 0, login.stderr);

    const [created, removed] = await push();
    assert.deepEqual([created.type, created.action], ['acmenotes', 'needs_oauth']);
    assert.deepEqual(removed, { type: 'zetanotes', action: 'removed' });

    await developer.consent(created.redirectUrl);
    assert.deepEqual(await push(), [{ type: 'acmenotes', action: 'synced' }]);
    assert.equal((await app.proxy('acmenotes', '/notes')).status, 200);
  });
});
