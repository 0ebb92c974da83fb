// The peer for the token endpoint, as a program: node oidc-provider.mjs PORT CLIENT_ID CLIENT_SECRET jwt|opaque
//
// It cannot introspect a JWT, so its access tokens are ES256 only where that is the work being measured, and
// otherwise opaque, which costs it less. GET /refresh-tokens/N gives the refresh tokens of N new sign-ins.

import { generateKeyPairSync, randomUUID } from 'node:crypto';
import http from 'node:http';
import Provider from 'oidc-provider';

const [port, clientId, clientSecret, format] = process.argv.slice(2);
const issuer = `http://127.0.0.1:${port}`;
const DAY = 86_400;

/** The adapter that comes with it walks all of a grant's tokens at each write, which would understate its speed. */
class MapAdapter {
  #records = new Map();

  async upsert(id, payload) {
    this.#records.set(id, payload);
  }

  async find(id) {
    return this.#records.get(id);
  }

  async consume(id) {
    this.#records.get(id).consumed = Math.floor(Date.now() / 1000);
  }

  async destroy(id) {
    this.#records.delete(id);
  }
}

const jwk = (type, options) => generateKeyPairSync(type, options).privateKey.export({ format: 'jwk' });

const provider = new Provider(issuer, {
  adapter: MapAdapter,
  jwks: { keys: [jwk('rsa', { modulusLength: 2048 }), jwk('ec', { namedCurve: 'P-256' })] },
  clients: [
    {
      client_id: clientId,
      client_secret: clientSecret,
      redirect_uris: ['https://app.example/callback'],
      grant_types: ['authorization_code', 'refresh_token', 'client_credentials'],
    },
  ],
  routes: { token: '/oauth/token', introspection: '/oauth/introspect' },
  features: {
    devInteractions: { enabled: false },
    clientCredentials: { enabled: true },
    introspection: { enabled: true, allowedPolicy: () => true },
    resourceIndicators: {
      enabled: format === 'jwt',
      defaultResource: () => issuer,
      getResourceServerInfo: () => ({ scope: 'api', accessTokenFormat: 'jwt', jwt: { sign: { alg: 'ES256' } } }),
    },
  },
  findAccount: (_, accountId) => ({ accountId, claims: () => ({ sub: accountId }) }),
  rotateRefreshToken: true,
  ttl: { AccessToken: 3600, ClientCredentials: 3600, IdToken: 3600, Grant: 30 * DAY, RefreshToken: 30 * DAY },
});

async function signIn() {
  const [accountId, scope] = [randomUUID(), 'openid offline_access'];
  const grant = new provider.Grant({ accountId, clientId });
  grant.addOIDCScope(scope);
  const [client, grantId] = [await provider.Client.find(clientId), await grant.save()];
  return new provider.RefreshToken({ accountId, client, grantId, scope, gty: 'authorization_code' }).save();
}

const serve = provider.callback();
http
  .createServer(async (request, response) => {
    if (!request.url.startsWith('/refresh-tokens/')) return serve(request, response);
    const tokens = await Promise.all(Array.from({ length: Number(request.url.split('/')[2]) }, signIn));
    response.setHeader('content-type', 'application/json').end(JSON.stringify(tokens));
  })
  .listen(port, '127.0.0.1');
