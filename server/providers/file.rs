//! The format of a provider file. `docs/provider-files.md` explains each key.

use std::collections::BTreeMap;

use procura_proxy::{Policy, Rules, Signal};
use regex::Regex;
use serde::{Deserialize, Deserializer};

use super::oidc::Issuer;
use super::template::{Template, Values};
use crate::error::Error;
use crate::scopes::Scopes;

const MAX_VALUE_CHARS: usize = 500;

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Provider {
    pub key: String,
    pub name: String,
    #[serde(default)]
    pub description: String,
    pub register_url: Option<String>,
    #[serde(default)]
    pub default_scopes: Scopes,
    #[serde(default = "yes")]
    pub mask_responses: bool,
    #[serde(default)]
    pub(super) allow: Rules,
    #[serde(default)]
    pub(super) never: Rules,
    #[serde(default)]
    pub(super) batch: Rules,
    #[serde(default)]
    pub(super) ignore_case: bool,
    #[serde(default)]
    pub(super) method_overrides: Vec<String>,
    #[serde(default)]
    pub(super) credential_params: Vec<String>,
    #[serde(default)]
    pub(super) scope_prefix: String,
    #[serde(default)]
    pub rejected: Vec<Signal>,
    pub oauth: Option<OAuth>,
    pub api_key: Option<ApiKey>,
    #[serde(default)]
    pub(super) inject: Inject,
    #[serde(default)]
    pub(super) headers: BTreeMap<String, Template>,
    #[serde(default)]
    pub identity: Identity,
    #[serde(default)]
    pub(super) revoke: Vec<RequestSpec>,
    #[serde(default)]
    pub values: BTreeMap<String, ValueSpec>,
    #[serde(default)]
    pub(super) api: Vec<Api>,
    #[serde(default)]
    pub scopes: BTreeMap<String, Scope>,
    #[serde(default)]
    pub capabilities: BTreeMap<String, Capability>,

    /// The rules above, in the form that the proxy takes.
    #[serde(skip)]
    pub policy: Policy,
    /// Made from a custom connector, not read from a file.
    #[serde(skip)]
    pub is_custom: bool,
    /// Set for a custom connector to an OpenID provider, whose ID token says who connected.
    #[serde(skip)]
    pub(super) openid: Option<Issuer>,
}

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct OAuth {
    pub authorize_url: Template,
    pub token_url: Template,
    pub(super) refresh_url: Option<Template>,
    pub(super) pkce: bool,
    pub(super) client_auth: ClientAuth,
    pub(super) encoding: Encoding,
    pub(super) scope_separator: String,
    pub(super) scope_param: String,
    pub(super) client_id_param: String,
    pub(super) authorize_params: BTreeMap<String, String>,
    pub(super) token_params: BTreeMap<String, String>,
    pub(super) extra_scopes: Scopes,
    pub(super) token_root: String,
    pub(super) default_lifetime: Option<u32>,
    pub keep_alive_days: u16,
    pub(super) one_token_per_account: bool,
    pub issuer: Option<String>,
    pub(super) transient: Vec<Signal>,
    pub(super) misconfigured: Vec<Signal>,
    pub(super) dead: Vec<Signal>,
}

