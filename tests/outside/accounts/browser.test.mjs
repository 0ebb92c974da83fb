// Passkeys, authenticator codes, recovery, a mailed reset and the directory, in Chromium.

import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { startAcme } from '../harness/acme.mjs';
import { startBrowser } from '../harness/browser.mjs';
import { startProcura } from '../harness/procura.mjs';
import { Authenticator } from './authenticator.mjs';
import { startDirectory } from './directory.mjs';
import { FLOWS, prepareFlows } from './flows.mjs';
import { startMailbox } from './mailbox.mjs';
import { NEW_PASSWORD, Person } from './person.mjs';

let acme, browser, directory, mailbox, procura, app;

before(async () => {
  [acme, directory, mailbox] = await Promise.all([startAcme(), startDirectory(), startMailbox()]);
  browser = await startBrowser();
  procura = await startProcura({
    providers: { acme: acme.file },
    settings: (port) => ({
      ...mailbox.settings,
      ...directory.register(port),
      'sso.create_users': true,
      'sso.groups_claim': 'groups',
      'accounts.second_factor': 'admins',
    }),
  });
  app = await prepareFlows(procura, acme, { groups: ['sales'] });
});

after(() => Promise.all([browser, procura, acme, directory, mailbox].map((each) => each?.close())));

describe('a passkey', () => {
  inNewProfile('signs in with no password, and resumes each flow', async (tab) => {
    const user = await procura.addUser({ groups: ['sales'] });
    await plugInKey(tab);
    await givePassword(tab, user);
    const elsewhere = await Person.signedIn(procura, user);
    await addPasskey(tab);
    assert.equal(await elsewhere.isSignedIn(), false);

    for (const startFlow of Object.values(FLOWS)) {
      const flow = await startFlow(procura, app);
      await startAfresh(tab, flow.url);
      await press(tab, 'Use a passkey');

      const person = new Person(procura);
      assert.equal(await flow.finish(person, await person.takeOver(tab)), user.email);
    }
    assert.deepEqual(await amrOf(tab), ['hwk', 'mfa']);
  });

  inNewProfile('is added once, and is refused when it has been removed', async (tab) => {
    await plugInKey(tab);
    await givePassword(tab, await procura.addUser());
    await addPasskey(tab);
    await tab.getByRole('button', { name: 'Add a passkey' }).click();
    assert.match(await complaint(tab), /already has a passkey/);

    await press(tab, 'Remove Laptop');
    await startAfresh(tab);
    await press(tab, 'Use a passkey');

    assert.match(await complaint(tab), /That passkey was not accepted/);
  });

  inNewProfile('that cannot verify its user signs nobody in, and can be tried again', async (tab) => {
    const key = await plugInKey(tab);
    await givePassword(tab, await procura.addUser());
    await addPasskey(tab);
    await startAfresh(tab);

    await key.verifiesUser(false);
    await tab.getByRole('button', { name: 'Use a passkey' }).click();
    assert.match(await complaint(tab), /No passkey was used/);

    await key.verifiesUser(true);
    await press(tab, 'Use a passkey');
    assert.equal(await heading(tab), 'Connections');
  });

  inNewProfile('serves as the required second factor, and then cannot be removed', async (tab) => {
    const admin = await procura.addUser({ admin: true });
    await plugInKey(tab);
    await givePassword(tab, admin);
    await setUpAuthenticator(tab);
    await addPasskey(tab);
    await (await personAt(tab)).change('remove-authenticator');

    await givePassword(tab, admin);
    assert.equal(await heading(tab), 'One more step');
    await press(tab, 'Use a passkey');
    await press(tab, 'Remove Laptop');

    assert.match(await complaint(tab), /A second factor is required here/);
  });

  inNewProfile('of a user who came from the directory counts only after the directory', async (tab) => {
    const identity = directory.add();
    await plugInKey(tab);
    await giveIdentity(tab, identity);
    await press(tab, 'Account');
    await addPasskey(tab);
    await procura.cli(['user', 'set', identity.email, '--admin', 'true']);

    await startAfresh(tab);
    await press(tab, 'Use a passkey');
    assert.equal(await heading(tab), 'Sign in');

    await giveIdentity(tab, identity);
    await press(tab, 'Use a passkey');
    assert.deepEqual(await amrOf(tab), ['fed', 'hwk', 'mfa']);
  });
});

