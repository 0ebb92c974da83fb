// `procura connectors push` and `list`: the six outcomes, the options, and what a terminal shows.

import assert from 'node:assert/strict';
import { readFile } from 'node:fs/promises';
import { after, before, describe, test } from 'node:test';
import { until } from '../harness/until.mjs';
import { startPlatform, WITHHELD } from './platform.mjs';
import { Workstation } from './workstation.mjs';

const [READ, WRITE] = ['notes.read', 'notes.write'];
const [GREEN, YELLOW, RED, DIM] = ['\x1b[32m', '\x1b[33m', '\x1b[31m', '\x1b[2m'];
const QUESTION = /These have no file: zetanotes\. Delete them for good\? \[y\/N\]/;

let platform, owner, coOwner;

before(async () => {
  platform = await startPlatform();
  owner = await platform.addDeveloper();
  coOwner = await platform.addDeveloper();
});

after(() => platform?.close());

/** A new app with the `stored` connectors, and a project with the `declared` ones. Both map types to scopes. */
async function projectWith(t, { declared = {}, stored = {}, holder = owner }) {
  const app = await owner.addApp({ owners: [coOwner.email] });
  for (const [type, scopes] of Object.entries(stored)) await holder.authorize(app, type, scopes);
  const files = Object.entries(declared).map(([type, scopes]) => [`connectors/${type}.jsonc`, { type, scopes }]);
  const machine = await Workstation.create(t, { 'connectors/.gitkeep': '', ...Object.fromEntries(files) });
  const command = (verb) => (flags = [], { env, terminal } = {}) => {
    const args = ['connectors', verb, '--server', platform.procura.url, '--app', app.clientId, ...flags];
    return machine.procura(args, { terminal, env: { PROCURA_TOKEN: owner.token, ...env } });
  };
  const types = async () => (await owner.connectors(app)).map(({ integration_type }) => integration_type).sort();
  return { app, machine, push: command('push'), list: command('list'), types };
}

/** The exit code, and the lines of standard output without their padding. */
async function ending(run) {
  const { code, stdout } = await run.exit;
  return [code, ...stdout.split('\n').map((line) => line.trim().replace(/ +/g, ' ')).filter(Boolean)];
}

