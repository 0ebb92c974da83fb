-- Times are milliseconds since 1970. A column marked "sealed" holds vault ciphertext; a "hash" is SHA-256.

CREATE TABLE vault_keys (
    id         TEXT PRIMARY KEY NOT NULL,
    generation BIGINT NOT NULL UNIQUE,
    canary     TEXT NOT NULL, -- sealed with this key
    handover   TEXT,          -- this key, sealed with the one before it, until that one is retired
    created_at BIGINT NOT NULL
);

CREATE TABLE feed_head (
    id       BIGINT PRIMARY KEY NOT NULL,
    position BIGINT NOT NULL
);
INSERT INTO feed_head VALUES (1, 0);

CREATE TABLE changes (
    position   BIGINT PRIMARY KEY NOT NULL,
    subjects   TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX changes_expiry ON changes (expires_at);

CREATE TABLE budgets (
    id         TEXT PRIMARY KEY NOT NULL,
    expires_at BIGINT NOT NULL -- when the budget is whole again
);
CREATE INDEX budgets_expiry ON budgets (expires_at);

-- Accounts

CREATE TABLE users (
    id             TEXT PRIMARY KEY NOT NULL,
    email          TEXT NOT NULL UNIQUE,
    email_verified BOOLEAN NOT NULL,
    name           TEXT,
    picture        TEXT,
    password_hash  TEXT,
    totp_secret    TEXT, -- sealed
    totp_last_step BIGINT NOT NULL,
    is_admin       BOOLEAN NOT NULL,
    is_active      BOOLEAN NOT NULL,
    created_at     BIGINT NOT NULL,
    updated_at     BIGINT NOT NULL
);
CREATE INDEX users_search ON users (email, name, id);
CREATE INDEX users_admins ON users (is_admin, is_active);

CREATE TABLE user_groups (
    name TEXT PRIMARY KEY NOT NULL
);
INSERT INTO user_groups VALUES ('everyone');

CREATE TABLE memberships (
    user_id        TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
    group_name     TEXT NOT NULL REFERENCES user_groups ON DELETE CASCADE,
    from_directory BOOLEAN NOT NULL,
    PRIMARY KEY (user_id, group_name)
);
CREATE INDEX memberships_group ON memberships (group_name);

CREATE TABLE logins (
    id         TEXT PRIMARY KEY NOT NULL,
    hash       TEXT NOT NULL UNIQUE,
    user_id    TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
    amr        TEXT NOT NULL,
    auth_time  BIGINT NOT NULL,
    user_agent TEXT NOT NULL,
    address    TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX logins_user ON logins (user_id);
CREATE INDEX logins_expiry ON logins (expires_at);

CREATE TABLE tickets (
    hash       TEXT PRIMARY KEY NOT NULL,
    purpose    TEXT NOT NULL,
    user_id    TEXT REFERENCES users ON DELETE CASCADE,
    payload    TEXT NOT NULL, -- sealed
    expires_at BIGINT NOT NULL
);
CREATE INDEX tickets_user ON tickets (user_id);
CREATE INDEX tickets_expiry ON tickets (expires_at);

CREATE TABLE identities (
    issuer     TEXT NOT NULL,
    subject    TEXT NOT NULL,
    user_id    TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
    created_at BIGINT NOT NULL,
    PRIMARY KEY (issuer, subject)
);
CREATE INDEX identities_user ON identities (user_id);

CREATE TABLE passkeys (
    id           TEXT PRIMARY KEY NOT NULL,
    user_id      TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
    name         TEXT NOT NULL,
    passkey      TEXT NOT NULL,
    created_at   BIGINT NOT NULL,
    last_used_at BIGINT
);
CREATE INDEX passkeys_user ON passkeys (user_id);

CREATE TABLE recovery_codes (
    user_id TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
    hash    TEXT NOT NULL,
    PRIMARY KEY (user_id, hash)
);

CREATE TABLE known_browsers (
    user_id    TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
    hash       TEXT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (user_id, hash)
);
CREATE INDEX known_browsers_expiry ON known_browsers (expires_at);

-- The authorization server

CREATE TABLE signing_keys (
    id          TEXT PRIMARY KEY NOT NULL,
    algorithm   TEXT NOT NULL,
    private_key TEXT NOT NULL, -- sealed
    signs_from  BIGINT NOT NULL
);

CREATE TABLE apps (
    id             TEXT PRIMARY KEY NOT NULL,
    name           TEXT NOT NULL,
    is_public      BOOLEAN NOT NULL,
    is_active      BOOLEAN NOT NULL,
    settings       TEXT NOT NULL,
    webhook_url    TEXT,
    webhook_secret TEXT, -- sealed
    created_at     BIGINT NOT NULL,
    updated_at     BIGINT NOT NULL
);
INSERT INTO apps VALUES ('procura-cli', 'Procura command line', TRUE, TRUE,
    '{"scopes":["apps:read","apps:write"],"grant_types":["device_code","refresh_token"]}', NULL, NULL, 0, 0);
INSERT INTO apps VALUES ('procura-ci', 'Procura command line in CI', TRUE, TRUE,
    '{"scopes":["apps:read","apps:write"],"grant_types":["device_code","refresh_token"],"rotate_refresh_tokens":false}',
    NULL, NULL, 0, 0);

CREATE TABLE app_secrets (
    id         TEXT PRIMARY KEY NOT NULL,
    app_id     TEXT NOT NULL REFERENCES apps ON DELETE CASCADE,
    hash       TEXT NOT NULL,
    hint       TEXT NOT NULL,
    created_at BIGINT NOT NULL
);
CREATE INDEX app_secrets_app ON app_secrets (app_id);

CREATE TABLE app_owners (
    app_id  TEXT NOT NULL REFERENCES apps ON DELETE CASCADE,
    user_id TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
    PRIMARY KEY (app_id, user_id)
);
CREATE INDEX app_owners_user ON app_owners (user_id);

CREATE TABLE consents (
    user_id    TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
    app_id     TEXT NOT NULL REFERENCES apps ON DELETE CASCADE,
    scopes     TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    PRIMARY KEY (user_id, app_id)
);
CREATE INDEX consents_app ON consents (app_id);

CREATE TABLE login_apps (
    login_id TEXT NOT NULL REFERENCES logins ON DELETE CASCADE,
    app_id   TEXT NOT NULL REFERENCES apps ON DELETE CASCADE,
    PRIMARY KEY (login_id, app_id)
);
CREATE INDEX login_apps_app ON login_apps (app_id);

CREATE TABLE families (
    id         TEXT PRIMARY KEY NOT NULL,
    user_id    TEXT NOT NULL,
    app_id     TEXT NOT NULL,
    login_id   TEXT NOT NULL,
    scopes     TEXT NOT NULL,
    resources  TEXT NOT NULL,
    amr        TEXT NOT NULL,
    auth_time  BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    FOREIGN KEY (user_id, app_id) REFERENCES consents ON DELETE CASCADE
);
CREATE INDEX families_consent ON families (user_id, app_id);
CREATE INDEX families_expiry ON families (expires_at);

CREATE TABLE codes (
    hash           TEXT PRIMARY KEY NOT NULL,
    family_id      TEXT NOT NULL REFERENCES families ON DELETE CASCADE,
    redirect_uri   TEXT NOT NULL,
    names_redirect BOOLEAN NOT NULL,
    nonce          TEXT,
    challenge      TEXT,
    is_spent       BOOLEAN NOT NULL,
    created_at     BIGINT NOT NULL,
    expires_at     BIGINT NOT NULL
);
CREATE INDEX codes_family ON codes (family_id);
CREATE INDEX codes_expiry ON codes (expires_at);

CREATE TABLE refresh_tokens (
    hash       TEXT PRIMARY KEY NOT NULL,
    family_id  TEXT NOT NULL REFERENCES families ON DELETE CASCADE,
    spent_at   BIGINT,
    created_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX refresh_tokens_family ON refresh_tokens (family_id);
CREATE INDEX refresh_tokens_expiry ON refresh_tokens (expires_at);

CREATE TABLE device_codes (
    hash           TEXT PRIMARY KEY NOT NULL,
    user_code_hash TEXT NOT NULL UNIQUE,
    app_id         TEXT NOT NULL REFERENCES apps ON DELETE CASCADE,
    scopes         TEXT NOT NULL,
    resources      TEXT NOT NULL,
    is_decided     BOOLEAN NOT NULL,
    family_id      TEXT, -- set once the user has allowed it
    pace_seconds   BIGINT NOT NULL,
    polled_at      BIGINT,
    created_at     BIGINT NOT NULL,
    expires_at     BIGINT NOT NULL
);
CREATE INDEX device_codes_expiry ON device_codes (expires_at);

-- Revoked access tokens and used client assertions, kept until they would have expired.
CREATE TABLE spent_ids (
    hash       TEXT PRIMARY KEY NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX spent_ids_expiry ON spent_ids (expires_at);

-- The broker

CREATE TABLE connectors (
    id            INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL,
    key           TEXT NOT NULL UNIQUE,
    provider      TEXT,
    name          TEXT NOT NULL,
    client_id     TEXT NOT NULL,
    client_secret TEXT, -- sealed
    scopes        TEXT NOT NULL,
    settings      TEXT NOT NULL,
    is_active     BOOLEAN NOT NULL,
    fault         TEXT,
    created_at    BIGINT NOT NULL,
    updated_at    BIGINT NOT NULL
);

CREATE TABLE connector_access (
    connector_id BIGINT NOT NULL REFERENCES connectors ON DELETE CASCADE,
    group_name   TEXT NOT NULL REFERENCES user_groups ON DELETE CASCADE,
    PRIMARY KEY (connector_id, group_name)
);

CREATE TABLE provider_tokens (
    id              TEXT PRIMARY KEY NOT NULL,
    connector_id    BIGINT NOT NULL REFERENCES connectors ON DELETE CASCADE,
    account_id      TEXT,
    account_email   TEXT,
    account_name    TEXT,
    secrets         TEXT NOT NULL, -- sealed
    scopes          TEXT NOT NULL,
    scopes_reported BOOLEAN NOT NULL,
    is_refreshable  BOOLEAN NOT NULL,
    is_dead         BOOLEAN NOT NULL,
    version         BIGINT NOT NULL,
    issued_at       BIGINT NOT NULL,
    expires_at      BIGINT,
    keep_alive_at   BIGINT,
    leased_until    BIGINT,
    retry_at        BIGINT,
    failures        BIGINT NOT NULL,
    revoke_at       BIGINT -- set once no credential uses it
);
CREATE INDEX provider_tokens_account ON provider_tokens (connector_id, account_id);
CREATE INDEX provider_tokens_keep_alive ON provider_tokens (keep_alive_at) WHERE keep_alive_at IS NOT NULL;
CREATE INDEX provider_tokens_revocation ON provider_tokens (revoke_at) WHERE revoke_at IS NOT NULL;

CREATE TABLE credentials (
    id               TEXT PRIMARY KEY NOT NULL,
    user_id          TEXT NOT NULL REFERENCES users,
    connector_id     BIGINT NOT NULL REFERENCES connectors,
    token_id         TEXT NOT NULL REFERENCES provider_tokens,
    label            TEXT,
    app_id           TEXT REFERENCES apps, -- these two are set on an app's own connector, and the label is not
    integration_type TEXT,
    requested_scopes TEXT NOT NULL,
    accepted_scopes  TEXT NOT NULL, -- the token's, when the user last connected it
    is_enabled       BOOLEAN NOT NULL,
    connected_at     BIGINT NOT NULL,
    UNIQUE (user_id, connector_id, label),
    UNIQUE (app_id, integration_type)
);
CREATE INDEX credentials_connector ON credentials (connector_id);
CREATE INDEX credentials_token ON credentials (token_id);

CREATE TABLE grants (
    credential_id TEXT NOT NULL REFERENCES credentials ON DELETE CASCADE,
    app_id        TEXT NOT NULL,
    user_id       TEXT NOT NULL,
    scopes        TEXT NOT NULL,
    disclosed     TEXT NOT NULL, -- wider scopes of the token that the user was told this grant can reach
    created_at    BIGINT NOT NULL,
    expires_at    BIGINT,
    PRIMARY KEY (credential_id, app_id),
    FOREIGN KEY (user_id, app_id) REFERENCES consents ON DELETE CASCADE
);
CREATE INDEX grants_consent ON grants (user_id, app_id);
CREATE INDEX grants_expiry ON grants (expires_at) WHERE expires_at IS NOT NULL;

CREATE TABLE connect_flows (
    id            TEXT PRIMARY KEY NOT NULL,
    connector_id  BIGINT NOT NULL REFERENCES connectors ON DELETE CASCADE,
    purpose       TEXT NOT NULL,
    scopes        TEXT NOT NULL,
    user_id       TEXT REFERENCES users ON DELETE CASCADE,
    login_id      TEXT,
    launcher_hash TEXT UNIQUE,
    state_hash    TEXT UNIQUE,
    trip          TEXT, -- sealed
    has_left      BOOLEAN NOT NULL,
    outcome       TEXT,
    created_at    BIGINT NOT NULL,
    expires_at    BIGINT NOT NULL
);
CREATE INDEX connect_flows_user ON connect_flows (user_id);
CREATE INDEX connect_flows_expiry ON connect_flows (expires_at);

-- Events. These outlive what they name, so they have no foreign keys to it.

CREATE TABLE audit_events (
    id      INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL,
    at      BIGINT NOT NULL,
    kind    TEXT NOT NULL,
    user_id TEXT,
    app_id  TEXT,
    subject TEXT NOT NULL,
    address TEXT,
    detail  TEXT NOT NULL
);
CREATE INDEX audit_events_time ON audit_events (at);
CREATE INDEX audit_events_kind ON audit_events (kind, id);
CREATE INDEX audit_events_user ON audit_events (user_id, id) WHERE user_id IS NOT NULL;
CREATE INDEX audit_events_app ON audit_events (app_id, id) WHERE app_id IS NOT NULL;

CREATE TABLE proxy_calls (
    id             INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL,
    at             BIGINT NOT NULL,
    app_id         TEXT NOT NULL,
    user_id        TEXT,
    credential_id  TEXT,
    method         TEXT NOT NULL,
    path           TEXT NOT NULL,
    status         BIGINT NOT NULL,
    error          TEXT,
    duration_ms    BIGINT NOT NULL,
    request_bytes  BIGINT NOT NULL,
    response_bytes BIGINT NOT NULL
);
-- By user within each volume of 65,536 calls. By user alone, every batch would rewrite a page for each user in it.
CREATE INDEX proxy_calls_user ON proxy_calls ((id / 65536), user_id, id);
CREATE INDEX proxy_calls_app ON proxy_calls (app_id, id);
CREATE INDEX proxy_calls_failed ON proxy_calls (id) WHERE status >= 400 OR error IS NOT NULL;

-- Besides a row for each credential, a day has totals, with * for the credential or for both it and the app.
CREATE TABLE daily_usage (
    day           BIGINT NOT NULL,
    app_id        TEXT NOT NULL,
    credential_id TEXT NOT NULL,
    calls         BIGINT NOT NULL,
    errors        BIGINT NOT NULL,
    last_call_at  BIGINT NOT NULL,
    PRIMARY KEY (app_id, credential_id, day)
);

CREATE TABLE deliveries (
    id              TEXT PRIMARY KEY NOT NULL,
    app_id          TEXT NOT NULL REFERENCES apps ON DELETE CASCADE,
    kind            TEXT NOT NULL,
    url             TEXT, -- none for a webhook, which goes to the app's URL of the moment
    body            TEXT NOT NULL, -- sealed
    attempts        BIGINT NOT NULL,
    next_attempt_at BIGINT,
    give_up_at      BIGINT NOT NULL,
    delivered_at    BIGINT,
    last_result     TEXT,
    created_at      BIGINT NOT NULL,
    expires_at      BIGINT NOT NULL
);
CREATE INDEX deliveries_app ON deliveries (app_id, created_at);
CREATE INDEX deliveries_due ON deliveries (next_attempt_at) WHERE next_attempt_at IS NOT NULL;
CREATE INDEX deliveries_expiry ON deliveries (expires_at);
