// Procura's browser SDK, for public apps: sign a user in, let them connect an account, and call its API.

/**
 * @typedef {object} Options
 * @property {string} issuer Procura's public URL.
 * @property {string} clientId
 * @property {string} [redirectUri] A registered one, whose page calls `session()`. By default, this page.
 * @property {string[]} [scopes] What sign-in asks for. It must include `openid`.
 * @property {string} [messageType] The server's `connect.message_type`.
 * @property {Storage} [storage] Where the session is kept. By default `sessionStorage`, so for this tab alone.
 *
 * @typedef {object} ConnectOptions
 * @property {string} provider A connector's key.
 * @property {string[]} [scopes] Left out, the connector's defaults.
 * @property {"iframe" | "popup" | "redirect"} [mode] By default `iframe` if there is a container, else `popup`.
 * @property {Element} [container] Where the iframe is put.
 * @property {string} [label] The user's connection that the app would like, such as `primary`.
 * @property {AbortSignal} [signal] Takes the iframe or popup away, and rejects with the signal's reason.
 *
 * @typedef {{ userId: string, accessToken: string, expiresAt: number, idToken: string, refreshToken?: string }} Session
 * @typedef {{ credentialId: string, provider: string, scopes: string[] }} Connection
 * @typedef {{ provider: string, credential_id: string, scopes: string[], granted_scopes: string[] }} Integration
 * @typedef {{ sub: string, name?: string, email?: string, picture?: string, integrations?: Integration[] }} UserInfo
 * @typedef {{ access_token: string, expires_in: number, id_token: string, refresh_token?: string }} Tokens
 */

const BASIC_SCOPES = ["openid", "profile", "email", "integrations:read", "integrations:use"];
const REPLY_PARAMS = "code iss state error error_description success credential_id provider scopes".split(" ");
const REFRESH_AHEAD_MS = 30_000;
const POPUP_CHECK_MS = 500;

/** A failure with a stable `code`, such as `access_denied` or `user_cancelled`, and a message fit to show. */
export class ProcuraError extends Error {
  name = "ProcuraError";

  /**
   * @param {string} code
   * @param {string} [description]
   */
  constructor(code, description) {
    super(description ?? code);
    this.code = code;
  }
}

export class Procura {
  #options;
  #key;
  /** @type {Promise<void> | undefined} */
  #returning;

  /** @param {Options} options */
  constructor({
    issuer,
    clientId,
    redirectUri = location.origin + location.pathname,
    scopes = BASIC_SCOPES,
    messageType = "autogpt_oauth_result",
    storage = sessionStorage,
  }) {
    this.#options = { issuer: issuer.replace(/\/$/, ""), clientId, redirectUri, scopes, messageType, storage };
    this.#key = `procura ${this.#options.issuer} ${clientId}`;
  }

