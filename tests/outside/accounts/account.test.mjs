// The account page, second factors, and the operator's demand for one.

import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { startAcme } from '../harness/acme.mjs';
import { BASIC_SCOPES, PASSPHRASE, startProcura } from '../harness/procura.mjs';
import { prepareFlows } from './flows.mjs';
import { BEHIND_A_PROXY, complaint, heading, NEW_PASSWORD, newEmail, Person } from './person.mjs';

let acme, procura, app;

before(async () => {
  acme = await startAcme();
  procura = await startProcura({ settings: BEHIND_A_PROXY, providers: { acme: acme.file } });
  app = await prepareFlows(procura, acme);
});

after(() => Promise.all([procura?.close(), acme?.close()]));

async function newcomer(options) {
  return Person.signedIn(procura, await procura.addUser(options));
}

/** Signs in from a new browser with the password and a code. */
async function withCode(user, code) {
  const person = new Person(procura, { user });
  return { person, page: await person.submit(await person.givePassword(user), { code }) };
}

describe('the account page', () => {
  test('apps see a new name and picture, and a picture must be https', async () => {
    const person = await newcomer();
    const profile = { name: 'Zoë <b>& Co</b>', picture: 'https://pictures.example/me.png' };

    const page = await person.change('profile', profile);
    const refused = await person.change('profile', { name: 'Other', picture: 'javascript:void(0)' });

    assert.equal(page.$('[name=name]').val(), profile.name);
    assert.match(complaint(refused), /must be an https URL/);
    assert.partialDeepStrictEqual(await person.claims(app), { ...profile, amr: ['pwd'] });
  });

  test('a new password replaces the old, and ends the other logins with their tokens', async () => {
    const here = await newcomer();
    const there = await Person.signedIn(procura, here.user);
    const { access_token: token } = await there.signIn(app);

    await here.change('password', { password: NEW_PASSWORD });

    assert.deepEqual([await here.isSignedIn(), await there.isSignedIn()], [true, false]);
    assert.equal((await procura.call('/oauth/userinfo', { token })).status, 401);
    assert.equal((await there.givePassword(here.user)).status, 400);
    assert.equal((await there.givePassword({ ...here.user, password: NEW_PASSWORD })).status, 200);
  });

  test('no sign-in with the old password that is under way outlives the change', async () => {
    const owner = await newcomer();
    const others = [];
    let isChanged = false;
    async function keepSigningIn() {
      while (!isChanged) {
        const other = new Person(procura);
        others.push(other);
        await other.givePassword(owner.user);
      }
    }
    const signingIn = Promise.all(Array.from({ length: 4 }, keepSigningIn));

    await owner.change('password', { password: NEW_PASSWORD });
    isChanged = true;
    await signingIn;

    assert.ok(!(await Promise.all(others.map((other) => other.isSignedIn()))).includes(true));
  });

  test('a password is judged by length and guessability', async () => {
    const person = await newcomer({ email: 'xylophonist.quarrington@example.com' });
    const verdictOn = async (password) => complaint(await person.change('password', { password }));

    for (const password of ['k7#Qz!9vX', `${PASSPHRASE} `.repeat(6)]) {
      assert.match(await verdictOn(password), /10 to 256 characters/);
    }
    for (const password of ['P@ssw0rd123!', 'qwertyuiop12', 'a'.repeat(30), person.user.email]) {
      assert.match(await verdictOn(password), /too easy to guess/, password);
    }
    for (const password of ['only lower case words amble by', '青い象が月曜日に図書館で踊る']) {
      assert.equal(await verdictOn(password), '');
      await Person.signedIn(procura, { ...person.user, password });
    }
  });

  test('it lists the devices, and signs out only its own', async () => {
    const [here, stranger] = [await newcomer(), await newcomer()];
    const there = await Person.signedIn(procura, here.user);
    const other = (await here.visit('/account')).$('form:has([value=sign-out])');
    assert.equal(other.length, 1);
    assert.ok(other.text().includes(`From ${there.address}`));

    const attempt = await stranger.post('/account', { action: 'sign-out', id: other.find('[name=id]').val() });
    assert.deepEqual([attempt.status, await there.isSignedIn()], [404, true]);

    await here.change('sign-out');
    assert.deepEqual([await here.isSignedIn(), await there.isSignedIn()], [true, false]);
  });

  test('deleting the account takes its credentials, grants and tokens', async () => {
    const person = await newcomer();
    const { credential_id } = await person.connect(app, 'acme', { scopes: ['notes.read'] });
    const tokens = await person.signIn(app, person.user, { scopes: [...BASIC_SCOPES, 'offline_access'] });
    const readNotes = async (token) => (await procura.proxy(credential_id, '/notes', { token })).status;
    assert.equal(await readNotes(tokens.access_token), 200);

    assert.equal(heading(await person.change('delete')), 'Your account is deleted');

    const form = { grant_type: 'refresh_token', refresh_token: tokens.refresh_token };
    const refreshed = await procura.call('/oauth/token', { basic: [app.clientId, app.clientSecret], form });
    assert.deepEqual([await readNotes(tokens.access_token), refreshed.json.error], [401, 'invalid_grant']);
    assert.equal(await person.isSignedIn(), false);
    const successor = await newcomer({ email: person.user.email });
    assert.equal(await readNotes((await successor.signIn(app)).access_token), 404);
  });

  test('another site cannot post to it', async () => {
    const person = await newcomer();
    const headers = { 'sec-fetch-site': 'cross-site' };

    const crossSite = await person.submit(await person.visit('/account'), { action: 'delete' }, { headers });
    const tokenless = await person.visit('/account', { form: { action: 'delete' } });

    assert.deepEqual([crossSite.status, tokenless.status, await person.isSignedIn()], [403, 403, true]);
  });
});

