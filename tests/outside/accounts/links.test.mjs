// One-time links: invitations, resets, verification and sign-up, by mail and by hand.

import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { startProcura } from '../harness/procura.mjs';
import { startMailbox } from './mailbox.mjs';
import { BEHIND_A_PROXY, complaint, heading, NEW_PASSWORD, newEmail, Person } from './person.mjs';

const SPENT = /This link has been used or has expired/;

describe('with SMTP', () => {
  let mailbox, procura, app;

  before(async () => {
    mailbox = await startMailbox();
    procura = await startProcura({ settings: { ...BEHIND_A_PROXY, ...mailbox.settings, 'accounts.sign_up': true } });
    app = await procura.addApp();
  });

  after(() => Promise.all([procura?.close(), mailbox?.close()]));

  async function mailedLink(form, email) {
    await new Person(procura).askForLink(form, email);
    return (await mailbox.take(email)).link;
  }

  test('an invitation is mailed, not shown, and proves the address', async () => {
    const email = newEmail();
    const added = await procura.cli(['user', 'add', email]);
    const { subject, from, link } = await mailbox.take(email);
    const person = new Person(procura);
    await person.openLink(link, { name: 'Invited User', password: NEW_PASSWORD });

    assert.ok(!added.invitation_url);
    assert.deepEqual([subject, from], ['Set up your account for Procura', 'accounts@procura.example']);
    assert.partialDeepStrictEqual(await person.claims(app), { email, email_verified: true, name: 'Invited User' });
  });

  test('an invitation that cannot be mailed is handed to the admin, and proves nothing', async () => {
    const email = newEmail();
    mailbox.bounce(email);
    const { invitation_url } = await procura.cli(['user', 'add', email]);
    const person = new Person(procura);
    await person.openLink(invitation_url, { password: NEW_PASSWORD });

    assert.partialDeepStrictEqual(await person.claims(app), { email, email_verified: false });
  });

  test('an address is verified by confirming the mailed link, which signs nobody in', async () => {
    const user = await procura.addUser();
    const owner = await Person.signedIn(procura, user);
    await owner.change('verify');
    const reader = new Person(procura);
    const page = await reader.visit((await mailbox.take(user.email)).link);
    assert.equal((await owner.claims(app)).email_verified, false);

    await reader.submit(page, {});

    assert.equal((await owner.claims(app)).email_verified, true);
    assert.equal(await reader.isSignedIn(), false);
  });

  test('a reset ends the old password, every login and every other link', async () => {
    const user = await procura.addUser();
    const earlier = await Person.signedIn(procura, user);
    const links = [await mailedLink('/forgot-password', user.email), await mailedLink('/forgot-password', user.email)];
    const person = new Person(procura);

    await person.openLink(links[0], { password: NEW_PASSWORD });

    assert.deepEqual([await person.isSignedIn(), await earlier.isSignedIn()], [true, false]);
    assert.equal((await new Person(procura).givePassword(user)).status, 400);
    for (const link of links) assert.match((await person.visit(link)).text, SPENT);
  });

  test('a link outlasts a mail scanner and a weak password', async () => {
    const link = await mailedLink('/forgot-password', (await procura.addUser()).email);
    await new Person(procura).visit(link);
    const person = new Person(procura);

    const again = await person.openLink(link, { password: 'password1234' });
    await person.submit(again, { password: NEW_PASSWORD });

    assert.match(complaint(again), /too easy to guess/);
    assert.equal(await person.isSignedIn(), true);
  });

  test('of several who submit a link at once, one gets in', async () => {
    const link = await mailedLink('/forgot-password', (await procura.addUser()).email);
    const people = Array.from({ length: 4 }, () => new Person(procura));
    const forms = await Promise.all(people.map((person) => person.visit(link)));

    await Promise.all(people.map((person, at) => person.submit(forms[at], { password: NEW_PASSWORD })));

    const outcomes = await Promise.all(people.map((person) => person.isSignedIn()));
    assert.deepEqual(outcomes.sort(), [false, false, false, true]);
  });

  test('a reset does not stand in for the second factor', async () => {
    const user = await procura.addUser();
    await (await Person.signedIn(procura, user)).setUpAuthenticator();
    const person = new Person(procura);

    const page = await person.openLink(await mailedLink('/forgot-password', user.email), { password: NEW_PASSWORD });

    assert.deepEqual([heading(page), await person.isSignedIn()], ['One more step', false]);
  });

  test('disabling a user ends their links', async () => {
    const { email } = await procura.addUser();
    const link = await mailedLink('/forgot-password', email);

    await procura.cli(['user', 'set', email, '--active', 'false']);

    assert.match((await new Person(procura).visit(link)).text, SPENT);
  });

  test('signing up makes no account until the link is used, and then a verified one', async () => {
    const email = newEmail();
    const link = await mailedLink('/sign-up', email);
    assert.deepEqual(await procura.cli(['user', 'list', '--search', email]), []);

    await new Person(procura).post('/link', { token: tokenOf(link), email: newEmail(), password: NEW_PASSWORD });

    const users = await procura.cli(['user', 'list', '--search', email]);
    assert.partialDeepStrictEqual(users, [{ email, email_verified: true, is_admin: false }]);
  });

  test('a sign-up link stops working once sign-up is switched off', async () => {
    const token = tokenOf(await mailedLink('/sign-up', newEmail()));
    const closed = await procura.secondNode({ 'accounts.sign_up': false });

    const reply = await new Person(closed).post('/link', { token, password: NEW_PASSWORD });

    assert.equal(reply.status, 403);
  });

  for (const form of ['/forgot-password', '/sign-up']) {
    test(`${form} answers alike with and without an account`, async () => {
      const { email } = await procura.addUser();
      const person = new Person(procura);

      const [unknown, known] = [await person.askForLink(form, newEmail()), await person.askForLink(form, email)];

      assert.deepEqual([unknown.status, unknown.html], [200, known.html]);
      assert.equal((await mailbox.take(email)).subject, 'Reset your password for Procura');
    });
  }

  test('one address is sent five links an hour', async () => {
    const user = await procura.addUser();
    const person = await Person.signedIn(procura, user);
    for (let sent = 0; sent < 5; sent++) await person.change('verify');

    assert.equal((await person.change('verify')).status, 429);
    assert.equal(mailbox.unread(user.email).length, 5);
  });

  test('no mailed link is logged', async () => {
    const link = await mailedLink('/forgot-password', (await procura.addUser()).email);
    await new Person(procura).openLink(link, { password: NEW_PASSWORD });

    assert.ok(![tokenOf(link), NEW_PASSWORD].some((secret) => procura.output.includes(secret)));
  });
});

