// The token and introspection endpoints, beside oidc-provider.

import assert from 'node:assert/strict';
import path from 'node:path';
import { decodeProtectedHeader } from 'jose';
import { call } from '../../outside/harness/call.mjs';
import { freePort } from '../../outside/harness/site.mjs';
import { compare } from '../compare.mjs';
import { CORES, startDaemon } from '../machine.mjs';
import { ISSUED_TOKENS, startSubject } from '../subject.mjs';
import { CONNECTIONS } from '../wrk.mjs';

/** wrk draws one request that it never sends, so there must be more chains of tokens than connections. */
const CHAINS = CONNECTIONS + 2;
const FOR_THE_APP = { grant_type: 'client_credentials' };

export async function clientCredentials(options) {
  const sides = await besidePeer({ ...options, format: 'jwt', records: ISSUED_TOKENS }, async (server) => {
    assert.equal(decodeProtectedHeader((await issue(server, FOR_THE_APP)).access_token).alg, 'ES256');
    return () => post(server, '/oauth/token', { body: 'grant_type=client_credentials', expect: '"access_token":"ey' });
  });
  return [{ work: 'Client-credentials tokens, ES256', sides, goal: [3, 6] }];
}

export async function introspection(options) {
  const sides = await besidePeer({ ...options, format: 'opaque' }, async (server) => {
    const { access_token } = await issue(server, FOR_THE_APP);
    return () => post(server, '/oauth/introspect', { body: `token=${access_token}`, expect: '"active":true' });
  });
  return [{ work: 'Introspection', sides, goal: [4, 8] }];
}

export async function refresh(options) {
  const sides = await besidePeer({ ...options, format: 'opaque', records: ISSUED_TOKENS }, async (server) => {
    const [refresh_token] = await server.refreshTokens(1);
    const { id_token } = await issue(server, { grant_type: 'refresh_token', refresh_token });
    assert.equal(decodeProtectedHeader(id_token).alg, 'RS256');
    return () => refreshJob(server);
  });
  return [{ work: 'Refresh grants with an RS256 ID token, durable', sides, goal: [1, 2] }];
}

/** A job for wrk. The last tokens of a run are lost with their replies, so each starts from new sign-ins. */
export async function refreshJob(server, more) {
  return post(server, '/oauth/token', { refreshTokens: await server.refreshTokens(CHAINS), ...more });
}

/** `prepare` checks one reply of a server, and gives the function that makes its job. */
async function besidePeer({ format, records, ...options }, prepare) {
  const subject = await startSubject();
  const peer = await startPeer(subject.app, format);
  const jobsOf = async (server) => {
    const job = await prepare(server);
    return async () => [await job()];
  };
  const audit = records && (() => subject.audit(records));
  const sides = await compare(
    [
      { name: 'Procura', pids: [subject.procura.pid], jobs: await jobsOf(subject), audit },
      { name: 'oidc-provider', pids: [peer.pid], jobs: await jobsOf(peer) },
    ],
    // Node takes a while to compile its hot paths.
    { ...options, warmUp: 4 * options.seconds },
  );
  await Promise.all([subject.procura.close(), peer.stop()]);
  return sides;
}

async function startPeer(app, format) {
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const program = path.join(import.meta.dirname, '../oidc-provider.mjs');
  const daemon = await startDaemon([process.execPath, program, port, app.clientId, app.clientSecret, format], {
    core: CORES.server,
    env: { ...process.env, NODE_ENV: 'production' },
    isReady: () => call(`${url}/jwks`),
  });
  return { ...daemon, url, app, refreshTokens: async (count) => (await call(`${url}/refresh-tokens/${count}`)).json };
}

async function issue({ url, app }, form) {
  const reply = await call(`${url}/oauth/token`, { basic: [app.clientId, app.clientSecret], form });
  if (reply.status !== 200) throw new Error(`${url} answered ${reply.status}: ${reply.text}`);
  return reply.json;
}

function post({ url, app }, endpoint, more) {
  const headers = {
    Authorization: `Basic ${btoa(`${app.clientId}:${app.clientSecret}`)}`,
    'Content-Type': 'application/x-www-form-urlencoded',
  };
  return { url: url + endpoint, method: 'POST', headers, ...more };
}
