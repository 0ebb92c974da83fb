// Every further OAuth provider can be added as a connector, and sends the user to a sound authorization URL.

import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import * as dialects from '../mocks/dialects.mjs';
import { startPlatform } from './platform.mjs';

const CLIENT = { clientId: 'client id/1', clientSecret: 'client-secret' };
const PKCE = true;
const NO_PKCE = false;

// Where each authorizes, whether it takes PKCE, and the other parameters for its default scopes.
const PROVIDERS = {
  airtable: ['airtable.com/oauth2/v1/authorize', PKCE, { scope: 'data.records:read' }],
  asana: ['app.asana.com/-/oauth_authorize', PKCE, { scope: 'default' }],
  atlassian: ['auth.atlassian.com/authorize', NO_PKCE, {
    scope: 'offline_access read:jira-work read:me',
    audience: 'api.atlassian.com',
    prompt: 'consent',
  }],
  box: ['account.box.com/api/oauth2/authorize', NO_PKCE, { scope: 'root_readonly' }],
  calendly: ['auth.calendly.com/oauth/authorize', PKCE, { scope: 'scheduled_events:read users:read' }],
  clickup: ['app.clickup.com/api', NO_PKCE, {}],
  discord: ['discord.com/oauth2/authorize', PKCE, { scope: 'identify' }],
  dropbox: ['www.dropbox.com/oauth2/authorize', PKCE, {
    scope: 'account_info.read files.metadata.read',
    token_access_type: 'offline',
  }],
  figma: ['www.figma.com/oauth', PKCE, { scope: 'current_user:read file_content:read' }],
  gitlab: ['gitlab.com/oauth/authorize', PKCE, { scope: 'read_user' }],
  intercom: ['app.intercom.com/oauth', NO_PKCE, {}],
  linear: ['linear.app/oauth/authorize', PKCE, { scope: 'read' }],
  monday: ['auth.monday.com/oauth2/authorize', PKCE, { scope: 'boards:read me:read' }],
  pipedrive: ['oauth.pipedrive.com/oauth/authorize', NO_PKCE, {}],
  reddit: ['www.reddit.com/api/v1/authorize', NO_PKCE, { scope: 'identity read', duration: 'permanent' }],
  shopify: ['north.myshopify.com/admin/oauth/authorize', NO_PKCE, { scope: 'read_products' }],
  spotify: ['accounts.spotify.com/authorize', PKCE, { scope: 'playlist-read-private' }],
  stripe_connect: ['connect.stripe.com/oauth/authorize', NO_PKCE, { scope: 'read_write' }],
  twitch: ['id.twitch.tv/oauth2/authorize', NO_PKCE, { scope: 'user:read:email' }],
  x: ['x.com/i/oauth2/authorize', PKCE, { scope: 'offline.access tweet.read users.read' }],
  xero: ['login.xero.com/identity/connect/authorize', PKCE, {
    scope: 'accounting.invoices.read email offline_access openid',
  }],
  zendesk: ['support.zendesk.com/oauth/authorizations/new', PKCE, { scope: 'read' }],
  zoho: ['accounts.zoho.com/oauth/v2/auth', PKCE, {
    scope: 'AaaServer.profile.READ,ZohoCRM.modules.READ',
    access_type: 'offline',
    prompt: 'consent',
  }],
  zoom: ['zoom.us/oauth/authorize', PKCE, {}],
};
const CONNECTOR_VALUES = { zendesk: { subdomain: 'support' } };
const USER_VALUES = { shopify: { 'values.shop': 'north' } };

let platform;
before(async () => (platform = await startPlatform()));
after(() => platform?.close());

test('every built-in OAuth provider is here or has a mock', async () => {
  const providers = await platform.procura.cli(['providers', 'list']);

  const keys = providers.filter(({ auth_type }) => auth_type === 'oauth2').map(({ key }) => key);
  assert.deepEqual(keys, Object.keys({ ...PROVIDERS, ...dialects }).sort());
});

for (const [key, [address, takesPkce, parameters]] of Object.entries(PROVIDERS)) {
  test(`${key} is asked for authorization in its own way`, async () => {
    const { procura, visitor } = platform;
    await procura.addConnector(key, { ...CLIENT, values: CONNECTOR_VALUES[key] });

    const { url, query } = await visitor.allow(await visitor.open(key), USER_VALUES[key]);

    const { state, code_challenge: challenge, ...fixed } = query;
    assert.equal(url.origin + url.pathname, `https://${address}`);
    assert.match(state, /^[\w-]{32,}$/);
    assert.match(challenge ?? '', takesPkce ? /^[\w-]{43}$/ : /^$/);
    assert.deepEqual({ ...fixed, ...(fixed.scope && { scope: sorted(fixed.scope) }) }, {
      response_type: 'code',
      client_id: CLIENT.clientId,
      redirect_uri: `${procura.url}/integrations/${key}/callback`,
      ...(takesPkce && { code_challenge_method: 'S256' }),
      ...parameters,
    });
  });
}

function sorted(scopes) {
  const separator = scopes.includes(',') ? ',' : ' ';
  return scopes.split(separator).sort().join(separator);
}
