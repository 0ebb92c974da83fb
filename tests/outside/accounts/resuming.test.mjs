// Every way of signing in goes on with the flow that asked for it. Passkeys are in browser.test.mjs.

import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { startAcme } from '../harness/acme.mjs';
import { startProcura } from '../harness/procura.mjs';
import { startDirectory } from './directory.mjs';
import { FLOWS, prepareFlows } from './flows.mjs';
import { startMailbox } from './mailbox.mjs';
import { BEHIND_A_PROXY, NEW_PASSWORD, newEmail, Person } from './person.mjs';

let acme, directory, mailbox, procura, app;

before(async () => {
  [acme, directory, mailbox] = await Promise.all([startAcme(), startDirectory(), startMailbox()]);
  procura = await startProcura({
    providers: { acme: acme.file },
    settings: (port) => ({
      ...BEHIND_A_PROXY,
      ...mailbox.settings,
      ...directory.register(port),
      'sso.create_users': true,
      'accounts.sign_up': true,
      'accounts.second_factor': 'admins',
    }),
  });
  app = await prepareFlows(procura, acme);
});

after(() => Promise.all([procura, acme, directory, mailbox].map((each) => each?.close())));

/** Each starts on the sign-in page, and gives the user's address and the page that it ends on. */
const WAYS = {
  async 'a password, mistyped once'(person, start) {
    const user = await procura.addUser();
    const again = await person.givePassword({ ...user, password: 'not this one' }, start);
    return [user.email, await person.givePassword(user, again)];
  },

  async 'an authenticator code'(person, start) {
    const { user, authenticator } = await userWithAuthenticator();
    const second = await person.givePassword(user, start);
    return [user.email, await person.submit(second, { code: authenticator.nextCode() })];
  },

  async 'a recovery code'(person, start) {
    const { user, recoveryCodes } = await userWithAuthenticator();
    const second = await person.givePassword(user, start);
    return [user.email, await person.submit(second, { code: recoveryCodes[0] })];
  },

  async 'setting up a required second factor'(person, start) {
    const admin = await procura.addUser({ admin: true });
    const { page } = await person.setUpAuthenticator(await person.givePassword(admin, start));
    return [admin.email, await person.visit(hrefOf(page, 'Continue'))];
  },

  async 'the directory'(person, start) {
    const identity = directory.add();
    return [identity.email, await person.giveIdentity(identity, start)];
  },

  async 'a mailed reset'(person, start) {
    const { email } = await procura.addUser();
    await person.askForLink(hrefOf(start, 'Forgot your password?'), email);
    return [email, await person.openLink((await mailbox.take(email)).link, { password: NEW_PASSWORD })];
  },

  async 'signing up'(person, start) {
    const email = newEmail();
    await person.askForLink(hrefOf(start, 'Create an account'), email);
    return [email, await person.openLink((await mailbox.take(email)).link, { password: NEW_PASSWORD })];
  },
};

for (const [name, startFlow] of Object.entries(FLOWS)) {
  describe(`the ${name} flow resumes after`, () => {
    for (const [way, signIn] of Object.entries(WAYS)) {
      test(way, async () => {
        const person = new Person(procura);
        const flow = await startFlow(procura, app);

        const [email, page] = await signIn(person, await person.visit(flow.url));

        assert.equal(await flow.finish(person, page), email);
      });
    }
  });
}

test('a sign-in goes on only to a page of ours', async () => {
  const user = await procura.addUser();
  const elsewhere = ['https://app.example/', '//app.example/', '/\\app.example/', '/\t/app.example/', '@app.example'];
  for (const next of elsewhere) {
    const page = await new Person(procura).post('/sign-in', { email: user.email, password: user.password, next });

    assert.equal(page.trail[1].url.href, `${procura.url}/`, next);
  }
});

async function userWithAuthenticator() {
  const user = await procura.addUser();
  return { user, ...(await (await Person.signedIn(procura, user)).setUpAuthenticator()) };
}

function hrefOf(page, words) {
  return page.$(`a:contains("${words}")`).attr('href');
}
