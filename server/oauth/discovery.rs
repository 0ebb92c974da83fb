//! The metadata document (OpenID Connect Discovery and RFC 8414). Members whose defaults would mislead are stated.

use serde_json::{Value, json};
use strum::IntoEnumIterator;

use super::apps::GrantType;
use super::client_auth::ASSERTION_ALGORITHMS;
use super::keys::Algorithm;
use super::scope;
use crate::config::PublicUrl;

pub fn document(url: &PublicUrl) -> Value {
    let confidential = ["client_secret_basic", "client_secret_post", "private_key_jwt"];
    let any = [confidential.as_slice(), &["none"]].concat();
    json!({
        "issuer": url.as_str(),
        "authorization_endpoint": url.join("/oauth/authorize"),
        "token_endpoint": url.join("/oauth/token"),
        "userinfo_endpoint": url.join("/oauth/userinfo"),
        "revocation_endpoint": url.join("/oauth/revoke"),
        "introspection_endpoint": url.join("/oauth/introspect"),
        "device_authorization_endpoint": url.join("/oauth/device/code"),
        "end_session_endpoint": url.join("/oauth/logout"),
        "jwks_uri": url.join("/.well-known/jwks.json"),
        "scopes_supported": scope::ALL.map(|(name, ..)| name),
        "response_types_supported": ["code"],
        "response_modes_supported": ["query", "form_post"],
        "grant_types_supported": GrantType::iter().map(GrantType::wire_name).collect::<Vec<_>>(),
        "code_challenge_methods_supported": ["S256"],
        "prompt_values_supported": ["none", "login", "consent", "select_account"],
        "subject_types_supported": ["public"],
        "id_token_signing_alg_values_supported": Algorithm::iter().collect::<Vec<_>>(),
        "token_endpoint_auth_methods_supported": any,
        "token_endpoint_auth_signing_alg_values_supported": ASSERTION_ALGORITHMS,
        "revocation_endpoint_auth_methods_supported": any,
        "revocation_endpoint_auth_signing_alg_values_supported": ASSERTION_ALGORITHMS,
        "introspection_endpoint_auth_methods_supported": confidential,
        "introspection_endpoint_auth_signing_alg_values_supported": ASSERTION_ALGORITHMS,
        "claims_supported": [
            "iss", "sub", "aud", "iat", "exp", "auth_time", "nonce", "amr", "sid", "at_hash",
            "name", "picture", "updated_at", "email", "email_verified", "groups", "integrations",
        ],
        "claims_parameter_supported": false,
        "request_parameter_supported": false,
        "request_uri_parameter_supported": false,
        "authorization_response_iss_parameter_supported": true,
        "backchannel_logout_supported": true,
        "backchannel_logout_session_supported": true,
    })
}
