// Acme: a small OAuth provider with a notes API on loopback, and the provider file for it. It consents at once,
// insists on PKCE, and its refresh tokens work once.
//
//   const acme = await startAcme({ expiresIn: 1 });
//   const procura = await startProcura({ providers: { acme: acme.file } });
//   await procura.addConnector('acme', acme.client);
//
// Endpoints are named authorize, token (a code exchange), refresh, revoke, identity and api (all the rest).
//
//   acme.requests.refresh                  what each has received (see site.mjs); `acme.count('refresh')`
//   acme.tokens                            every access and refresh token issued; `acme.accessToken` is the last
//   acme.next('refresh', { status: 503 })  answers the next call so, or by `(request, usual) => reply`
//   acme.always('api', reply)              the same until `acme.restore('api')`
//   const held = acme.hold('refresh')      the next call hangs: `await held.arrived`, then `held.release()` or never
//   acme.expireAccessTokens(), acme.killGrants(), acme.switchAccount(), acme.close()
//
// `usual()` does what the endpoint would have done and gives its reply. The fields of BEHAVIOUR are options of
// `startAcme`, and can be set on the result at any time. Its other options are `key`, `name` and `host`.
// The file names no revocation endpoint: a test of revocation adds /oauth/revoke to it.

import { createHash, randomBytes } from 'node:crypto';
import { withQuery } from './call.mjs';
import { startSite } from './site.mjs';
import { within } from './until.mjs';

export const NOTES = [{ id: 1, text: 'Water the plants' }];

const BEHAVIOUR = {
  account: { id: 'account-1', email: 'account-1@acme.example' },
  /** The `expires_in` of token replies. A token is only rejected after `expireAccessTokens`. */
  expiresIn: 3600,
  issuesRefreshTokens: true,
  /** From the scopes asked for to the scopes granted. */
  grants: (scopes) => scopes,
  denies: false,
  /** Shows a page with the links Allow and Deny, under `Cross-Origin-Opener-Policy: same-origin`. */
  asksConsent: false,
  /** Answers API calls that carry a live token. */
  api: ({ method }) => (method === 'GET' ? { json: NOTES } : { status: 201, json: { id: 2 } }),
};

const ENDPOINTS = {
  '/oauth/authorize': 'authorize',
  '/oauth/token': 'token',
  '/oauth/revoke': 'revoke',
  '/me': 'identity',
};
const INVALID_GRANT = { status: 400, json: { error: 'invalid_grant' } };
const INVALID_CLIENT = { status: 401, json: { error: 'invalid_client' } };
const INVALID_TOKEN = { status: 401, json: { error: 'invalid_token' } };

export async function startAcme({ key = 'acme', name = 'Acme', host, ...behaviour } = {}) {
  const acme = Object.assign(new Acme(), BEHAVIOUR, behaviour);
  const { url, close } = await startSite((request) => acme.handle(request), { host });
  return Object.assign(acme, { url, close, file: providerFile(key, name, url) });
}

class Acme {
  client = { clientId: 'acme-client', clientSecret: secret('acme-secret') };
  requests = { authorize: [], token: [], refresh: [], revoke: [], identity: [], api: [] };
  tokens = [];
  #codes = new Map();
  #access = new Map();
  #refresh = new Map();
  #queued = [];
  #standing = new Map();

  count(endpoint) {
    return this.requests[endpoint].length;
  }

  next(endpoint, reply) {
    this.#queued.push({ endpoint, reply });
  }

  always(endpoint, reply) {
    this.#standing.set(endpoint, reply);
  }

  restore(endpoint) {
    this.#standing.delete(endpoint);
  }

  hold(endpoint) {
    const arrival = Promise.withResolvers();
    const release = Promise.withResolvers();
    this.next(endpoint, (request, usual) => {
      arrival.resolve(request);
      return release.promise.then(usual);
    });
    return {
      get arrived() {
        return within(`Acme's ${endpoint} endpoint is called`, arrival.promise);
      },
      release: release.resolve,
    };
  }

  expireAccessTokens() {
    this.#access.clear();
  }

  killGrants() {
    this.#access.clear();
    this.#refresh.clear();
  }

  /** Later consents come from this account, by default one that was never seen. */
  switchAccount(id = `account-${randomBytes(4).toString('hex')}`) {
    this.account = { id, email: `${id}@acme.example` };
    return this.account;
  }

