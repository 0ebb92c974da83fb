// Schemathesis calls every operation of the OpenAPI document with an admin's token.
// FUZZ_EXAMPLES and FUZZ_SEED make a longer or another run.

import assert from 'node:assert/strict';
import path from 'node:path';
import { test } from 'node:test';
import { startInternet } from '../harness/internet.mjs';
import { startSite } from '../harness/site.mjs';
import { startPlatform } from './platform.mjs';
import { Workstation } from './workstation.mjs';

const SCHEMATHESIS = path.join(import.meta.dirname, '../../.cache/venv/bin/schemathesis');
const CHECKS = 'not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance';
const { FUZZ_EXAMPLES = '3', FUZZ_SEED = '1' } = process.env;

test('schemathesis finds no server error, and no reply that breaks the document', async (t) => {
  const [internet, mock] = await Promise.all([startInternet(), startSite(discovery)]);
  t.after(() => Promise.all([internet.close(), mock.close()]));
  const platform = await startPlatform({ internet, settings: { 'outbound.allow': '127.0.0.1/32' } });
  t.after(() => platform.close());
  const admin = await platform.addDeveloper({ admin: true });
  const { token } = admin;
  const plan = {
    pins: pinsTo(mock.url),
    existing: await furnish(platform, admin, mock.url),
    spared: [admin.user.id, platform.tool.clientId],
  };

  const { url } = platform.procura;
  const { code, stdout, stderr } = await (await Workstation.create(t)).run(
    [
      [SCHEMATHESIS, 'run', `${url}/api/openapi.json`, '--url', url, '--header', `Authorization: Bearer ${token}`],
      ['--checks', CHECKS, '--phases', 'fuzzing', '--max-examples', FUZZ_EXAMPLES, '--seed', FUZZ_SEED],
      ['--generation-database', 'none', '--suppress-health-check', 'all', '--no-shrink', '--no-color'],
      ['--request-timeout', '120'],
    ].flat(),
    {
      env: {
        SCHEMATHESIS_HOOKS: path.join(import.meta.dirname, 'schemathesis_hooks.py'),
        PYTHONDONTWRITEBYTECODE: '1',
        FUZZ_PLAN: JSON.stringify(plan),
      },
      timeout: FUZZ_EXAMPLES * 300_000,
    },
  ).exit;

  assert.equal(code, 0, (stdout + stderr).replaceAll(token, '[token]'));
  assert.equal((await platform.procura.call('/api/users', { token })).status, 200, 'the token ended during the run');
  assert.deepEqual(internet.refused, []);
  t.diagnostic(stdout.match(/\d+ generated.*/)[0]);
});

function discovery({ host }) {
  const issuer = `http://${host}`;
  return { json: { issuer, authorization_endpoint: `${issuer}/authorize`, token_endpoint: `${issuer}/token` } };
}

function pinsTo(url) {
  const wellKnown = `${url}/.well-known/oauth-authorization-server`;
  return {
    provider: 'acme',
    well_known_url: wellKnown,
    oauth2_well_known_url: wellKnown,
    oauth2_authorization_endpoint: `${url}/authorize`,
    oauth2_token_endpoint: `${url}/token`,
    api_base_url: url,
    webhook_url: `${url}/hooks`,
    backchannel_logout_uri: `${url}/logout`,
  };
}

/** Makes one of each thing that a path can name, and gives them by the name of the parameter. */
async function furnish({ procura, tool }, admin, mockUrl) {
  const app = await admin.addApp({ webhook_url: `${mockUrl}/hooks` });
  await admin.authorize(app, 'acmenotes', ['notes.read']);
  const { credential_id } = await admin.agent.connect(tool, 'acme', { scopes: ['notes.read'] });
  const [delivery] = (await admin.api('GET', `${app.path}/deliveries`)).json.items;
  const [connector] = (await admin.api('GET', '/api/connectors')).json;
  return {
    app_id: app.clientId,
    credential_id,
    delivery_id: delivery.id,
    id: connector.id,
    key: connector.key,
    type: 'acmenotes',
    user_id: (await procura.addUser()).id,
  };
}
