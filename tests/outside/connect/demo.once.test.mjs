// The tour of `cargo run --example demo`, whose binary is PROCURA_DEMO, as a newcomer takes it.

import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { after, before, test } from 'node:test';
import { startBrowser } from '../harness/browser.mjs';
import { until, within } from '../harness/until.mjs';
import { allowBoth, control, launch, logIn, press, pressLast, sees } from './gestures.mjs';
import { newProfile } from './stage.mjs';

let demo, browser;

before(async () => {
  browser = await startBrowser();
  demo = await startDemo();
});

after(() => Promise.all([browser?.close(), demo?.close()]));

test('a newcomer signs in, connects, reads, is refused a write, and then allows it', async (t) => {
  const page = await (await newProfile(browser, t)).newPage();
  const notes = page.locator('#notes li');
  await page.goto(demo.url);

  await press(page, 'Sign in with Procura');
  await logIn(page, demo.user);
  await press(page, 'Allow');
  await sees(page, demo.user.email);

  await pressLast(await launch(page, 'Connect Notes'), 'Cancel');
  await sees(page, 'The connection was cancelled.');
  await press(page, 'Try again');
  await allowBoth(await launch(page, 'Connect Notes'));
  await notes.first().waitFor();
  const earlier = await notes.allTextContents();

  await page.getByLabel('New note').fill('Buy <b>milk</b>');
  await press(page, 'Add note');
  await sees(page, '403 SCOPE_NOT_GRANTED');
  assert.match(await page.locator('#refusal-detail').textContent(), /notes\.write/);

  await press(page, 'Ask for write access');
  await allowBoth(await launch(page, 'Connect Notes'));
  await press(page, 'Add note');
  await sees(page, 'Buy <b>milk</b>');

  await page.reload();
  await notes.first().waitFor();
  assert.deepEqual((await notes.allTextContents()).sort(), [...earlier, 'Buy <b>milk</b>'].sort());

  await press(page, 'Sign out');
  await control(page, 'Sign in with Procura').waitFor();
});

async function startDemo() {
  if (!process.env.PROCURA_DEMO) throw new Error('Set PROCURA_DEMO to the demo binary');
  const child = spawn(process.env.PROCURA_DEMO, ['--any-port'], { stdio: ['ignore', 'pipe', 'inherit'] });
  await once(child, 'spawn');
  const exit = once(child, 'exit');
  let output = '';
  child.stdout.on('data', (text) => (output += text));
  const printed = (label) => output.match(new RegExp(`${label}: +(.+)\n`))?.[1];

  await until('the demo says how to sign in', () => {
    if (child.exitCode !== null) throw new Error(`The demo exited with ${child.exitCode}`);
    return printed('Password');
  });
  return {
    url: printed('Open'),
    user: { email: printed('Email'), password: printed('Password') },
    close: () => child.kill('SIGINT') && within('the demo ends', exit).finally(() => child.kill('SIGKILL')),
  };
}