  handle(request) {
    const named = ENDPOINTS[request.path] ?? 'api';
    const endpoint = named === 'token' && request.form?.grant_type === 'refresh_token' ? 'refresh' : named;
    this.requests[endpoint].push(request);

    const usual = () => this.#answer(endpoint, request);
    const place = this.#queued.findIndex((queued) => queued.endpoint === endpoint);
    const reply = place < 0 ? (this.#standing.get(endpoint) ?? usual) : this.#queued.splice(place, 1)[0].reply;
    return typeof reply === 'function' ? reply(request, usual) : reply;
  }

  #answer(endpoint, request) {
    if (endpoint === 'authorize') return this.#authorize(request.query);
    if (endpoint === 'identity' || endpoint === 'api') {
      const grant = this.#access.get(request.headers.authorization?.replace(/^Bearer /, ''));
      if (!grant) return INVALID_TOKEN;
      return endpoint === 'identity' ? { json: grant.account } : this.api(request, grant);
    }
    const { form = {} } = request;
    const { clientId, clientSecret } = this.client;
    if (form.client_id !== clientId || form.client_secret !== clientSecret) return INVALID_CLIENT;
    if (endpoint === 'token') return this.#exchange(form);
    return endpoint === 'refresh' ? this.#rotate(form) : this.#revoke(form);
  }

  #authorize(query) {
    if (query.client_id !== this.client.clientId || query.response_type !== 'code' || !query.redirect_uri) {
      return { status: 400, html: 'Acme does not understand this request.' };
    }
    const code = secret('acme-code');
    const scopes = this.grants(query.scope?.split(' ').filter(Boolean) ?? []);
    this.#codes.set(code, { query, grant: { account: this.account, scopes } });

    const allow = withQuery(query.redirect_uri, { code, state: query.state });
    const deny = withQuery(query.redirect_uri, { error: 'access_denied', state: query.state });
    if (!this.asksConsent) return { redirect: this.denies ? deny : allow };
    return {
      headers: { 'cross-origin-opener-policy': 'same-origin' },
      html: `<title>Acme</title><link rel="icon" href="data:,"><a href="${allow}">Allow</a> <a href="${deny}">Deny</a>`,
    };
  }

  #exchange({ code, redirect_uri, code_verifier = '' }) {
    const { query, grant } = take(this.#codes, code) ?? {};
    const challenge = createHash('sha256').update(code_verifier).digest('base64url');
    const isSound = grant && query.redirect_uri === redirect_uri && query.code_challenge === challenge;
    return isSound ? this.#issue(grant) : INVALID_GRANT;
  }

  #rotate({ refresh_token }) {
    const grant = take(this.#refresh, refresh_token);
    return grant ? this.#issue(grant) : INVALID_GRANT;
  }

  #revoke({ token }) {
    const revoked = this.#refresh.get(token) ?? this.#access.get(token);
    for (const tokens of [this.#access, this.#refresh]) {
      for (const [each, grant] of tokens) if (grant === revoked) tokens.delete(each);
    }
    return { json: {} };
  }

  #issue(grant) {
    this.accessToken = this.#mint(this.#access, 'acme-access', grant);
    return {
      json: {
        access_token: this.accessToken,
        refresh_token: this.issuesRefreshTokens ? this.#mint(this.#refresh, 'acme-refresh', grant) : undefined,
        token_type: 'Bearer',
        expires_in: this.expiresIn,
        scope: grant.scopes.join(' '),
      },
    };
  }

  #mint(live, prefix, grant) {
    const token = secret(prefix);
    live.set(token, grant);
    this.tokens.push(token);
    return token;
  }
}

function take(map, key) {
  const value = map.get(key);
  map.delete(key);
  return value;
}

function secret(prefix) {
  return `${prefix}-${randomBytes(16).toString('hex')}`;
}

function providerFile(key, name, url) {
  return `key = "${key}"
name = "${name}"
never = ["/oauth/**"]

[oauth]
authorize_url = "${url}/oauth/authorize"
token_url = "${url}/oauth/token"

[identity]
url = "${url}/me"
id = "/id"
email = "/email"

[[api]]
prefix = "/"
url = "${url}"

[scopes."notes.read"]
description = "Read your notes"
allow = ["GET /notes/**"]

[scopes."notes.write"]
description = "Change your notes"
implies = ["notes.read"]
allow = ["POST /notes/**", "PUT,DELETE /notes/*"]

[capabilities.notes]
name = "${name} Notes"
scopes = ["notes.read"]
integration_type = "${key}notes"
`;
}