  /**
   * Finishes a sign-in that is returning to this page, or gives the stored session.
   * @returns {Promise<Session | null>}
   */
  async session() {
    await (this.#returning ??= this.#finishSignIn().finally(() => (this.#returning = undefined)));
    return this.#stored();
  }

  /**
   * Leaves for the sign-in page, and so never resolves.
   * @param {Record<string, string>} [params] More for the request, such as `prompt` or `login_hint`.
   * @returns {Promise<never>}
   */
  async signIn(params = {}) {
    const { clientId, redirectUri, scopes } = this.#options;
    const [state, nonce, verifier] = [random(), random(), random()];
    const challenge = await crypto.subtle.digest("SHA-256", new TextEncoder().encode(verifier));
    this.#expectReply("sign-in", { state, nonce, verifier });
    return this.#leaveFor("/oauth/authorize", {
      ...params,
      response_type: "code",
      client_id: clientId,
      redirect_uri: redirectUri,
      scope: scopes.join(" "),
      state,
      nonce,
      code_challenge: base64url(new Uint8Array(challenge)),
      code_challenge_method: "S256",
    });
  }

  /**
   * Forgets the session and revokes its tokens. The user's grants stay.
   * @param {{ returnTo?: string }} [options] With a registered post-logout URI, the user signs out of Procura too.
   */
  async signOut({ returnTo } = {}) {
    const session = await navigator.locks.request(this.#key, async () => {
      const stored = this.#stored();
      this.#options.storage.removeItem(this.#key);
      return stored;
    });
    if (!session) return;
    await this.#post("/oauth/revoke", { token: session.refreshToken ?? session.accessToken });
    if (!returnTo) return;
    await this.#leaveFor("/oauth/logout", { id_token_hint: session.idToken, post_logout_redirect_uri: returnTo });
  }

  /**
   * Asks the user to connect an account. For a popup, call it straight from a click. A redirect never resolves:
   * `connectResult()` gives its outcome.
   * @param {ConnectOptions} options
   * @returns {Promise<Connection>}
   */
  async connect({ provider, scopes, container, mode = container ? "iframe" : "popup", label, signal }) {
    signal?.throwIfAborted();
    const { issuer, clientId, redirectUri, messageType } = this.#options;
    const state = random();
    const hint = this.#stored()?.idToken;
    const request = { client_id: clientId, scopes: scopes?.join(","), label, state, id_token_hint: hint };
    if (mode === "redirect") {
      this.#expectReply("connect", { state });
      const path = `/integrations/${encodeURIComponent(provider)}/login`;
      return this.#leaveFor(path, { ...request, redirect_uri: redirectUri });
    }

    const query = form({ ...request, provider, callback_origin: location.origin });
    const url = `${issuer}/integrations/oauth-connect?${query}`;
    const launcher = mode === "popup" ? openPopup(url) : openFrame(url, container);
    const expected = { origin: new URL(issuer).origin, type: messageType, state };
    const message = await messageFrom(launcher.source, expected, signal).finally(launcher.close);
    if (!message.success) throw new ProcuraError(message.error, message.error_description);
    return { credentialId: message.credential_id, provider: message.provider, scopes: message.scopes };
  }

  /**
   * The outcome of a `connect()` by redirect that is returning to this page, once; otherwise null.
   * @returns {Promise<Connection | null>}
   */
  async connectResult() {
    const reply = this.#takeReply("connect")?.reply;
    if (!reply) return null;
    if (reply.success !== "true") throw new ProcuraError(reply.error, reply.error_description);
    const scopes = reply.scopes ? reply.scopes.split(",") : [];
    return { credentialId: reply.credential_id, provider: reply.provider, scopes };
  }

  /**
   * Calls the provider's API through the proxy. A reply with the header `Procura-Error` is Procura's own refusal.
   * @param {string} credentialId Or a reference, such as `google.gmail.primary`.
   * @param {string} path The path and query at the provider, or a proxy URL from a `Link` header.
   * @param {RequestInit} [init]
   */
  async fetch(credentialId, path, init) {
    const base = `${this.#options.issuer}/api/v1/proxy/${encodeURIComponent(credentialId)}/`;
    const url = new URL(path.replace(/^\//, "./"), base).href;
    if (!url.startsWith(base)) throw new TypeError("The path leads out of this credential's proxy.");
    return this.#call(url, init, (reply) => reply.headers.has("Procura-Error"));
  }

  /**
   * The user as Procura knows them now, with their connections and what this app may use of each.
   * @returns {Promise<UserInfo>}
   */
  async userInfo() {
    return jsonOf(await this.#call(`${this.#options.issuer}/oauth/userinfo`));
  }

  /** An access token that is not about to expire, for a provider's own SDK or the app's server. */
  async accessToken() {
    const session = signedIn(await this.session());
    return Date.now() < session.expiresAt - REFRESH_AHEAD_MS ? session.accessToken : this.#refresh(session.accessToken);
  }

  /**
   * @param {string} url
   * @param {RequestInit} [init]
   * @param {(reply: Response) => boolean} [isOurs] Tells Procura's 401 from a provider's, which no refresh mends.
   */
  async #call(url, init = {}, isOurs = () => true) {
    /** @param {string} token */
    const send = (token) => {
      const headers = new Headers(init.headers);
      headers.set("Authorization", `Bearer ${token}`);
      return fetch(url, { ...init, headers });
    };
    const token = await this.accessToken();
    const reply = await send(token);
    if (reply.status !== 401 || !isOurs(reply)) return reply;
    const fresh = await this.#refresh(token);
    return init.body instanceof ReadableStream ? reply : send(fresh);
  }

  async #finishSignIn() {
    const returned = this.#takeReply("sign-in");
    if (!returned) return;
    const { reply, sent } = returned;
    const { issuer, clientId, redirectUri } = this.#options;
    if (reply.iss !== issuer) throw new ProcuraError("invalid_response", "The reply is from another issuer.");
    if (reply.error) throw new ProcuraError(reply.error, reply.error_description);

    const grant = { grant_type: "authorization_code", code: reply.code, code_verifier: sent.verifier };
    const tokens = await jsonOf(await this.#post("/oauth/token", { ...grant, redirect_uri: redirectUri }));
    // It came straight from the token endpoint, so its signature need not be checked (OpenID Connect Core §3.1.3.7).
    const { iss, aud, nonce, sub } = claimsOf(tokens.id_token);
    if (iss !== issuer || ![aud].flat().includes(clientId) || nonce !== sent.nonce) {
      throw new ProcuraError("invalid_response", "The ID token does not belong to this sign-in.");
    }
    this.#store({ userId: sub, idToken: tokens.id_token }, tokens);
  }

  /**
   * Replaces a stale access token. Refresh tokens work once, so calls and tabs take turns and share the result.
   * @param {string} stale
   * @returns {Promise<string>}
   */
  async #refresh(stale) {
    return navigator.locks.request(this.#key, async () => {
      const session = signedIn(this.#stored());
      if (session.accessToken !== stale) return session.accessToken;
      if (session.refreshToken) {
        const grant = { grant_type: "refresh_token", refresh_token: session.refreshToken };
        try {
          return this.#store(session, await jsonOf(await this.#post("/oauth/token", grant))).accessToken;
        } catch (error) {
          if (!(error instanceof ProcuraError && error.code === "invalid_grant")) throw error;
        }
      }
      this.#options.storage.removeItem(this.#key);
      throw new ProcuraError("login_required", "Your session has ended. Sign in again.");
    });
  }

  /** @returns {Session | null} */
  #stored() {
    return JSON.parse(this.#options.storage.getItem(this.#key) ?? "null");
  }

  /**
   * @param {Pick<Session, "userId" | "idToken">} identity
   * @param {Tokens} tokens
   */
  #store({ userId, idToken }, { access_token: accessToken, refresh_token: refreshToken, expires_in: seconds }) {
    const session = { userId, idToken, accessToken, refreshToken, expiresAt: Date.now() + seconds * 1000 };
    this.#options.storage.setItem(this.#key, JSON.stringify(session));
    return session;
  }

  /**
   * @param {"sign-in" | "connect"} purpose
   * @param {Record<string, string>} sent
   */
  #expectReply(purpose, sent) {
    sessionStorage.setItem(`${this.#key} ${purpose}`, JSON.stringify(sent));
  }

  /**
   * Takes out of the address bar the reply to a request that this tab made. Any other query is left alone.
   * @param {"sign-in" | "connect"} purpose
   */
  #takeReply(purpose) {
    /** @type {Record<string, string> | null} */
    const sent = JSON.parse(sessionStorage.getItem(`${this.#key} ${purpose}`) ?? "null");
    const url = new URL(location.href);
    const reply = Object.fromEntries(url.searchParams);
    if (!sent || reply.state !== sent.state) return null;
    sessionStorage.removeItem(`${this.#key} ${purpose}`);
    for (const name of REPLY_PARAMS) url.searchParams.delete(name);
    history.replaceState(history.state, "", url);
    return { reply, sent };
  }

  /**
   * @param {string} path
   * @param {Record<string, string>} fields
   */
  #post(path, fields) {
    const body = form({ ...fields, client_id: this.#options.clientId });
    return fetch(this.#options.issuer + path, { method: "POST", body });
  }

  /**
   * @param {string} path
   * @param {Record<string, string | undefined>} query
   * @returns {Promise<never>}
   */
  #leaveFor(path, query) {
    location.assign(`${this.#options.issuer}${path}?${form(query)}`);
    return new Promise(() => {});
  }
}