describe('without SMTP', () => {
  let procura, app, admin;

  before(async () => {
    procura = await startProcura();
    app = await procura.addApp();
    admin = await Person.signedIn(procura, await procura.addUser({ admin: true }));
  });

  after(() => procura?.close());

  const revealed = (page) => page.$('.copy code').text();

  test('sign-up is off, and a forgotten password is a matter for an admin', async () => {
    const person = new Person(procura);

    assert.doesNotMatch((await person.visit('/sign-in')).text, /Create an account/);
    assert.equal((await person.post('/sign-up', { email: newEmail() })).status, 404);
    assert.match((await person.visit('/forgot-password')).text, /Ask an admin/);
  });

  test('an admin hands out an invitation, which does not verify the address', async () => {
    const email = newEmail();
    const link = revealed(await admin.submit(await admin.visit('/admin/users'), { email }));
    const person = new Person(procura);

    await person.openLink(link, { password: NEW_PASSWORD });

    assert.partialDeepStrictEqual(await person.claims(app), { email, email_verified: false });
    assert.match((await person.visit(link)).text, SPENT);
  });

  const HANDS = {
    async 'an admin'({ id }, kind) {
      return revealed(await admin.submit(await admin.visit(`/admin/users/${id}`), { action: `${kind}-link` }));
    },
    async 'the command line'({ email }, kind) {
      return (await procura.cli(['user', 'link', email, ...(kind === 'verification' ? ['--verify-email'] : [])])).url;
    },
  };

  for (const [hand, linkFor] of Object.entries(HANDS)) {
    test(`${hand} hands out a reset, and a link that verifies the address`, async () => {
      const user = await procura.addUser();
      const person = new Person(procura);

      await person.openLink(await linkFor(user, 'password'), { password: NEW_PASSWORD });
      assert.partialDeepStrictEqual(await person.claims(app), { sub: user.id, email_verified: false });

      await person.openLink(await linkFor(user, 'verification'));
      assert.equal((await person.claims(app)).email_verified, true);
    });
  }
});

function tokenOf(link) {
  return new URL(link).searchParams.get('token');
}
