//! Procura as a relying party: discovery, and the checks on another provider's ID token.

use std::time::{Duration, SystemTime};

use openidconnect::core::{CoreIdToken, CoreIdTokenVerifier, CoreJsonWebKeySet, CoreJwsSigningAlgorithm as Algorithm};
use openidconnect::{ClientId, IssuerUrl, JsonWebKeySetUrl, Nonce};
use serde_json::Value;

use super::Endpoints;
use crate::clock::Timestamp;
use crate::crypto::{ExposeSecret, Secret};
use crate::input;
use crate::outbound::Outbound;

const OPENID_PATH: &str = "/.well-known/openid-configuration";
const LEEWAY: Duration = Duration::from_mins(1);

/// Reads a discovery document, given its URL or its issuer's. The error says why not, in words for an admin.
pub async fn discover(outbound: &Outbound, url: &str) -> Result<Endpoints, String> {
    let url =
        if url.contains("/.well-known/") { url.to_owned() } else { [url.trim_end_matches('/'), OPENID_PATH].concat() };
    let reply =
        outbound.get(&url).await.map_err(|cause| format!("The discovery document could not be fetched: {cause}."))?;
    if !reply.status().is_success() {
        return Err(format!("The discovery URL answered with HTTP {}.", reply.status().as_u16()));
    }
    let found: Endpoints = serde_json::from_slice(reply.body())
        .map_err(|_| "The reply is not a discovery document with an authorization_endpoint and a token_endpoint.")?;
    let others = [&found.issuer, &found.jwks_uri, &found.userinfo_endpoint, &found.revocation_endpoint];
    for endpoint in
        [&found.authorization_endpoint, &found.token_endpoint].into_iter().chain(others.into_iter().flatten())
    {
        let is_url = matches!(input::web_url("", Some(endpoint)), Ok(Some(_)));
        is_url.then_some(()).ok_or("The discovery document names an endpoint that is not a web URL.")?;
    }
    // OpenID Connect Discovery §4.3: a document speaks only for the issuer at whose address it stands.
    let expected = url.split('?').next().and_then(|url| url.strip_suffix(OPENID_PATH));
    match (&found.issuer, expected) {
        (Some(issuer), Some(expected)) if issuer.trim_end_matches('/') != expected => Err(format!(
            "The document belongs to the issuer {issuer}. Use that issuer's own URL: for a service with tenants, \
             the tenant's."
        )),
        _ => Ok(found),
    }
}

#[derive(Debug, Clone)]
pub(super) struct Issuer {
    pub url: String,
    pub jwks_uri: String,
}

impl Issuer {
    /// The claims of an ID token whose signature, issuer, audience, expiry and nonce are right.
    pub async fn verify(
        &self,
        outbound: &Outbound,
        client_id: &str,
        id_token: &Secret,
        nonce: &str,
        now: Timestamp,
    ) -> Result<Value, String> {
        let jwks_uri = JsonWebKeySetUrl::new(self.jwks_uri.clone()).map_err(|cause| cause.to_string())?;
        let keys = CoreJsonWebKeySet::fetch_async(&jwks_uri, outbound)
            .await
            .map_err(|_| "the provider's keys could not be fetched")?;
        let issuer = IssuerUrl::new(self.url.clone()).map_err(|cause| cause.to_string())?;
        let algorithms = [
            Algorithm::RsaSsaPkcs1V15Sha256,
            Algorithm::RsaSsaPkcs1V15Sha384,
            Algorithm::RsaSsaPkcs1V15Sha512,
            Algorithm::RsaSsaPssSha256,
            Algorithm::EcdsaP256Sha256,
            Algorithm::EcdsaP384Sha384,
            Algorithm::EdDsa,
        ];
        let verifier = CoreIdTokenVerifier::new_public_client(ClientId::new(client_id.to_owned()), issuer, keys)
            .set_allowed_algs(algorithms)
            .set_time_fn(move || (SystemTime::UNIX_EPOCH + (now - LEEWAY).since(Timestamp::EPOCH)).into());
        let token: CoreIdToken = id_token.expose_secret().parse().map_err(|_| "the ID token is malformed")?;
        token
            .claims(&verifier, &Nonce::new(nonce.to_owned()))
            .map_err(|cause| format!("the ID token was refused: {cause}"))?;
        jsonwebtoken::dangerous::insecure_decode_claims(id_token.expose_secret())
            .map_err(|_| "the ID token is malformed".to_owned())
    }
}
