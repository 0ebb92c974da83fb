// What stops someone who guesses passwords, and what a crowd of sign-ins costs.

import assert from 'node:assert/strict';
import { readFile } from 'node:fs/promises';
import { after, before, test } from 'node:test';
import { startAcme } from '../harness/acme.mjs';
import { startProcura } from '../harness/procura.mjs';
import { until } from '../harness/until.mjs';
import { prepareFlows } from './flows.mjs';
import { BEHIND_A_PROXY, NEW_PASSWORD, newEmail, Person } from './person.mjs';

const WRONG = 'this is not the password';
const NINE_THEN_THROTTLED = [...Array(9).fill(400), 429];

let acme, procura, otherNode;

before(async () => {
  acme = await startAcme();
  procura = await startProcura({ settings: BEHIND_A_PROXY, providers: { acme: acme.file } });
  otherNode = await procura.secondNode();
});

after(() => Promise.all([procura?.close(), acme?.close()]));

/** The statuses of ten tries in a row. */
async function tenTimes(attempt) {
  const statuses = [];
  for (let count = 0; count < 10; count++) statuses.push((await attempt(count)).status);
  return statuses;
}

const eitherNode = (count) => (count % 2 ? procura : otherNode);
const guess = (person, email) => person.givePassword({ email, password: WRONG });

test("an account takes nine failures over all addresses and processes, and its owner's browser gets in", async () => {
  const owner = await Person.signedIn(procura, await procura.addUser());
  const { email } = owner.user;
  await owner.post('/sign-out', {});

  const spelt = (count) => (count % 3 ? email : email.toUpperCase());
  const statuses = await tenTimes((count) => guess(new Person(eitherNode(count)), spelt(count)));
  const withRightPassword = await new Person(procura).givePassword(owner.user);
  await owner.givePassword(owner.user);

  assert.deepEqual(statuses, NINE_THEN_THROTTLED);
  assert.equal(withRightPassword.status, 429);
  assert.match(withRightPassword.headers.get('retry-after'), /^[1-9]\d*$/);
  assert.equal(await owner.isSignedIn(), true);
});

test('an address takes nine failures over all accounts and processes, and a whole /64 is one address', async () => {
  const user = await procura.addUser();
  const from = (count) => new Person(eitherNode(count), { address: `2001:db8:ffff::${count}` });

  assert.deepEqual(await tenTimes((count) => guess(from(count), newEmail())), NINE_THEN_THROTTLED);
  await Person.signedIn(procura, user);
});

test('guesses that come at once get no more tries', async () => {
  const { email } = await procura.addUser();
  const strangers = Array.from({ length: 20 }, (_, count) => new Person(eitherNode(count)));

  const pages = await Promise.all(strangers.map((stranger) => guess(stranger, email)));

  assert.deepEqual(tally(pages), { 400: 9, 429: 11 });
});

test('a known browser is throttled too', async () => {
  const owner = await Person.signedIn(procura, await procura.addUser());

  assert.deepEqual(await tenTimes(() => guess(owner, owner.user.email)), NINE_THEN_THROTTLED);
});

test('a browser that only knew an earlier password has no tries of its own', async () => {
  const earlier = await Person.signedIn(procura, await procura.addUser());
  const { email } = earlier.user;
  await (await Person.signedIn(procura, earlier.user)).change('password', { password: NEW_PASSWORD });

  await tenTimes(() => guess(new Person(procura), email));

  assert.equal((await guess(earlier, email)).status, 429);
});

test('a link lets the owner into a throttled account from a new browser', async () => {
  const { email } = await procura.addUser();
  await tenTimes(() => guess(new Person(procura), email));
  const owner = new Person(procura);

  await owner.openLink((await procura.cli(['user', 'link', email])).url, { password: NEW_PASSWORD });

  assert.equal(await owner.isSignedIn(), true);
});

test('the sign-in form does not tell which addresses have an account', async () => {
  const [active, disabled, invited] = [await procura.addUser(), await procura.addUser(), newEmail()];
  await procura.cli(['user', 'set', disabled.email, '--active', 'false']);
  await procura.cli(['user', 'add', invited]);
  const person = new Person(procura);
  async function answerTo(email, password = WRONG) {
    const { status, html } = await person.givePassword({ email, password });
    assert.ok(!html.includes(password), 'the page holds the password');
    return [status, html.replace(email, '')];
  }

  const toNobody = await answerTo(newEmail());

  assert.deepEqual(await answerTo(active.email), toNobody);
  assert.deepEqual(await answerTo(invited), toNobody);
  assert.deepEqual(await answerTo(disabled.email, disabled.password), toNobody);
});

test('an address with no account is throttled like any other', async () => {
  const email = newEmail();

  assert.deepEqual(await tenTimes(() => guess(new Person(procura), email)), NINE_THEN_THROTTLED);
});

test('200 sign-ins at once all succeed in bounded memory, while the proxy goes on answering', async () => {
  const app = await prepareFlows(procura, acme);
  const owner = await Person.signedIn(procura, await procura.addUser());
  const { credential_id } = await owner.connect(app, 'acme', { scopes: ['notes.read'] });
  const { access_token: token } = await owner.signIn(app);
  const people = Array.from({ length: 200 }, () => new Person(procura));
  const forms = await Promise.all(people.map((person) => person.visit('/sign-in')));
  const peakBefore = await peakMegabytes();

  let answered = 0;
  const signIn = (person, at) => person.logIn(forms[at], owner.user, { stopAt: '/' }).finally(() => answered++);
  const signIns = Promise.all(people.map(signIn));
  const callsMeanwhile = [];
  async function callProxy() {
    const reply = await procura.proxy(credential_id, '/notes', { token });
    if (answered > 0 && answered < people.length) callsMeanwhile.push(reply);
    return answered === people.length;
  }
  await until('every sign-in is answered', callProxy, { timeout: 180_000 });

  assert.deepEqual(tally(await signIns), { 303: 200 });
  assert.deepEqual(Object.keys(tally(callsMeanwhile)), ['200']);
  // A hash takes 19 MB, so all at once would take 3,800.
  const growth = (await peakMegabytes()) - peakBefore;
  assert.ok(growth < 150, `the peak grew by ${growth} MB`);
});

function tally(replies) {
  const counts = {};
  for (const { status } of replies) counts[status] = (counts[status] ?? 0) + 1;
  return counts;
}

async function peakMegabytes() {
  const [, kilobytes] = (await readFile(`/proc/${procura.pid}/status`, 'utf8')).match(/VmHWM:\s*(\d+)/);
  return Math.round(kilobytes / 1024);
}
