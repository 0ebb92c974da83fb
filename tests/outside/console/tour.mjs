// Every page of the product with something on it. `words` turns each name and description into the text to store.

import { TOTP } from 'otpauth';
import { Agent, pkce } from '../harness/agent.mjs';
import { withQuery } from '../harness/call.mjs';
import { BASIC_SCOPES } from '../harness/procura.mjs';
import { startSite } from '../harness/site.mjs';
import { until } from '../harness/until.mjs';
import { ok } from './stage.mjs';

/** Fills the stage, and gives the cast that the stops need. Close its `inbox` afterwards. */
export async function furnish(stage, words) {
  const { admin, acme } = stage;
  const inbox = await startSite(() => ({ json: {} }));
  const describe = (name, description) => ({ name: words(name), description: words(description) });
  const groups = [words('sales'), 'support'];
  const user = await stage.addPerson({ email: 'user@example.com', name: words('Example User'), groups });
  const { invitation_url: invitation } = await stage.addUser({ email: 'invited@example.com', groups });
  const notes = await stage.addConnector({ key: 'acme', ...describe('Acme Notes', 'Notes and notebooks.') });
  const wiki = await stage.addConnector({
    ...stage.custom,
    ...describe('Company wiki', 'Pages and comments.'),
    key: 'wiki',
    oauth2_scopes: 'pages comments',
  });
  await stage.addConnector({ key: 'google', provider: 'google', name: 'Google', oauth2_scopes: 'gmail.send drive' });
  await stage.addConnector({ key: 'openai', provider: 'openai', name: 'OpenAI' });
  const app = await stage.addApp({
    ...describe('Meeting Assistant', 'Turns meetings into notes and tasks.'),
    webhook_url: inbox.url,
    grant_types: ['authorization_code', 'refresh_token', 'client_credentials', 'device_code'],
  });
  const stranger = await stage.addApp({ ...describe('Travel Planner', 'Plans trips.'), is_public: true });

  acme.account = { id: 'account-1', email: words('user@acme.example') };
  const call = await user.share(app, notes);
  await Promise.all([call(), call(`/notes/${encodeURIComponent(words('7'))}`), call('/notes', { method: 'POST' })]);
  const sync = { integration_type: 'acmenotes', scopes: ['notes.read'] };
  const { redirect_url } = await ok(admin.api('POST', `/api/apps/${app.clientId}/external-auth/sync`, sync));
  await admin.submit(await admin.visit(redirect_url), { decision: 'allow' });
  acme.switchAccount('work');
  await user.link(notes, { label: 'work' });
  await user.link(wiki);
  acme.next('refresh', { status: 400, json: { error: 'invalid_grant' } });
  await user.api('POST', `/api/connectors/${wiki.id}/refresh`);
  await until('the calls are recorded', async () => (await admin.get('/api/audit/calls')).items.length === 3);
  return { ...stage, inbox, user, invitation, notes, wiki, app, stranger };
}

const at = (who, path, then) => async (tab, cast) => {
  await tab.open(cast[who], typeof path === 'function' ? await path(cast) : path);
  await then?.(tab, cast);
};
const opening = (name) => (tab) => tab.button(name).first().click();
const switchingOff = (tab) => tab.page.getByRole('switch', { checked: true }).first().click();
const unfolding = (tab) => tab.page.locator('details').evaluateAll((all) => all.forEach((own) => (own.open = true)));
const ofApp = (tail) => (cast) => `/apps/${cast.app.clientId}${tail}`;
const ofNotes = (tail) => (cast) => `/admin/connectors/${cast.notes.id}${tail}`;

function asking(path, query) {
  return ({ procura, stranger }) => {
    const request = { client_id: stranger.clientId, redirect_uri: stranger.redirectUri, state: 'state', ...query };
    return withQuery(procura.url + path, request).href;
  };
}

const authorizing = asking('/oauth/authorize', {
  response_type: 'code',
  scope: BASIC_SCOPES.join(' '),
  code_challenge: pkce().challenge,
  code_challenge_method: 'S256',
});
const launching = (provider) =>
  asking('/integrations/oauth-connect', { provider, redirect_uri: undefined, callback_origin: 'https://app.example' });

function askingForMore({ procura, app }) {
  const request = { client_id: app.clientId, redirect_uri: app.redirectUri, state: 'state', scopes: 'notes.write' };
  return withQuery(`${procura.url}/integrations/acme/login`, request).href;
}