describe('an authenticator app', () => {
  test('makes the password half a sign-in', async () => {
    const owner = await newcomer();
    await owner.setUpAuthenticator();
    const person = new Person(procura);

    assert.equal(heading(await person.givePassword(owner.user)), 'One more step');
    assert.equal(await person.isSignedIn(), false);
    assert.equal((await person.post('/sign-in/enrol', { draft: '', code: '' })).status, 403);
  });

  test('gives codes that work once, even when two send one together', async () => {
    const owner = await newcomer();
    const { authenticator } = await owner.setUpAuthenticator();
    assert.match(complaint((await withCode(owner.user, authenticator.lastCode)).page), /wrong, or has been used/);

    const code = authenticator.nextCode();
    const both = await Promise.all([withCode(owner.user, code), withCode(owner.user, code)]);

    assert.deepEqual(both.map(({ page }) => page.status).sort(), [200, 400]);
    const { person } = both.find(({ page }) => page.status === 200);
    assert.deepEqual((await person.claims(app)).amr, ['pwd', 'otp', 'mfa']);
  });

  test('has ten recovery codes, which work once and until they are renewed', async () => {
    const owner = await newcomer();
    const { recoveryCodes } = await owner.setUpAuthenticator();
    const { person } = await withCode(owner.user, recoveryCodes[0].toUpperCase().replaceAll('-', ' '));
    assert.deepEqual((await person.claims(app)).amr, ['pwd', 'recovery', 'mfa']);
    assert.match((await person.visit('/account')).text, /9 recovery codes left/);
    assert.equal((await withCode(owner.user, recoveryCodes[0])).page.status, 400);

    await person.change('recovery-codes');

    assert.equal((await withCode(owner.user, recoveryCodes[1])).page.status, 400);
  });

  test('takes five wrong codes, from however many browsers', async () => {
    const owner = await newcomer();
    const { authenticator } = await owner.setUpAuthenticator();
    const statuses = [];

    for (let tries = 0; tries < 6; tries++) {
      statuses.push((await withCode(owner.user, authenticator.wrongCode())).page.status);
    }

    assert.deepEqual(statuses, [400, 400, 400, 400, 400, 429]);
  });

  test('ends the other logins when it is turned on, and when it is turned off', async () => {
    const here = await newcomer();
    const earlier = await Person.signedIn(procura, here.user);
    const { authenticator } = await here.setUpAuthenticator();
    assert.equal(await earlier.isSignedIn(), false);
    const { person: later } = await withCode(here.user, authenticator.nextCode());

    await here.change('remove-authenticator');

    assert.deepEqual([await here.isSignedIn(), await later.isSignedIn()], [true, false]);
  });

  test('is removed from the command line for a user who lost everything', async () => {
    const owner = await newcomer();
    await owner.setUpAuthenticator();

    await procura.cli(['user', 'reset-factors', owner.user.email]);

    assert.equal(await owner.isSignedIn(), false);
    await Person.signedIn(procura, owner.user);
  });
});

test("an admin's token cannot make an admin, who could then do what needs a recent sign-in", async () => {
  const scopes = ['openid', 'admin'];
  const admin = await newcomer({ admin: true });
  const { access_token: token } = await admin.signIn(await procura.addApp({ scopes }), admin.user, { scopes });
  const json = { email: newEmail(), password: PASSPHRASE };

  const asAdmin = await procura.call('/api/users', { token, json: { ...json, is_admin: true } });
  assert.equal(asAdmin.json.code, 'RECENT_SIGN_IN_REQUIRED');

  const { json: user } = await procura.call('/api/users', { token, json });
  const promoted = await procura.call(`/api/users/${user.id}`, { method: 'PUT', token, json: { is_admin: true } });
  assert.equal(promoted.json.code, 'RECENT_SIGN_IN_REQUIRED');
});

describe('a required second factor', () => {
  const SET_UP = 'Set up an authenticator app';

  test('of admins stops their logins that lack one, and leaves other users alone', async () => {
    const [admin, user] = [await newcomer({ admin: true }), await newcomer()];

    await procura.restart({ 'accounts.second_factor': 'admins' });

    assert.deepEqual([await admin.isSignedIn(), await user.isSignedIn()], [false, true]);
    assert.equal(heading(await admin.givePassword(admin.user)), SET_UP);
  });

  test('of everyone is set up before the first login, and cannot be removed', async () => {
    await procura.restart({ 'accounts.second_factor': 'everyone' });
    const person = new Person(procura, { user: await procura.addUser() });
    const offer = await person.givePassword(person.user);
    assert.deepEqual([heading(offer), await person.isSignedIn()], [SET_UP, false]);

    const again = await person.submit(offer, { code: 'mistyped' });
    assert.equal(again.$('.copy code').text(), offer.$('.copy code').text());
    await person.setUpAuthenticator(again);

    assert.deepEqual((await person.claims(app)).amr, ['pwd', 'otp', 'mfa']);
    assert.match(complaint(await person.change('remove-authenticator')), /A second factor is required here/);
  });
});