describe('connectors push', { concurrency: 6 }, () => {
  test('ACTIVE: new connectors are authorized one at a time, and a second push changes nothing', async (t) => {
    const { push } = await projectWith(t, { declared: { acmenotes: [READ, WRITE], zetanotes: [READ] } });

    const first = push();
    await owner.consent(await first.asksToOpen(1));
    await owner.consent(await first.asksToOpen(2));

    const lines = (how) => [`acmenotes ACTIVE 2 scopes, ${how}`, `zetanotes ACTIVE 1 scope, ${how}`];
    assert.deepEqual(await ending(first), [0, ...lines('authorized')]);
    assert.deepEqual(await ending(push()), [0, ...lines('unchanged')]);
  });

  test('ACTIVE: changed scopes are authorized again', async (t) => {
    const { push } = await projectWith(t, { declared: { acmenotes: [WRITE] }, stored: { acmenotes: [READ] } });

    const run = push();
    await owner.consent(await run.asksToOpen());

    assert.deepEqual(await ending(run), [0, 'acmenotes ACTIVE 1 scope, authorized again']);
  });

  const mismatches = [
    ['the provider withholds a scope', WITHHELD, {}],
    ['the user unticks a scope', WRITE, { scope: [READ] }],
  ];
  for (const [cause, missing, answers] of mismatches) {
    test(`SCOPE_MISMATCH: ${cause}`, async (t) => {
      const { push } = await projectWith(t, { declared: { acmenotes: [READ, missing] } });

      const run = push();
      await owner.consent(await run.asksToOpen(), answers);

      assert.deepEqual(await ending(run), [
        1,
        `acmenotes SCOPE_MISMATCH 2 requested, 1 approved; missing: ${missing}`,
        'Needs attention:',
        'acmenotes: Push again and approve every scope, or take the refused ones out of the file.',
      ]);
    });
  }

  test('PENDING_AUTH: nobody consents in time, and the link still works afterwards', async (t) => {
    const { push, types } = await projectWith(t, { declared: { acmenotes: [READ] } });

    const run = push(['--timeout', '0']);

    assert.deepEqual(await ending(run), [
      1,
      'acmenotes PENDING_AUTH consent was not finished',
      'Needs attention:',
      'acmenotes: Push again, and finish the consent in the browser.',
    ]);
    await owner.consent(await run.asksToOpen());
    assert.deepEqual(await types(), ['acmenotes']);
  });

  test('AUTH_FAILED: a refusal does not stop the next connector', async (t) => {
    const { push } = await projectWith(t, { declared: { acmenotes: [], zetanotes: [] }, stored: { zetanotes: [] } });

    const run = push();
    await owner.consent(await run.asksToOpen(), { decision: 'deny' });

    assert.deepEqual((await ending(run)).slice(0, 3), [
      1,
      'acmenotes AUTH_FAILED consent failed or was refused',
      'zetanotes ACTIVE 0 scopes, unchanged',
    ]);
  });

  test('DIFFERENT_USER: the holder is named', async (t) => {
    const connectors = { acmenotes: [READ] };
    const { push } = await projectWith(t, { declared: connectors, stored: connectors, holder: coOwner });

    assert.deepEqual(await ending(push()), [
      1,
      `acmenotes DIFFERENT_USER ${coOwner.email} holds it, and must disconnect first`,
      'Needs attention:',
      'acmenotes: Ask them to disconnect it on their Connections page, then push again.',
    ]);
  });

  test('DELETED: --yes deletes what has no file', async (t) => {
    const { push, types } = await projectWith(t, { stored: { zetanotes: [READ] } });

    assert.deepEqual(await ending(push(['--yes'])), [0, 'zetanotes DELETED there is no local file']);
    assert.deepEqual(await types(), []);
  });

  test('with no terminal to ask at, nothing is deleted', async (t) => {
    const { push, types } = await projectWith(t, { stored: { zetanotes: [READ] } });

    const [code, line] = await ending(push());

    assert.deepEqual([code, line], [1, 'zetanotes NOT_DELETED there is no local file, and deleting was not confirmed']);
    assert.deepEqual(await types(), ['zetanotes']);
  });

  for (const [answer, code, left] of [['y', 0, []], ['', 1, ['zetanotes']]]) {
    test(`at a terminal it asks before deleting, and "${answer}" leaves ${left.length}`, async (t) => {
      const { push, types } = await projectWith(t, { stored: { zetanotes: [READ] } });

      const run = push([], { terminal: true });
      await run.prints(QUESTION);
      assert.deepEqual(await types(), ['zetanotes']);
      run.type(answer);

      assert.deepEqual([(await run.exit).code, await types()], [code, left]);
    });
  }

  test('--dry-run says what would happen, and changes nothing even with --yes', async (t) => {
    const { push, types } = await projectWith(t, { declared: { acmenotes: [READ] }, stored: { zetanotes: [READ] } });

    assert.deepEqual(await ending(push(['--dry-run', '--yes'])), [
      0,
      'acmenotes WOULD_AUTHORIZE it is new',
      'zetanotes WOULD_DELETE there is no local file',
    ]);
    assert.deepEqual(await types(), ['zetanotes']);
  });

  test('--dry-run foresees that a type has no connector, in the words of a real push', async (t) => {
    const { push } = await projectWith(t, { declared: { gmail: [] } });

    const failure = 'gmail AUTH_FAILED gmail needs a Google connector. An admin must add one, for the provider google.';
    for (const flags of [['--dry-run'], []]) assert.deepEqual((await ending(push(flags))).slice(0, 2), [1, failure]);
  });

  test('--json leaves one document on standard output', async (t) => {
    const { push } = await projectWith(t, { declared: { acmenotes: [READ] }, stored: { zetanotes: [READ] } });

    const { code, stdout } = await push(['--json', '--yes', '--timeout', '0']).exit;

    const remedy = 'Push again, and finish the consent in the browser.';
    assert.equal(code, 1);
    assert.deepEqual(JSON.parse(stdout), {
      needs_attention: 1,
      results: [
        { type: 'acmenotes', status: 'PENDING_AUTH', message: 'consent was not finished', remedy },
        { type: 'zetanotes', status: 'DELETED', message: 'there is no local file', remedy: null },
      ],
    });
  });

  test('a terminal shows a spinner while it waits, and a mismatch in yellow', async (t) => {
    const { push } = await projectWith(t, { declared: { acmenotes: [READ, WITHHELD] } });

    const run = push([], { terminal: true });
    await run.prints(/(\S) Waiting for you to authorize acmenotes[^]*(?!\1)\S Waiting for you/);
    await owner.consent(await run.asksToOpen());

    assert.ok((await run.exit).stdout.includes(`${YELLOW}SCOPE_MISMATCH`));
  });

  test('a terminal shows outcomes in green, red and dim, unless NO_COLOR is set', async (t) => {
    const state = { declared: { acmenotes: [READ], gmail: [] }, stored: { acmenotes: [READ], zetanotes: [] } };
    const shown = async (env) => {
      const { push } = await projectWith(t, state);
      return (await push(['--yes'], { terminal: true, env }).exit).stdout;
    };

    const [coloured, plain] = [await shown(), await shown({ NO_COLOR: '1' })];

    for (const part of [`${GREEN}ACTIVE`, `${RED}AUTH_FAILED`, `${DIM}DELETED`]) assert.ok(coloured.includes(part));
    assert.match(plain, /acmenotes +ACTIVE/);
    assert.ok(!plain.includes('\x1b'));
  });

  test('the consent page is opened in BROWSER', async (t) => {
    const { push, machine } = await projectWith(t, { declared: { acmenotes: [READ] } });
    const browser = await machine.write('browser', '#!/bin/sh\necho "$1" >"$0.url"\n', { mode: 0o755 });

    const run = push([], { env: { BROWSER: browser } });

    const opened = await until('the browser opens', () => readFile(`${browser}.url`, 'utf8').catch(() => ''));
    assert.equal(opened.trim(), await run.asksToOpen());
  });

  test('list shows each connector, as a table or as the API gives it', async (t) => {
    const { app, list } = await projectWith(t, { stored: { acmenotes: [READ] } });

    assert.deepEqual(await ending(list()), [
      0,
      'TYPE STATUS ACCOUNT AUTHORIZED BY SCOPES',
      `acmenotes active ${platform.acme.account.email} ${owner.email} ${READ}`,
    ]);
    assert.deepEqual(JSON.parse((await list(['--json']).exit).stdout), await owner.connectors(app));
  });
});