inNewProfile('an authenticator code works once, and a recovery code stands in for it', async (tab) => {
  const user = await procura.addUser();
  await givePassword(tab, user);
  await press(tab, 'Set up');
  const { authenticator, recoveryCodes } = await setUpAuthenticator(tab);

  await givePassword(tab, user);
  await giveCode(tab, authenticator.nextCode());
  assert.deepEqual(await amrOf(tab), ['pwd', 'otp', 'mfa']);

  await givePassword(tab, user);
  await giveCode(tab, authenticator.lastCode);
  assert.equal(await complaint(tab), 'That code is wrong, or has been used.');

  await giveCode(tab, recoveryCodes[0]);
  assert.match(await tab.getByRole('main').innerText(), /9 recovery codes left/);
});

inNewProfile('a forgotten password is reset by mail', async (tab) => {
  const { email } = await procura.addUser();
  await startAfresh(tab);
  await press(tab, 'Forgot your password?');
  await tab.getByLabel('Email address').fill(email);
  await press(tab, 'Send the link');
  assert.equal(await heading(tab), 'Check your email');

  await tab.goto((await mailbox.take(email)).link);
  await tab.getByLabel('Password').fill(NEW_PASSWORD);
  await press(tab, 'Continue');
  assert.equal(await heading(tab), 'Connections');

  await givePassword(tab, { email, password: NEW_PASSWORD });
  assert.equal(await tab.getByText('Verified', { exact: true }).count(), 1);
});

inNewProfile('leaving a group in the directory takes a connector away at the next sign-in', async (tab) => {
  const identity = directory.add({ groups: ['sales'] });
  await giveIdentity(tab, identity);
  assert.match(await tab.getByRole('main').innerText(), /Acme/);
  const person = await personAt(tab);
  const { credential_id } = await person.connect(app, 'acme', { scopes: ['notes.read'] });
  const { access_token: token } = await person.signIn(app);
  assert.equal((await procura.proxy(credential_id, '/notes', { token })).status, 200);

  identity.groups = ['support'];
  await giveIdentity(tab, identity);

  assert.equal((await procura.proxy(credential_id, '/notes', { token })).status, 403);
  await tab.goto(`${procura.url}/api/connectors/me`);
  assert.equal(await tab.locator('pre').innerText(), '[]');
});

function inNewProfile(name, story) {
  test(name, async (t) => {
    const profile = await browser.newContext();
    t.after(() => profile.close());
    profile.setDefaultTimeout(90_000);
    await story(await profile.newPage());
  });
}

/** Attaches a virtual authenticator that keeps its keys. */
async function plugInKey(tab) {
  const devtools = await tab.context().newCDPSession(tab);
  await devtools.send('WebAuthn.enable');
  const abilities = { hasResidentKey: true, hasUserVerification: true, isUserVerified: true };
  const options = { protocol: 'ctap2', transport: 'internal', ...abilities };
  const key = await devtools.send('WebAuthn.addVirtualAuthenticator', { options });
  return { verifiesUser: (isUserVerified) => devtools.send('WebAuthn.setUserVerified', { ...key, isUserVerified }) };
}

/** Clicks a button or a link, and waits for the page that it leads to. */
async function press(tab, name) {
  const control = tab.getByRole('button', { name, exact: true }).or(tab.getByRole('link', { name, exact: true }));
  await Promise.all([tab.waitForEvent('load'), control.click()]);
}

async function startAfresh(tab, url = `${procura.url}/connections`) {
  await tab.context().clearCookies();
  await tab.goto(url);
}

async function givePassword(tab, { email, password }) {
  await startAfresh(tab, `${procura.url}/account`);
  await tab.getByLabel('Email address').fill(email);
  await tab.getByLabel('Password').fill(password);
  await press(tab, 'Sign in');
}

async function giveCode(tab, code, button = 'Continue') {
  await tab.getByLabel('Code', { exact: true }).fill(code);
  await press(tab, button);
}

async function giveIdentity(tab, { sub }) {
  await startAfresh(tab);
  await press(tab, 'Continue with Corp');
  await tab.getByLabel('Subject').fill(sub);
  await press(tab, 'Enter');
}

async function addPasskey(tab) {
  await tab.getByLabel('Name of the new passkey').fill('Laptop');
  await press(tab, 'Add a passkey');
}

async function setUpAuthenticator(tab) {
  const authenticator = new Authenticator(await tab.locator('.copy code').innerText());
  await giveCode(tab, authenticator.nextCode(), 'Turn on');
  const recoveryCodes = (await tab.locator('pre').innerText()).trim().split('\n');
  await press(tab, 'Continue');
  return { authenticator, recoveryCodes };
}

/** An agent that shares the tab's login. */
async function personAt(tab) {
  const person = new Person(procura);
  await person.takeOver(tab);
  return person;
}

async function amrOf(tab) {
  const person = await personAt(tab);
  return (await person.claims(app)).amr;
}

function heading(tab) {
  return tab.getByRole('heading', { level: 1 }).innerText();
}

function complaint(tab) {
  return tab.getByRole('alert').innerText();
}
