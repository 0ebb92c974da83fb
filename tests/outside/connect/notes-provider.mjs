// oidc-provider on 127.0.0.2 with a notes API beside it. Every page sends `Cross-Origin-Opener-Policy: same-origin`.
// Its refresh tokens rotate, and it says that the token from a code lasts one second.

import { once } from 'node:events';
import http from 'node:http';
import { exportJWK, generateKeyPair } from 'jose';
import Provider from 'oidc-provider';

export const NOTES = [{ id: 1, text: 'Water the plants' }];

/** Gives `client`, `file`, every token that it issued, the `grants` that it served and the API's `calls`. */
export async function startNotesProvider(redirectUri) {
  const server = http.createServer({ keepAliveTimeout: 0 }).listen(0, '127.0.0.2');
  await once(server, 'listening');
  const url = `http://127.0.0.2:${server.address().port}`;
  const client = { clientId: 'procura', clientSecret: crypto.randomUUID() };
  const provider = new Provider(url, await configuration(client, redirectUri));
  const [tokens, grants, calls] = [[], [], []];

  provider.use(async (ctx, next) => {
    ctx.set('Cross-Origin-Opener-Policy', 'same-origin');
    if (ctx.path.startsWith('/notes')) {
      calls.push(`${ctx.method} ${ctx.path}`);
      return serveNotes(provider, ctx);
    }
    await next();
    // Its pages would load a font from the internet.
    if (typeof ctx.body === 'string') ctx.body = ctx.body.replace(/@import url\(.*?\);/g, '');
    if (!ctx.body?.access_token) return;
    grants.push(ctx.oidc.params.grant_type);
    tokens.push(ctx.body.access_token, ctx.body.refresh_token, ctx.body.id_token);
    if (ctx.oidc.params.grant_type === 'authorization_code') ctx.body.expires_in = 1;
  });
  server.on('request', provider.callback());

  const close = () => server.close().closeAllConnections();
  return { url, client, file: providerFile(url), tokens, grants, calls, close };
}

/** `/notes/echo` is careless, and shows the token that it was called with. */
async function serveNotes(provider, ctx) {
  const authorization = ctx.get('authorization');
  const token = await provider.AccessToken.find(authorization.replace(/^Bearer /, ''));
  if (!token?.scopes.has('notes.read')) return void (ctx.status = 401);
  if (ctx.path === '/notes/echo') ctx.set('X-Echo', authorization);
  ctx.body = ctx.path === '/notes/echo' ? { authorization } : { owner: token.accountId, notes: NOTES };
}

async function configuration({ clientId, clientSecret }, redirectUri) {
  const { privateKey } = await generateKeyPair('RS256', { extractable: true });
  const lasting = ['AccessToken', 'Grant', 'IdToken', 'Interaction', 'RefreshToken', 'Session'];
  return {
    clients: [{
      client_id: clientId,
      client_secret: clientSecret,
      redirect_uris: [redirectUri],
      grant_types: ['authorization_code', 'refresh_token'],
    }],
    scopes: ['openid', 'offline_access', 'notes.read', 'notes.write'],
    pkce: { required: () => true },
    rotateRefreshToken: true,
    jwks: { keys: [await exportJWK(privateKey)] },
    cookies: { keys: [crypto.randomUUID()] },
    ttl: Object.fromEntries(lasting.map((name) => [name, 3600])),
    findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub }) }),
  };
}

function providerFile(url) {
  return `key = "notes"
name = "Notes"
never = ["/{auth,token}/**"]

[oauth]
authorize_url = "${url}/auth"
token_url = "${url}/token"
issuer = "${url}"
client_auth = "basic"
extra_scopes = ["offline_access"]
authorize_params = { prompt = "consent" }

[identity]
url = "${url}/me"
id = "/sub"
scopes = ["openid"]

[[api]]
prefix = "/"
url = "${url}"

[scopes.openid]
description = "Know who you are"

[scopes."notes.read"]
description = "Read your notes"
allow = ["GET /notes/**"]

[scopes."notes.write"]
description = "Change your notes"
allow = ["POST /notes"]
`;
}
