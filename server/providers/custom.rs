//! A provider made from endpoints that an admin typed or discovered.

use std::collections::BTreeMap;

use procura_proxy::Rules;
use serde::{Deserialize, Serialize};
use url::Url;

use super::file::{Api, ClientAuth, Identity, OAuth, Provider, RequestAuth, RequestSpec};
use super::oidc::Issuer;
use crate::scopes::Scopes;

/// An authorization server's endpoints, by the names of RFC 8414.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Endpoints {
    pub authorization_endpoint: String,
    pub token_endpoint: String,
    pub issuer: Option<String>,
    pub jwks_uri: Option<String>,
    pub userinfo_endpoint: Option<String>,
    pub revocation_endpoint: Option<String>,
    pub token_endpoint_auth_methods_supported: Option<Vec<String>>,
    pub scopes_supported: Option<Vec<String>>,
}

impl Endpoints {
    fn openid(&self) -> Option<Issuer> {
        Some(Issuer { url: self.issuer.clone()?, jwks_uri: self.jwks_uri.clone()? })
    }

    /// What a connector may ask for when the admin names nothing.
    pub fn usual_scopes(&self) -> Scopes {
        let is_offered = |scope: &&str| self.scopes_supported.iter().flatten().any(|offered| offered == scope);
        ["openid", "profile", "email", "offline_access"].into_iter().filter(is_offered).collect()
    }

    fn client_auth(&self) -> ClientAuth {
        match &self.token_endpoint_auth_methods_supported {
            Some(methods) if methods.iter().any(|method| method == "client_secret_basic") => ClientAuth::Basic,
            // RFC 8414 §2: metadata that names no method means Basic.
            None if self.issuer.is_some() => ClientAuth::Basic,
            _ => ClientAuth::Body,
        }
    }

    fn revocation(&self) -> Option<RequestSpec> {
        let (auth, names): (_, &[&str]) = match self.client_auth() {
            ClientAuth::Basic => (RequestAuth::Basic, &["token"]),
            ClientAuth::Body => (RequestAuth::None, &["token", "client_id", "client_secret"]),
        };
        let params = names.iter().map(|name| ((*name).to_owned(), format!("{{{name}}}").as_str().into())).collect();
        Some(RequestSpec { url: self.revocation_endpoint.as_deref()?.into(), auth, params, ..RequestSpec::default() })
    }

    /// Rules for those of these endpoints that lie under the API's base, so that the proxy never reaches them.
    fn below(&self, base: &str) -> Rules {
        let normal = |url: &str| {
            Url::parse(url).ok().map(|url| url.origin().ascii_serialization() + url.path().trim_end_matches('/'))
        };
        let endpoints =
            [&self.authorization_endpoint, &self.token_endpoint].into_iter().chain(&self.revocation_endpoint);
        let rule = |url: &String| {
            Some(format!("{}/**", normal(url)?.strip_prefix(&normal(base)?).filter(|path| path.starts_with('/'))?))
        };
        Rules::parse(endpoints.filter_map(rule).collect::<Vec<_>>().iter().map(String::as_str)).unwrap_or_default()
    }
}

impl Provider {
    pub fn custom(name: &str, endpoints: &Endpoints, api_base_url: Option<&str>, scopes: &Scopes) -> Self {
        let openid = endpoints.openid();
        let when_openid = |names: &[&str]| -> Scopes {
            names.iter().filter(|name| openid.is_some() && (**name == "openid" || scopes.contains(name))).collect()
        };
        let extra_scopes = when_openid(&["offline_access"]);
        // OpenID Connect Core §11: offline access is ignored without this prompt.
        let authorize_params: BTreeMap<_, _> =
            extra_scopes.iter().map(|_| ("prompt".to_owned(), "consent".to_owned())).collect();
        let pointer = |path: &str| {
            if openid.is_some() || endpoints.userinfo_endpoint.is_some() { vec![path.to_owned()] } else { Vec::new() }
        };
        let provider = Self {
            name: name.to_owned(),
            default_scopes: scopes.clone(),
            mask_responses: true,
            allow: Rules::parse(scopes.is_empty().then_some("/**")).unwrap_or_default(),
            never: api_base_url.map(|base| endpoints.below(base)).unwrap_or_default(),
            oauth: Some(OAuth {
                authorize_url: endpoints.authorization_endpoint.as_str().into(),
                token_url: endpoints.token_endpoint.as_str().into(),
                client_auth: endpoints.client_auth(),
                issuer: endpoints.issuer.clone(),
                authorize_params,
                extra_scopes,
                ..OAuth::default()
            }),
            identity: Identity {
                url: endpoints.userinfo_endpoint.as_deref().map(Into::into),
                id: pointer("/sub"),
                email: pointer("/email"),
                name: pointer("/name"),
                scopes: when_openid(&["openid", "email"]),
                ..Identity::default()
            },
            revoke: endpoints.revocation().into_iter().collect(),
            api: api_base_url.map(|url| Api { prefix: "/".to_owned(), url: url.into() }).into_iter().collect(),
            is_custom: true,
            openid,
            ..Self::default()
        };
        provider.with_policy()
    }
}
