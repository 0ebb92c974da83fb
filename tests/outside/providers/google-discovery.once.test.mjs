// Google's rules against Google's discovery documents: every method is called through the proxy under every scope.

import assert from 'node:assert/strict';
import { globSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { after, before, test } from 'node:test';
import { google } from '../mocks/google.mjs';
import { startPlatform } from './platform.mjs';

const APIS = ['calendar.v3', 'drive.v3', 'gmail.v1', 'sheets.v4', 'docs.v1', 'slides.v1'];
const DOCUMENTS = '../../.cache/venv/lib/python*/site-packages/googleapiclient/discovery_cache/documents';
const SCOPES = [
  ...['calendar', 'calendar.readonly', 'calendar.events', 'calendar.events.readonly'],
  ...['drive', 'drive.readonly', 'drive.file'],
  ...['gmail', 'gmail.modify', 'gmail.readonly', 'gmail.send', 'gmail.compose'],
  ...['gmail.insert', 'gmail.labels', 'gmail.metadata'],
  ...['spreadsheets', 'documents', 'presentations'].flatMap((scope) => [scope, `${scope}.readonly`]),
];

// Google lists these on a write, for embedding charts and media. They must not allow the write itself.
const FOR_EMBEDDING = {
  'slides.presentations.batchUpdate': ['drive.readonly', 'spreadsheets', 'spreadsheets.readonly'],
};

const endpoints = APIS.flatMap(endpointsOf);

let platform;
before(async () => (platform = await startPlatform({ settings: { 'log.level': 'warn' } })));
after(() => platform?.close());

test('every scope of the provider file that names an API is checked here', async () => {
  const providers = await platform.procura.cli(['providers', 'list']);
  const listed = Object.keys(providers.find(({ key }) => key === 'google').scopes);

  assert.deepEqual(listed.sort(), [...SCOPES, 'email', 'profile'].sort());
  assert.equal(new Set(endpoints.map(({ id }) => id)).size, 206);
});

for (const scope of SCOPES) {
  test(`${scope} allows the methods that Google lists for it, at their hosts, and no others`, async () => {
    const { connection } = await platform.connectMock(google, { scopes: [scope] });
    serveEndpoints();

    const outcomes = await outcomesOf(connection);

    const isListed = ({ id, scopes }) => scopes.includes(scope) && !FOR_EMBEDDING[id]?.includes(scope);
    const isRefused = ({ outcome }) => ['SCOPE_NOT_GRANTED', 'PATH_NOT_ALLOWED'].includes(outcome);
    const named = (wrong) => wrong.map(({ line, outcome }) => `${line}: ${outcome}`);
    assert.deepEqual(named(outcomes.filter((each) => isListed(each) && each.outcome !== 204)), []);
    assert.deepEqual(named(outcomes.filter((each) => !isListed(each) && !isRefused(each))), []);
  });
}

async function outcomesOf(connection) {
  const outcomes = [];
  const waiting = endpoints.values();
  const work = async () => {
    for (const endpoint of waiting) outcomes.push({ ...endpoint, outcome: await connection.outcomeOf(endpoint.line) });
  };
  await Promise.all([work(), work(), work(), work()]);
  return outcomes;
}

/** Each host answers 204 to its own methods only. */
function serveEndpoints() {
  for (const [host, own] of Map.groupBy(endpoints, (endpoint) => endpoint.host)) {
    const lines = new Set(own.map(({ line }) => line));
    platform.internet.serve(host, ({ method, target }) => ({ status: lines.has(`${method} ${target}`) ? 204 : 404 }));
  }
}

/** Each method of an API at its own path and at its upload paths, as { id, host, line, scopes }. */
function endpointsOf(api) {
  const [folder] = globSync(path.join(import.meta.dirname, DOCUMENTS));
  const document = JSON.parse(readFileSync(path.join(folder, `${api}.json`)));
  return methodsOf(document).flatMap((method) => {
    const uploads = Object.values(method.mediaUpload?.protocols ?? {}).map((protocol) => protocol.path);
    return [`/${document.servicePath}${method.flatPath ?? method.path}`, ...uploads].map((template) => ({
      id: method.id,
      host: new URL(document.rootUrl).host,
      line: `${method.httpMethod} ${template.replaceAll(/\{.+?\}/g, 'id-1')}`,
      scopes: (method.scopes ?? []).map(shortName),
    }));
  });
}

function methodsOf({ methods = {}, resources = {} }) {
  return [...Object.values(methods), ...Object.values(resources).flatMap(methodsOf)];
}

function shortName(scope) {
  return scope === 'https://mail.google.com/' ? 'gmail' : scope.replace('https://www.googleapis.com/auth/', '');
}
