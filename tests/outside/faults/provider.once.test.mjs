// A provider that hangs, drips or answers rubbish harms only the calls that go to it, and costs no connection.

import assert from 'node:assert/strict';
import { after, before, describe, test } from 'node:test';
import { startAcme } from '../harness/acme.mjs';
import { outcome, startInstallation } from '../harness/installation.mjs';
import { startTraffic } from '../harness/traffic.mjs';
import { until } from '../harness/until.mjs';

/** The sound traffic is under these too, so they must outlast a stall of the machine. */
const IMPATIENT = {
  'outbound.request_timeout': '8s',
  'outbound.first_byte_timeout': '8s',
  'outbound.idle_timeout': '8s',
};

const hang = () => undefined;
const notHttp = ({ response }) => void response.socket.end('\0\0 this is not HTTP\r\n\r\n');
const hangUp = ({ response }) => void response.socket.destroy();
const stall = ({ response }) => void response.writeHead(200).write('['.padEnd(1000));

function dripForEver({ response }) {
  response.writeHead(200, { 'content-type': 'application/json' });
  const timer = setInterval(() => response.write(' '), 100);
  response.on('close', () => clearInterval(timer));
}

const TOKEN_ENDPOINT_FAULTS = {
  hangs: hang,
  'drips for ever': dripForEver,
  'hangs up': hangUp,
  'does not speak HTTP': notHttp,
  'answers with a page': { html: '<h1>Back soon</h1>' },
  'answers with an empty object': { json: {} },
  'answers with megabytes': { body: Buffer.alloc(4 << 20, '[') },
};

const API_FAULTS = {
  hangs: [hang, '504 UPSTREAM_TIMEOUT'],
  'hangs up': [hangUp, '502 UPSTREAM_FAILED'],
  'does not speak HTTP': [notHttp, '502 UPSTREAM_FAILED'],
};

const ended = new AbortController();
const providers = new Map();
let site, impatient, traffic;

before(async () => {
  site = await startInstallation(undefined, { backEnd: 'sqlite' });
  for (const name of [...Object.keys(TOKEN_ENDPOINT_FAULTS), 'api']) {
    const key = `faulty${providers.size}`;
    const acme = Object.assign(await startAcme({ key }), { key });
    providers.set(name, acme);
    await site.procura.writeProvider(key, acme.file);
    await site.procura.addConnector(key, acme.client);
  }
  await site.procura.restart();
  for (const acme of providers.values()) {
    acme.credentialId = (await site.agent.connect(site.app, acme.key, { scopes: ['notes.read'] })).credential_id;
  }
  impatient = await site.procura.secondNode(IMPATIENT);
  traffic = await startTraffic(ended, site, [impatient]);
});

after(() => {
  ended.abort();
  return Promise.all([site, ...providers.values()].map((each) => each?.close()));
});

describe('a refresh fails for now and works later, when the token endpoint', { concurrency: true }, () => {
  for (const [fault, reply] of Object.entries(TOKEN_ENDPOINT_FAULTS)) {
    test(fault, async () => {
      const acme = providers.get(fault);
      acme.next('refresh', reply);
      acme.expireAccessTokens();

      const failed = await read(acme, impatient);

      assert.equal(outcome(failed), '503 REFRESH_FAILED');
      assert.ok(Number(failed.headers.get('retry-after')) >= 1);
      await until('the call works again', async () => (await read(acme, site.procura)).status === 200);
      assert.equal(acme.count('refresh'), 2);
    });
  }
});

describe('when the API', () => {
  for (const [fault, [reply, expected]] of Object.entries(API_FAULTS)) {
    test(`${fault}, the caller gets ${expected}`, async () => {
      const acme = providers.get('api');
      acme.next('api', reply);

      assert.equal(outcome(await read(acme, impatient)), expected);
      assert.equal(outcome(await read(acme, impatient)), '200');
    });
  }

  test('stalls in its reply, the reply breaks off and cannot be taken for a whole one', async () => {
    const acme = providers.get('api');
    acme.next('api', stall);

    await assert.rejects(read(acme, impatient), { message: 'terminated' });
  });
});

test('the traffic to a sound provider saw no failure meanwhile', () => traffic.assertNothingLost());

function read({ credentialId }, node) {
  return site.readNotes({ node, credentialId });
}