impl Default for OAuth {
    fn default() -> Self {
        Self {
            authorize_url: Template::default(),
            token_url: Template::default(),
            refresh_url: None,
            pkce: true,
            client_auth: ClientAuth::Body,
            encoding: Encoding::Form,
            scope_separator: " ".to_owned(),
            scope_param: "scope".to_owned(),
            client_id_param: "client_id".to_owned(),
            authorize_params: BTreeMap::new(),
            token_params: BTreeMap::new(),
            extra_scopes: Scopes::default(),
            token_root: String::new(),
            default_lifetime: None,
            keep_alive_days: 14,
            one_token_per_account: false,
            issuer: None,
            transient: Vec::new(),
            misconfigured: Vec::new(),
            dead: Vec::new(),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum ClientAuth {
    Body,
    Basic,
}

#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Encoding {
    #[default]
    Form,
    Json,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ApiKey {
    pub label: String,
    pub pattern: Option<Pattern>,
}

#[derive(Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Inject {
    pub header: String,
    pub value: Template,
    pub basic: Option<Template>,
}

impl Default for Inject {
    fn default() -> Self {
        Self { header: "Authorization".to_owned(), value: "Bearer {token}".into(), basic: None }
    }
}

/// A call that Procura makes for itself.
#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct RequestSpec {
    pub url: Template,
    pub method: Option<String>,
    pub auth: RequestAuth,
    pub encoding: Encoding,
    pub params: BTreeMap<String, Template>,
}

#[derive(Debug, Clone, Copy, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum RequestAuth {
    #[default]
    Token,
    Basic,
    None,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Identity {
    pub(super) url: Option<Template>,
    pub(super) method: Option<String>,
    pub(super) auth: RequestAuth,
    pub(super) encoding: Encoding,
    pub(super) params: BTreeMap<String, Template>,
    #[serde(deserialize_with = "one_or_more")]
    pub(super) id: Vec<String>,
    #[serde(deserialize_with = "one_or_more")]
    pub(super) email: Vec<String>,
    #[serde(deserialize_with = "one_or_more")]
    pub(super) name: Vec<String>,
    pub scopes: Scopes,
}

impl Identity {
    pub(super) fn request(&self) -> Option<RequestSpec> {
        let method = self.method.clone().or_else(|| Some("GET".to_owned()));
        Some(RequestSpec {
            url: self.url.clone()?,
            method,
            auth: self.auth,
            encoding: self.encoding,
            params: self.params.clone(),
        })
    }
}

/// A value that differs by connector or by connection.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ValueSpec {
    pub from: Source,
    pub(super) at: Option<String>,
    pattern: Pattern,
    pub label: Option<String>,
    pub default: Option<String>,
}

impl ValueSpec {
    /// The given value or the default, if it fits the pattern. Host names may be typed in any letter case.
    pub fn accept(&self, given: Option<&str>) -> Option<String> {
        let value = given.map(str::trim).filter(|value| !value.is_empty()).or(self.default.as_deref())?;
        [value.to_owned(), value.to_lowercase()]
            .into_iter()
            .find(|value| value.len() <= MAX_VALUE_CHARS && self.pattern.matches(value))
    }
}

impl Provider {
    /// Whether a new consent replaces, or adds to, the one token that the provider keeps for an account.
    pub fn keeps_one_token(&self) -> bool {
        self.oauth.as_ref().is_some_and(|oauth| oauth.one_token_per_account)
    }

    pub fn values_from(&self, source: Source) -> impl Iterator<Item = (&String, &ValueSpec)> {
        self.values.iter().filter(move |(_, spec)| spec.from == source)
    }

    /// The values that an admin or a user typed, each checked against its pattern.
    pub fn accept_values<'a>(&self, source: Source, typed: impl Fn(&str) -> Option<&'a str>) -> Result<Values, Error> {
        let accept = |(name, spec): (&String, &ValueSpec)| {
            let wrong = || {
                Error::invalid(
                    format!("values.{name}"),
                    format!("{} is missing, or is not in the right form.", spec.label.as_ref().unwrap_or(name)),
                )
            };
            Ok((name.clone(), spec.accept(typed(name)).ok_or_else(wrong)?))
        };
        self.values_from(source).map(accept).collect()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Source {
    Connector,
    User,
    Token,
    Callback,
}

/// A regular expression that must match the whole of a value.
#[derive(Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct Pattern(Regex);

impl Pattern {
    pub fn matches(&self, value: &str) -> bool {
        self.0.is_match(value)
    }
}

impl TryFrom<String> for Pattern {
    type Error = &'static str;

    fn try_from(pattern: String) -> Result<Self, Self::Error> {
        let anchored = Regex::new(&pattern).and_then(|_| Regex::new(&format!("^(?:{pattern})$")));
        anchored.map(Self).map_err(|_| "it is not a regular expression")
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Api {
    pub prefix: String,
    pub url: Template,
}

#[derive(Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Scope {
    pub description: String,
    pub(super) allow: Rules,
    pub(super) except: Rules,
    pub(super) implies: Scopes,
    pub(super) aliases: Vec<String>,
    pub(super) sent_as: Option<String>,
    pub(super) unrestricted: bool,
    pub(super) widened_by: Scopes,
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Capability {
    pub name: String,
    #[serde(default)]
    pub description: String,
    #[serde(default)]
    pub scopes: Scopes,
    #[serde(default)]
    pub operations: Vec<String>,
    pub integration_type: Option<String>,
}

fn yes() -> bool {
    true
}

fn one_or_more<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected a JSON pointer or a list of them")]
    enum Pointers {
        One(String),
        More(Vec<String>),
    }
    Ok(match Pointers::deserialize(deserializer)? {
        Pointers::One(pointer) => vec![pointer],
        Pointers::More(pointers) => pointers,
    })
}
