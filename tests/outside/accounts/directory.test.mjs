// Signing in through an upstream OpenID provider.

import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { BASIC_SCOPES, prepareProcura, startProcura } from '../harness/procura.mjs';
import { startDirectory } from './directory.mjs';
import { BEHIND_A_PROXY, complaint, heading, NEW_PASSWORD, Person } from './person.mjs';

const NO_ACCOUNT = /No account here is joined to that identity/;
const WITH_GROUPS = { scopes: [...BASIC_SCOPES, 'groups'] };

let directory, open, strict;

before(async () => {
  directory = await startDirectory();
  const start = (more) => startProcura({ settings: (port) => ({ ...directory.register(port), ...more }) });
  open = await start({ ...BEHIND_A_PROXY, 'sso.create_users': true, 'sso.groups_claim': 'groups' });
  strict = await start({ 'sso.create_users': true, 'sso.domains': 'corp.example', 'accounts.passwords': false });
});

after(() => Promise.all([open, strict, directory].map((each) => each?.close())));

async function arrive(procura, identity) {
  const person = new Person(procura);
  return { person, page: await person.giveIdentity(identity) };
}

async function join(person, { sub }) {
  return person.submit(await person.post('/account', { action: 'join' }), { subject: sub });
}

describe('where anyone in the directory gets an account', () => {
  let app;
  before(async () => {
    app = await open.addApp(WITH_GROUPS);
  });

  const claimsOf = async (identity) => (await arrive(open, identity)).person.claims(app, WITH_GROUPS);

  test('the first sign-in creates the user', async () => {
    const identity = directory.add({ name: 'First Timer' });

    const { email, email_verified, name, amr } = await claimsOf(identity);

    assert.deepEqual([email, email_verified, name, amr], [identity.email, true, 'First Timer', ['fed']]);
  });

  test('an address that the directory has not verified is not verified here', async () => {
    assert.equal((await claimsOf(directory.add({ email_verified: false }))).email_verified, false);
  });

  test("Entra's own claim verifies an address", async () => {
    assert.equal((await claimsOf(directory.add({ email_verified: undefined, xms_edov: true }))).email_verified, true);
  });

  test('the subject names the user, whatever becomes of the address', async () => {
    const identity = directory.add();
    const first = await claimsOf(identity);
    identity.email = `renamed-${identity.email}`;

    assert.equal((await claimsOf(identity)).sub, first.sub);
    assert.match(complaint((await arrive(open, directory.add({ email: first.email }))).page), NO_ACCOUNT);
  });

  test('groups follow the claim, and those that an admin gave stay', async () => {
    const identity = directory.add({ groups: ['Sales', 'support'] });
    assert.deepEqual((await claimsOf(identity)).groups, ['sales', 'support']);
    await open.cli(['user', 'set', identity.email, '--add-group', 'pilots']);

    identity.groups = ['support'];
    assert.deepEqual((await claimsOf(identity)).groups, ['pilots', 'support']);

    identity.groups = undefined;
    assert.deepEqual((await claimsOf(identity)).groups, ['pilots']);
  });

  test("a second factor at the directory shows in amr, and spares the user's own", async () => {
    const identity = directory.add();
    await (await arrive(open, identity)).person.setUpAuthenticator();
    assert.equal(heading((await arrive(open, identity)).page), 'One more step');

    identity.amr = ['pwd', 'mfa'];

    assert.deepEqual((await claimsOf(identity)).amr, ['fed', 'mfa']);
  });

  test('a matching address joins nothing, but the signed-in owner does', async () => {
    const user = await open.addUser();
    const identity = directory.add({ email: user.email });
    const { person: stranger, page } = await arrive(open, identity);
    assert.match(complaint(page), NO_ACCOUNT);
    assert.equal(await stranger.isSignedIn(), false);

    await join(await Person.signedIn(open, user), identity);

    assert.partialDeepStrictEqual(await claimsOf(identity), { sub: user.id, email_verified: true });
  });

  test("joining ends the user's other logins", async () => {
    const user = await open.addUser();
    const [here, there] = [await Person.signedIn(open, user), await Person.signedIn(open, user)];

    await join(here, directory.add());

    assert.deepEqual([await here.isSignedIn(), await there.isSignedIn()], [true, false]);
  });

  test('an account has one identity, which goes with its factors', async () => {
    const user = await open.addUser();
    const [first, second] = [directory.add({ email: user.email }), directory.add({ email: user.email })];
    const owner = await Person.signedIn(open, user);
    await join(owner, first);
    await owner.cookies.store.removeCookies(new URL(directory.url).hostname, null);

    await join(owner, second);
    assert.match(complaint((await arrive(open, first)).page), NO_ACCOUNT);
    assert.equal((await claimsOf(second)).sub, user.id);

    await open.cli(['user', 'reset-factors', user.email]);
    assert.match(complaint((await arrive(open, second)).page), NO_ACCOUNT);
  });

  test('someone whom the directory let in cannot swap their identity for another', async () => {
    const { person } = await arrive(open, directory.add());
    await person.cookies.store.removeCookies(new URL(directory.url).hostname, null);

    const page = await join(person, directory.add());

    assert.match(complaint(page), /belongs to the identity that it was made for/);
    assert.doesNotMatch((await person.visit('/account')).text, /Use another identity/);
  });

  test("another account's identity cannot be joined", async () => {
    const identity = directory.add();
    const { sub } = await claimsOf(identity);

    const page = await join(await Person.signedIn(open, await open.addUser()), identity);

    assert.match(complaint(page), /joined to another account/);
    assert.equal((await claimsOf(identity)).sub, sub);
  });

  test('a user who came from the directory cannot give themselves a password that outlasts it', async () => {
    const identity = directory.add();
    const { person } = await arrive(open, identity);

    await person.post('/account', { action: 'password', password: NEW_PASSWORD });

    assert.equal((await new Person(open).givePassword({ email: identity.email, password: NEW_PASSWORD })).status, 400);
  });

  test("the directory's answer counts only in the browser that asked", async () => {
    const [asker, other] = [new Person(open), new Person(open)];
    const form = await asker.post('/sign-in/sso', {});
    const answer = await asker.submit(form, { subject: directory.add().sub }, { stopAt: '/sign-in/sso/callback' });

    const page = await other.visit(answer.url);

    assert.deepEqual([page.status, await other.isSignedIn()], [403, false]);
  });

  test('a refusal at the directory is explained', async () => {
    assert.match(complaint((await arrive(open, { sub: 'nobody' })).page), /Corp did not work: it was cancelled/);
  });

  test('a disabled user stays out', async () => {
    const identity = directory.add();
    await arrive(open, identity);
    await open.cli(['user', 'set', identity.email, '--active', 'false']);

    assert.equal(complaint((await arrive(open, identity)).page), 'This account is disabled.');
  });
});

