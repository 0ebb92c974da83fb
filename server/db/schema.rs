//! The tables, as diesel sees them. The migrations say what the columns mean.

diesel::table! {
    vault_keys (id) {
        id -> Text,
        generation -> BigInt,
        canary -> Text,
        handover -> Nullable<Text>,
        created_at -> BigInt,
    }
}

diesel::table! {
    feed_head (id) {
        id -> BigInt,
        position -> BigInt,
    }
}

diesel::table! {
    changes (position) {
        position -> BigInt,
        subjects -> Text,
        expires_at -> BigInt,
    }
}

diesel::table! {
    budgets (id) {
        id -> Text,
        expires_at -> BigInt,
    }
}

diesel::table! {
    users (id) {
        id -> Text,
        email -> Text,
        email_verified -> Bool,
        name -> Nullable<Text>,
        picture -> Nullable<Text>,
        password_hash -> Nullable<Text>,
        totp_secret -> Nullable<Text>,
        totp_last_step -> BigInt,
        is_admin -> Bool,
        is_active -> Bool,
        created_at -> BigInt,
        updated_at -> BigInt,
    }
}

diesel::table! {
    user_groups (name) {
        name -> Text,
    }
}

diesel::table! {
    memberships (user_id, group_name) {
        user_id -> Text,
        group_name -> Text,
        from_directory -> Bool,
    }
}

diesel::table! {
    logins (id) {
        id -> Text,
        hash -> Text,
        user_id -> Text,
        amr -> Text,
        auth_time -> BigInt,
        user_agent -> Text,
        address -> Text,
        expires_at -> BigInt,
    }
}

diesel::table! {
    tickets (hash) {
        hash -> Text,
        purpose -> Text,
        user_id -> Nullable<Text>,
        payload -> Text,
        expires_at -> BigInt,
    }
}

diesel::table! {
    identities (issuer, subject) {
        issuer -> Text,
        subject -> Text,
        user_id -> Text,
        created_at -> BigInt,
    }
}

diesel::table! {
    passkeys (id) {
        id -> Text,
        user_id -> Text,
        name -> Text,
        passkey -> Text,
        created_at -> BigInt,
        last_used_at -> Nullable<BigInt>,
    }
}

diesel::table! {
    recovery_codes (user_id, hash) {
        user_id -> Text,
        hash -> Text,
    }
}

diesel::table! {
    known_browsers (user_id, hash) {
        user_id -> Text,
        hash -> Text,
        expires_at -> BigInt,
    }
}

diesel::table! {
    signing_keys (id) {
        id -> Text,
        algorithm -> Text,
        private_key -> Text,
        signs_from -> BigInt,
    }
}

diesel::table! {
    apps (id) {
        id -> Text,
        name -> Text,
        is_public -> Bool,
        is_active -> Bool,
        settings -> Text,
        webhook_url -> Nullable<Text>,
        webhook_secret -> Nullable<Text>,
        created_at -> BigInt,
        updated_at -> BigInt,
    }
}

diesel::table! {
    app_secrets (id) {
        id -> Text,
        app_id -> Text,
        hash -> Text,
        hint -> Text,
        created_at -> BigInt,
    }
}

diesel::table! {
    app_owners (app_id, user_id) {
        app_id -> Text,
        user_id -> Text,
    }
}

diesel::table! {
    consents (user_id, app_id) {
        user_id -> Text,
        app_id -> Text,
        scopes -> Text,
        created_at -> BigInt,
    }
}

diesel::table! {
    login_apps (login_id, app_id) {
        login_id -> Text,
        app_id -> Text,
    }
}

diesel::table! {
    families (id) {
        id -> Text,
        user_id -> Text,
        app_id -> Text,
        login_id -> Text,
        scopes -> Text,
        resources -> Text,
        amr -> Text,
        auth_time -> BigInt,
        expires_at -> BigInt,
    }
}

diesel::table! {
    codes (hash) {
        hash -> Text,
        family_id -> Text,
        redirect_uri -> Text,
        names_redirect -> Bool,
        nonce -> Nullable<Text>,
        challenge -> Nullable<Text>,
        is_spent -> Bool,
        created_at -> BigInt,
        expires_at -> BigInt,
    }
}

diesel::table! {
    refresh_tokens (hash) {
        hash -> Text,
        family_id -> Text,
        spent_at -> Nullable<BigInt>,
        created_at -> BigInt,
        expires_at -> BigInt,
    }
}

diesel::table! {
    device_codes (hash) {
        hash -> Text,
        user_code_hash -> Text,
        app_id -> Text,
        scopes -> Text,
        resources -> Text,
        is_decided -> Bool,
        family_id -> Nullable<Text>,
        pace_seconds -> BigInt,
        polled_at -> Nullable<BigInt>,
        created_at -> BigInt,
        expires_at -> BigInt,
    }
}

