// A strict OAuth provider on the stand-in internet, which speaks the dialect that it is given.
//
//   const google = new Mock(dialects.google, internet);      // takes over its hosts, with a new account
//   await procura.addConnector('google', clientOf(dialects.google));
//   google.expireAccessTokens(), google.killGrant()
//   google.refreshes, google.revocations, google.liveTokens, google.tokens, google.account, google.violations
//
// `violations` says in words each way in which the client broke the dialect. A dialect has:
//
//   clientParameter  the name of `client_id`
//   authorize        { at, scopeParameter, separator, knows(scope), pkce, requires, forbids, grants(scopes), callback }
//                    `pkce` is required, optional, ignored or forbidden
//   token            { at, auth, encoding, access, refresh, refreshable(grant), rotation, check(), reply(), errors }
//                    `rotation` says what a refresh does to the refresh token: it is kept, added to, or replaced
//                    `refreshEndsAccess` and `replayEndsGrant` make it harsher; `access` and `refresh` shape the tokens
//   rejects          the API's replies to a token that is expired, revoked or unknown, or lacks a `scope`
//   api              routes behind an access token: { scopes, reply(request, mock, token) }, any one scope sufficing
//   routes           other routes: (request, mock) => reply
//   sample           one read for tests: { scopes, method, path, headers, body, json }
//   outlivesRevocation  the kinds of token that a client cannot revoke
//
// A route is named `METHOD[,METHOD] host/path`.

import { createHash, randomBytes, randomInt } from 'node:crypto';
import { withQuery } from '../harness/call.mjs';
import { Ledger } from './ledger.mjs';

const BAD_AUTHORIZATION = { status: 400, html: 'The authorization request is not valid.' };
const STANDARD_ERRORS = {
  request: { status: 400, json: { error: 'invalid_request' } },
  client: { status: 401, json: { error: 'invalid_client' } },
  code: { status: 400, json: { error: 'invalid_grant' } },
  dead: { status: 400, json: { error: 'invalid_grant' } },
};

export function clientOf({ key }) {
  return { clientId: `${key}-client`, clientSecret: `${key}-client-secret` };
}

class Refusal extends Error {
  constructor(reply) {
    super();
    this.reply = reply;
  }
}

export class Mock {
  ledger = new Ledger();
  refreshes = 0;
  /** The kind of each token that a client has had revoked. */
  revocations = [];
  violations = [];
  #dialect;
  #errors;
  #codes = new Map();
  #routes = new Map();