/** Allows on a page whose warnings have changed since it was shown. */
async function askAgain(tab) {
  await tab.page.locator('[name=warned]').evaluate((field) => (field.value = 'outdated'));
  await tab.press('Allow');
  await tab.page.getByText('wider access than you were shown').waitFor();
  await tab.page.getByText('The time that you choose below applies to that too').waitFor();
}

async function failToSignIn(tab) {
  await tab.fill({ 'Email address': 'nobody@example.com', Password: 'not the password' });
  await tab.press('Sign in');
}

async function enterDeviceCode(tab, { procura, app }) {
  const device = { basic: [app.clientId, app.clientSecret], form: { scope: 'openid email' } };
  await tab.fill({ Code: (await ok(procura.call('/oauth/device/code', device))).user_code });
  await tab.press('Continue');
}

async function turnOnAuthenticator(tab) {
  const secret = (await tab.page.locator('.copy code').innerText()).replaceAll(' ', '');
  await tab.fill({ Code: new TOTP({ secret }).generate() });
  await tab.press('Turn on');
}

async function reachSecondFactor(tab, { procura, user }) {
  const agent = new Agent(procura, { user: user.user });
  const { url } = await agent.logIn(await agent.visit('/sign-in'));
  await tab.open(agent, url.href);
}

/** Each stop's name, and how a tab gets there. They are visited in this order. */
export const STOPS = {
  'sign-in': at('nobody', '/sign-in'),
  'sign-in refused': at('nobody', '/sign-in', failToSignIn),
  'forgotten password': at('nobody', '/forgot-password'),
  invitation: at('nobody', (cast) => cast.invitation),
  'not found': at('nobody', '/nowhere'),
  forbidden: at('user', '/admin'),
  consent: at('user', authorizing),
  device: at('user', '/oauth/device'),
  'device consent': at('user', '/oauth/device', enterDeviceCode),
  'sign-out': at('user', '/oauth/logout'),
  launcher: at('nobody', launching('acme')),
  'launcher refused': at('nobody', launching('unknown')),
  connect: at('user', asking('/integrations/acme/login', { scopes: 'notes.read,notes.write' })),
  'connect, asked again': at('user', askingForMore, askAgain),
  'connect with a key': at('user', asking('/integrations/openai/login')),
  connections: at('user', '/connections'),
  'connections unfolded': at('user', '/connections', unfolding),
  'disconnect dialog': at('user', '/connections', switchingOff),
  'another account dialog': at('user', '/connections', opening('Add another account')),
  'apps with access': at('user', '/access'),
  'no app with access': at('admin', '/access'),
  'recent calls': at('user', (cast) => `/access/${cast.app.clientId}`),
  account: at('user', '/account'),
  apps: at('admin', '/apps'),
  'new app': at('admin', '/apps/new'),
  app: at('admin', ofApp('')),
  'app settings': at('admin', ofApp('/settings'), unfolding),
  'app connectors': at('admin', ofApp('/connectors')),
  'app webhooks': at('admin', ofApp('/webhooks')),
  'new secret': at('admin', ofApp(''), (tab) => tab.press('Add a secret')),
  reference: at('nobody', '/reference', (tab) => tab.page.locator('.operation summary').first().click()),
  overview: at('admin', '/admin'),
  connectors: at('admin', '/admin/connectors'),
  gallery: at('admin', '/admin/connectors/new'),
  'new connector': at('admin', '/admin/connectors/new?provider=google'),
  'custom connector': at('admin', (cast) => `/admin/connectors/${cast.wiki.id}`),
  'connector access': at('admin', ofNotes('/access')),
  'delete dialog': at('admin', ofNotes(''), opening('Delete')),
  users: at('admin', '/admin/users'),
  'add user dialog': at('admin', '/admin/users', opening('Add a user')),
  user: at('admin', (cast) => `/admin/users/${cast.user.user.id}`),
  groups: at('admin', '/admin/groups'),
  events: at('admin', '/admin/audit/events'),
  calls: at('admin', '/admin/audit/calls'),
  authenticator: at('user', '/account/authenticator'),
  'recovery codes': at('user', '/account/authenticator', turnOnAuthenticator),
  'new codes dialog': at('user', '/account', opening('New recovery codes')),
  'turn-off dialog': at('user', '/account', opening('Turn off')),
  'second factor': reachSecondFactor,
};
