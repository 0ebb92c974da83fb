// Values that differ by connector or by connection. They decide where tokens go, so each must fit its pattern.

import assert from 'node:assert/strict';
import { after, before, test } from 'node:test';
import { clientOf, Mock } from '../mocks/mock.mjs';
import { microsoft } from '../mocks/microsoft.mjs';
import { salesforce } from '../mocks/salesforce.mjs';
import { startPlatform } from './platform.mjs';

const CLIENT = { clientId: 'client', clientSecret: 'client-secret' };
const QUERY = '/services/data/v62.0/query';

let platform, visitor;
before(async () => {
  platform = await startPlatform();
  visitor = platform.visitor;
  await platform.procura.addConnector('shopify', CLIENT);
  await platform.procura.addConnector('zoho', CLIENT);
});
after(() => platform?.close());

test("a connector's tenant is used to authorize, to exchange and to refresh", async () => {
  const base = 'login.microsoftonline.com/corp.example/oauth2/v2.0';
  const authorize = { ...microsoft.authorize, at: `${base}/authorize` };
  const token = { ...microsoft.token, at: `${base}/token` };
  const mock = new Mock({ ...microsoft, authorize, token }, platform.internet);
  await platform.procura.addConnector('microsoft', { ...clientOf(microsoft), values: { tenant: 'corp.example' } });

  const connection = await visitor.connect('microsoft');
  await connection.refresh();

  assert.deepEqual([mock.refreshes, mock.violations], [1, []]);
});

for (const [what, provider, values, message] of [
  ['that does not fit its pattern', 'microsoft', { tenant: 'common/x' }, /tenant/i],
  ["that leaves the provider's hosts", 'salesforce', { login_host: 'login.salesforce.com.example' }, /login.host/i],
  ['that is required and missing', 'zendesk', {}, /subdomain/i],
  ['that the provider does not have', 'microsoft', { tennant: 'common' }, /tennant/],
]) {
  test(`a connector with a value ${what} is refused`, async () => {
    await assert.rejects(platform.procura.addConnector('refused', { ...CLIENT, provider, values }), message);
  });
}

test('each Shopify connection goes to the shop that the user named, with its own token', async () => {
  for (const shop of ['north', 'south']) serveShop(shop);
  const north = await visitor.connect('shopify', { fields: { 'values.shop': 'north' } });
  const south = await visitor.connect('shopify', { fields: { 'values.shop': 'south' } });

  const replies = await Promise.all([north, south].map((each) => each.call('/admin/api/2026-10/products.json')));

  assert.deepEqual(replies.map(({ json }) => json.shop.id), ['north', 'south']);
});

test('a shop name that would change the host is asked for again', async () => {
  for (const shop of ['other.example/', 'other.example#', 'north@other', '']) {
    const page = await visitor.allow(await visitor.open('shopify'), { 'values.shop': shop });

    assert.equal(page.url.origin, platform.procura.url);
    assert.equal(page.$('[name="values.shop"]').attr('aria-invalid'), 'true');
  }
});

test("an instance_url outside Salesforce's hosts makes no connection", async () => {
  await platform.addMock(salesforceAt(() => 'https://example-org.my.salesforce.com.example'));

  const end = await visitor.allow(await visitor.open('salesforce'));

  assert.deepEqual([end.query.success, end.query.credential_id], ['false', undefined]);
  assert.deepEqual(platform.internet.refused, []);
});

test('calls follow an instance_url that changes on a refresh', async () => {
  const moved = 'moved.my.salesforce.com';
  const dialect = salesforceAt(({ isRefresh }) => isRefresh && `https://${moved}`);
  dialect.api = { ...dialect.api, [`GET ${moved}${QUERY}`]: { reply: () => ({ json: { moved: true } }) } };
  const { connection } = await platform.connectMock(dialect);

  await connection.refresh();

  assert.deepEqual((await connection.call(QUERY)).json, { moved: true });
});

test('a bad instance_url in a refresh is ignored, and the rotated token is kept', async () => {
  const dialect = salesforceAt(({ isRefresh }) => isRefresh && 'https://other.example');
  const { mock, connection } = await platform.connectMock(dialect);

  await connection.refresh();
  await connection.refresh();

  assert.deepEqual((await connection.call(QUERY)).json, salesforce.sample.json);
  assert.deepEqual([mock.refreshes, mock.violations, platform.internet.refused], [2, [], []]);
});

test("Zoho's data centre is taken from the callback and the token reply", async () => {
  serveZoho('https://accounts.zoho.eu');

  const connection = await visitor.connect('zoho');

  assert.deepEqual((await connection.call('/crm/v8/Leads')).json, { scheme: 'Zoho-oauthtoken' });
});

test("a callback that names a stranger's host does not get the client secret sent there", async () => {
  const received = [];
  serveZoho('https://accounts.zoho.example');
  platform.internet.serve('accounts.zoho.example', (request) => received.push(request.path) && { status: 404 });

  const end = await visitor.allow(await visitor.open('zoho'));

  assert.deepEqual([end.query.success, received], ['false', []]);
});

/** Salesforce, whose token replies name the `instance_url` that `choose` gives, if it gives one. */
function salesforceAt(choose) {
  function reply(issued, mock) {
    const usual = salesforce.token.reply(issued, mock);
    return { ...usual, instance_url: choose(issued) || usual.instance_url };
  }
  return { ...salesforce, token: { ...salesforce.token, reply } };
}

function approve({ redirect_uri, state }, more) {
  return { redirect: `${redirect_uri}?${new URLSearchParams({ code: 'code', state, ...more })}` };
}

function serveShop(id) {
  platform.internet.serve(`${id}.myshopify.com`, ({ path, query, headers }) => {
    if (path === '/admin/oauth/authorize') return approve(query);
    if (path === '/admin/oauth/access_token') return { json: { access_token: `token-${id}`, scope: 'read_products' } };
    return headers['x-shopify-access-token'] === `token-${id}` ? { json: { shop: { id } } } : { status: 401 };
  });
}

function serveZoho(accountsServer) {
  const { serve } = platform.internet;
  const token = { access_token: 'zoho-token', api_domain: 'https://www.zohoapis.eu' };
  serve('accounts.zoho.com', ({ query }) => approve(query, { 'accounts-server': accountsServer }));
  serve('accounts.zoho.eu', ({ path }) => ({ json: path === '/oauth/v2/token' ? token : { ZUID: 1 } }));
  serve('www.zohoapis.eu', ({ headers }) => ({ json: { scheme: headers.authorization.split(' ')[0] } }));
}