diesel::table! {
    spent_ids (hash) {
        hash -> Text,
        expires_at -> BigInt,
    }
}

diesel::table! {
    connectors (id) {
        id -> BigInt,
        key -> Text,
        provider -> Nullable<Text>,
        name -> Text,
        client_id -> Text,
        client_secret -> Nullable<Text>,
        scopes -> Text,
        settings -> Text,
        is_active -> Bool,
        fault -> Nullable<Text>,
        created_at -> BigInt,
        updated_at -> BigInt,
    }
}

diesel::table! {
    connector_access (connector_id, group_name) {
        connector_id -> BigInt,
        group_name -> Text,
    }
}

diesel::table! {
    provider_tokens (id) {
        id -> Text,
        connector_id -> BigInt,
        account_id -> Nullable<Text>,
        account_email -> Nullable<Text>,
        account_name -> Nullable<Text>,
        secrets -> Text,
        scopes -> Text,
        scopes_reported -> Bool,
        is_refreshable -> Bool,
        is_dead -> Bool,
        version -> BigInt,
        issued_at -> BigInt,
        expires_at -> Nullable<BigInt>,
        keep_alive_at -> Nullable<BigInt>,
        leased_until -> Nullable<BigInt>,
        retry_at -> Nullable<BigInt>,
        failures -> BigInt,
        revoke_at -> Nullable<BigInt>,
    }
}

diesel::table! {
    credentials (id) {
        id -> Text,
        user_id -> Text,
        connector_id -> BigInt,
        token_id -> Text,
        label -> Nullable<Text>,
        app_id -> Nullable<Text>,
        integration_type -> Nullable<Text>,
        requested_scopes -> Text,
        accepted_scopes -> Text,
        is_enabled -> Bool,
        connected_at -> BigInt,
    }
}

diesel::table! {
    grants (credential_id, app_id) {
        credential_id -> Text,
        app_id -> Text,
        user_id -> Text,
        scopes -> Text,
        disclosed -> Text,
        created_at -> BigInt,
        expires_at -> Nullable<BigInt>,
    }
}

diesel::table! {
    connect_flows (id) {
        id -> Text,
        connector_id -> BigInt,
        purpose -> Text,
        scopes -> Text,
        user_id -> Nullable<Text>,
        login_id -> Nullable<Text>,
        launcher_hash -> Nullable<Text>,
        state_hash -> Nullable<Text>,
        trip -> Nullable<Text>,
        has_left -> Bool,
        outcome -> Nullable<Text>,
        created_at -> BigInt,
        expires_at -> BigInt,
    }
}

diesel::table! {
    audit_events (id) {
        id -> BigInt,
        at -> BigInt,
        kind -> Text,
        user_id -> Nullable<Text>,
        app_id -> Nullable<Text>,
        subject -> Text,
        address -> Nullable<Text>,
        detail -> Text,
    }
}

diesel::table! {
    proxy_calls (id) {
        id -> BigInt,
        at -> BigInt,
        app_id -> Text,
        user_id -> Nullable<Text>,
        credential_id -> Nullable<Text>,
        method -> Text,
        path -> Text,
        status -> BigInt,
        error -> Nullable<Text>,
        duration_ms -> BigInt,
        request_bytes -> BigInt,
        response_bytes -> BigInt,
    }
}

diesel::table! {
    daily_usage (app_id, credential_id, day) {
        day -> BigInt,
        app_id -> Text,
        credential_id -> Text,
        calls -> BigInt,
        errors -> BigInt,
        last_call_at -> BigInt,
    }
}

diesel::table! {
    deliveries (id) {
        id -> Text,
        app_id -> Text,
        kind -> Text,
        url -> Nullable<Text>,
        body -> Text,
        attempts -> BigInt,
        next_attempt_at -> Nullable<BigInt>,
        give_up_at -> BigInt,
        delivered_at -> Nullable<BigInt>,
        last_result -> Nullable<Text>,
        created_at -> BigInt,
        expires_at -> BigInt,
    }
}

diesel::joinable!(app_owners -> users (user_id));
diesel::joinable!(codes -> families (family_id));
diesel::joinable!(credentials -> provider_tokens (token_id));
diesel::joinable!(logins -> users (user_id));
diesel::joinable!(refresh_tokens -> families (family_id));

diesel::allow_tables_to_appear_in_same_query!(app_owners, apps, logins, memberships, users);
diesel::allow_tables_to_appear_in_same_query!(codes, families, refresh_tokens);
diesel::allow_tables_to_appear_in_same_query!(connectors, credentials, provider_tokens);
