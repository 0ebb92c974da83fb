// A company's directory: oidc-provider on a site of its own. Its sign-in form takes a subject and no password.
//
//   const directory = await startDirectory();
//   const procura = await startProcura({ settings: (port) => directory.register(port) });
//   const identity = directory.add({ groups: ['sales'] });          // its claims, which can be changed at any time

import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import { text } from 'node:stream/consumers';
import Provider from 'oidc-provider';

const SECRET = 'directory-secret-of-procura';
const FORM = `<title>Directory</title><link rel="icon" href="data:,">
  <form method="post"><label>Subject <input name="subject"></label><button>Enter</button></form>`;

export async function startDirectory() {
  const identities = new Map();
  const clients = [];
  const server = http.createServer({ keepAliveTimeout: 0 }).listen(0, '127.0.0.2');
  await once(server, 'listening');
  const url = `http://127.0.0.2:${server.address().port}`;

  // The provider is made at the first request, when every client has registered.
  let provider;
  server.on('request', (request, response) => {
    provider ??= new Provider(url, configuration(clients, identities));
    if (request.url.startsWith('/interaction/')) interact(provider, identities, request, response);
    else provider.callback()(request, response);
  });

  return {
    url,
    /** Gives the settings for the Procura that will listen on `port`. */
    register(port) {
      const id = `procura-${port}`;
      const callback = `http://localhost:${port}/sign-in/sso/callback`;
      clients.push({ client_id: id, client_secret: SECRET, redirect_uris: [callback] });
      return { 'sso.name': 'Corp', 'sso.issuer': url, 'sso.client_id': id, 'sso.client_secret': SECRET };
    },
    add({ domain = 'corp.example', ...claims } = {}) {
      const sub = randomUUID();
      const email = `${sub.slice(0, 8)}@${domain}`;
      const identity = { sub, name: 'Corp User', email, email_verified: true, ...claims };
      identities.set(sub, identity);
      return identity;
    },
    close: () => server.close().closeAllConnections(),
  };
}

function configuration(clients, identities) {
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  return {
    clients,
    jwks: { keys: [privateKey.export({ format: 'jwk' })] },
    cookies: { keys: [randomUUID()] },
    claims: { openid: ['sub', 'amr'], email: ['email', 'email_verified', 'xms_edov'], profile: ['name', 'groups'] },
    features: { devInteractions: { enabled: false } },
    pkce: { required: () => true },
    ttl: { AccessToken: 600, Grant: 600, IdToken: 600, Interaction: 600, Session: 600 },
    findAccount: (_, sub) => ({ accountId: sub, claims: () => identities.get(sub) }),
  };
}

async function interact(provider, identities, request, response) {
  if (request.method === 'GET') return response.setHeader('content-type', 'text/html').end(FORM);

  const identity = identities.get(new URLSearchParams(await text(request)).get('subject'));
  if (!identity) return provider.interactionFinished(request, response, { error: 'access_denied' });

  const { params } = await provider.interactionDetails(request, response);
  const grant = new provider.Grant({ accountId: identity.sub, clientId: params.client_id });
  grant.addOIDCScope(params.scope);
  const login = { accountId: identity.sub, amr: identity.amr };
  return provider.interactionFinished(request, response, { login, consent: { grantId: await grant.save() } });
}