  constructor(dialect, internet) {
    const id = randomInt(1e8, 1e9);
    this.account = { id, email: `account-${id}@example.com` };
    this.client = clientOf(dialect);
    this.#dialect = { clientParameter: 'client_id', ...dialect };
    this.#errors = { ...STANDARD_ERRORS, ...dialect.token.errors };

    const add = (name, handler) => {
      const [methods, address] = name.split(' ');
      for (const method of methods.split(',')) this.#routes.set(`${method} ${address}`, handler);
      internet.serve(address.split('/')[0], (request) => this.#handle(request));
    };
    for (const at of [dialect.authorize.at].flat()) add(`GET ${at}`, (request) => this.#authorize(request));
    for (const at of [dialect.token.at].flat()) add(`POST ${at}`, (request) => this.#token(request));
    for (const [name, route] of Object.entries(dialect.api)) add(name, (request) => this.#api(request, route));
    for (const [name, route] of Object.entries(dialect.routes ?? {})) add(name, (request) => route(request, this));
  }

  get tokens() {
    return this.ledger.values;
  }

  /** The kinds of token that still work. */
  get liveTokens() {
    return [...new Set(this.ledger.live().map((token) => token.kind))].sort();
  }

  expireAccessTokens() {
    this.ledger.end('expired', { kind: 'access' });
  }

  killGrant() {
    this.ledger.end('revoked');
  }

  /** Unless `condition` holds, notes the broken `rule` and ends the request with `reply`. */
  insist(condition, rule, reply = this.#errors.request) {
    if (condition) return;
    this.violations.push(rule);
    throw new Refusal(reply);
  }

  /** The body of a request that must come from the client, by default in the way of the token endpoint. */
  fromClient(request, { auth, encoding = 'form' } = this.#dialect.token) {
    const body = request[encoding];
    this.insist(body, `${request.path} takes a ${encoding} body`);
    const basic = request.headers.authorization?.match(/^Basic (.+)/)?.[1];
    this.insist(auth.includes(basic ? 'basic' : 'post'), `the client authenticates by ${auth}`, this.#errors.client);
    this.insist(!(basic && body.client_secret), 'the client authenticates in one way only');

    const [id, secret] = basic ? atob(basic).split(':') : [body[this.#dialect.clientParameter], body.client_secret];
    const isKnown = id === this.client.clientId && secret === this.client.clientSecret;
    this.insist(isKnown, `${request.path} needs the client's id and secret`, this.#errors.client);
    return body;
  }

  /** Revokes all that is like `reach(token)`, by default its grant. With `kind`, only such a token is taken. */
  revoke(value, { kind, reach = ({ grant }) => ({ grant }) } = {}) {
    const token = this.ledger.find(value, kind);
    this.insist(token, `revocation takes a known ${kind ?? 'access or refresh'} token`);
    this.revocations.push(token.kind);
    this.ledger.end('revoked', reach(token));
  }

  #handle(request) {
    try {
      const name = `${request.method} ${request.host}${request.path}`;
      this.insist(this.#routes.has(name), `there is no ${name}`, { status: 404 });
      return this.#routes.get(name)(request);
    } catch (error) {
      if (error instanceof Refusal) return error.reply;
      throw error;
    }
  }

  #authorize({ query }) {
    const { clientParameter, authorize } = this.#dialect;
    const { scopeParameter = 'scope', separator = ' ', knows, pkce, requires, forbids = [], grants } = authorize;
    const insist = (condition, rule) => this.insist(condition, `authorize: ${rule}`, BAD_AUTHORIZATION);

    const expected = { response_type: 'code', [clientParameter]: this.client.clientId, ...requires };
    for (const [name, value] of Object.entries(expected)) insist(query[name] === value, `${name} must be ${value}`);
    for (const name of ['redirect_uri', 'state']) insist(query[name], `${name} is required`);
    for (const name of forbids) insist(!query[name], `${name} must not be sent`);
    if (pkce === 'required') insist(query.code_challenge, 'PKCE is required');
    if (pkce === 'forbidden') insist(!query.code_challenge, 'PKCE must not be used');
    if (query.code_challenge) insist(query.code_challenge_method === 'S256', 'PKCE must be S256');

    const asked = query[scopeParameter]?.split(separator).filter(Boolean) ?? [];
    if (knows) insist(asked.length > 0, `${scopeParameter} is required`);
    for (const scope of asked) insist(knows?.(scope), `"${scope}" is not a scope`);

    const code = `${randomBytes(16).toString('hex')}/*!`;
    this.#codes.set(code, { query, scopes: [...new Set(grants?.(asked) ?? asked)] });
    return { redirect: withQuery(query.redirect_uri, { code, state: query.state, ...authorize.callback }) };
  }

  #token(request) {
    const { token } = this.#dialect;
    token.check?.(request, this);
    const body = this.fromClient(request);
    const isRefresh = body.grant_type === 'refresh_token';
    this.insist(isRefresh || body.grant_type === 'authorization_code', 'grant_type is required');
    const issued = isRefresh ? this.#refresh(body) : this.#exchange(body);
    return { json: token.reply({ ...issued, isRefresh, scopes: issued.grant.scopes }, this) };
  }

  #exchange({ code, redirect_uri, code_verifier }) {
    const { authorize, token } = this.#dialect;
    const insist = (condition, rule) => this.insist(condition, `exchange: ${rule}`, this.#errors.code);
    const grant = this.#codes.get(code);
    insist(this.#codes.delete(code), 'the code must be known and unused');
    insist(redirect_uri === grant.query.redirect_uri, 'redirect_uri must be repeated');
    if (authorize.pkce === 'forbidden') this.insist(!code_verifier, 'PKCE must not be used', this.#errors.client);
    if (authorize.pkce !== 'ignored') {
      const challenge = code_verifier && createHash('sha256').update(code_verifier).digest('base64url');
      insist(challenge === grant.query.code_challenge, 'code_verifier must match code_challenge');
    }
    const refresh = (token.refreshable?.(grant) ?? true) ? this.#mint('refresh', grant) : undefined;
    return { grant, access: this.#mint('access', grant), refresh };
  }

  #refresh({ refresh_token }) {
    const { rotation, refreshEndsAccess, replayEndsGrant } = this.#dialect.token;
    const presented = this.ledger.find(refresh_token, 'refresh');
    this.insist(presented, 'refresh_token must be one that was issued', this.#errors.dead);
    const { grant, state, value } = presented;
    if (state === 'spent' && replayEndsGrant) this.ledger.end('revoked', { grant });
    this.insist(state !== 'spent', 'a refresh token works once', this.#errors.dead);
    if (state !== 'live') throw new Refusal(this.#errors.dead);

    this.refreshes += 1;
    if (rotation === 'replaced') this.ledger.end('spent', { value });
    if (refreshEndsAccess) this.ledger.end('revoked', { grant, kind: 'access' });
    const refresh = rotation === 'kept' ? value : this.#mint('refresh', grant);
    return { grant, access: this.#mint('access', grant), refresh };
  }

  #mint(kind, grant) {
    return this.ledger.mint(kind, grant, this.#dialect.token[kind]);
  }

  #api(request, { scopes, reply }) {
    const { rejects } = this.#dialect;
    const token = this.ledger.find(request.headers.authorization?.match(/^Bearer (.+)/)?.[1], 'access');
    this.insist(token, `${request.path} needs an access token as Bearer`, rejects.unknown);
    if (token.state !== 'live') return rejects[token.state] ?? rejects.unknown;
    const isAllowed = scopes?.some((scope) => token.grant.scopes.includes(scope)) ?? true;
    this.insist(isAllowed, `${request.path} needs one of the scopes ${scopes}`, rejects.scope);
    return reply(request, this, token);
  }
}