/**
 * @param {string} url
 * @param {Element | undefined} container
 */
function openFrame(url, container) {
  if (!container?.isConnected) throw new TypeError("An iframe needs a container that is in the page.");
  const frame = document.createElement("iframe");
  Object.assign(frame, { src: url, title: "Connect an account", width: "400", height: "300" });
  Object.assign(frame.style, { border: "0", maxWidth: "100%" });
  container.append(frame);
  return { source: /** @type {Window} */ (frame.contentWindow), close: () => frame.remove() };
}

/** @param {string} url */
function openPopup(url) {
  const popup = window.open(url, "_blank", "popup,width=420,height=340");
  if (!popup) throw new ProcuraError("popup_blocked", "The browser blocked the window.");
  return { source: popup, close: () => popup.close() };
}

/**
 * The launcher's message. The launcher never goes to a provider, so its own closing can be believed.
 * @param {Window} launcher
 * @param {{ origin: string, type: string, state: string }} expected
 * @param {AbortSignal} [signal]
 * @returns {Promise<any>}
 */
function messageFrom(launcher, expected, signal) {
  const done = new AbortController();
  return new Promise((resolve, reject) => {
    /** @param {MessageEvent} event */
    const receive = ({ origin, source, data }) => {
      const isFromLauncher = origin === expected.origin && source === launcher;
      if (isFromLauncher && data?.type === expected.type && data.state === expected.state) resolve(data);
    };
    const watch = setInterval(() => {
      if (launcher.closed) reject(new ProcuraError("user_cancelled", "The connection was cancelled."));
    }, POPUP_CHECK_MS);
    addEventListener("message", receive, { signal: done.signal });
    signal?.addEventListener("abort", () => reject(signal.reason), { signal: done.signal });
    done.signal.addEventListener("abort", () => clearInterval(watch));
  }).finally(() => done.abort());
}

/** @param {Session | null} session */
function signedIn(session) {
  if (!session) throw new ProcuraError("login_required", "Sign in first.");
  return session;
}

/** @param {Response} reply */
async function jsonOf(reply) {
  if (reply.ok) return reply.json();
  const { error, error_description } = await reply.json().catch(() => ({}));
  throw new ProcuraError(error ?? "server_error", error_description ?? `Procura answered ${reply.status}.`);
}

/** @param {string} token */
function claimsOf(token) {
  const payload = atob(token.split(".")[1].replaceAll("-", "+").replaceAll("_", "/"));
  return JSON.parse(new TextDecoder().decode(Uint8Array.from(payload, (byte) => byte.charCodeAt(0))));
}

/** @param {Record<string, string | undefined>} fields */
function form(fields) {
  return new URLSearchParams(Object.entries(fields).flatMap(([name, value]) => (value ? [[name, value]] : [])));
}

function random() {
  return base64url(crypto.getRandomValues(new Uint8Array(32)));
}

/** @param {Uint8Array} bytes */
function base64url(bytes) {
  return btoa(String.fromCharCode(...bytes)).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}