describe('with one domain, and passwords switched off', () => {
  test('only a verified address of that very domain gets an account', async () => {
    const outsiders = [{ domain: 'sub.corp.example' }, { domain: 'notcorp.example' }, { email_verified: false }];
    for (const claims of outsiders) {
      assert.match(complaint((await arrive(strict, directory.add(claims))).page), NO_ACCOUNT);
    }
    assert.equal(await (await arrive(strict, directory.add({ domain: 'Corp.Example' }))).person.isSignedIn(), true);
  });

  test('no page asks for a password, and a right one is refused', async () => {
    const { email, password } = await strict.addUser();
    const { person: member } = await arrive(strict, directory.add());
    const person = new Person(strict);

    assert.equal((await person.visit('/sign-in')).asksFor('password'), false);
    assert.equal((await member.visit('/account')).asksFor('password'), false);
    assert.equal((await person.post('/sign-in', { email, password })).status, 403);
    assert.equal((await member.post('/account', { action: 'password', password })).status, 403);
  });

  test('a user whom an admin added gets in by an invitation, and joins their identity', async () => {
    const identity = directory.add({ domain: 'partner.example' });
    const { invitation_url } = await strict.cli(['user', 'add', identity.email]);
    assert.ok(invitation_url, 'there is no invitation');
    const invited = new Person(strict);

    await invited.openLink(invitation_url);
    await join(invited, identity);

    assert.equal(await (await arrive(strict, identity)).person.isSignedIn(), true);
  });
});

test('another Procura serves as the directory, and by default creates nobody', async (t) => {
  // Cookies know no ports, so the upstream takes another host name.
  const upstream = await startProcura({ settings: (port) => ({ public_url: `http://127.0.0.1:${port}` }) });
  t.after(() => upstream.close());
  const procura = await prepareProcura();
  t.after(() => procura.close());
  const client = await upstream.addApp({ ...WITH_GROUPS, redirectUris: [`${procura.url}/sign-in/sso/callback`] });
  await procura.start({
    'sso.issuer': upstream.settings.public_url,
    'sso.client_id': client.clientId,
    'sso.client_secret': client.clientSecret,
    'sso.scopes': 'email,profile,groups',
    'sso.groups_claim': 'groups',
  });
  const user = await upstream.addUser({ groups: ['sales'] });
  const person = new Person(procura, { user });

  const consent = await person.logIn(await person.post('/sign-in/sso', {}));
  assert.match(complaint(await person.submit(consent, { decision: 'allow' })), NO_ACCOUNT);

  await procura.restart({ 'sso.create_users': true });
  await person.post('/sign-in/sso', {});
  const { email, groups, amr } = await person.claims(await procura.addApp(WITH_GROUPS), WITH_GROUPS);
  assert.deepEqual([email, groups, amr], [user.email, ['sales'], ['fed']]);
});
