//! The settings and their defaults. `docs/configuration.md` explains each.

mod load;
pub mod text;
mod values;

use std::net::SocketAddr;
use std::num::{NonZeroU32, NonZeroUsize};
use std::path::PathBuf;
use std::time::Duration;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};
use url::Url;

pub use self::load::ConfigError;
pub use self::values::{Hidden, PublicUrl, Rate, with_query};
use self::values::{colour, duration, list, networks};
use crate::clock::days;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct Config {
    pub listen: SocketAddr,
    pub public_url: Option<PublicUrl>,
    pub data_dir: PathBuf,
    pub database_url: Option<Hidden>,
    pub database_pool: Option<NonZeroU32>,
    pub master_key: Option<Hidden>,
    pub providers_dir: Option<PathBuf>,
    pub workers: Option<NonZeroUsize>,
    #[serde(deserialize_with = "networks")]
    pub trusted_proxies: Vec<IpNet>,
    #[serde(deserialize_with = "duration")]
    pub shutdown_timeout: Duration,
    pub accounts: Accounts,
    pub apps: Apps,
    pub audit: Audit,
    pub brand: Brand,
    pub connect: Connect,
    pub limits: Limits,
    pub log: Log,
    pub metrics: Metrics,
    pub outbound: Outbound,
    pub signing: Signing,
    pub smtp: Smtp,
    pub sso: Sso,
    pub tls: Tls,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            listen: SocketAddr::from(([127, 0, 0, 1], 8080)),
            public_url: None,
            data_dir: PathBuf::from("./procura-data"),
            database_url: None,
            database_pool: None,
            master_key: None,
            providers_dir: None,
            workers: None,
            trusted_proxies: Vec::new(),
            shutdown_timeout: Duration::from_secs(30),
            accounts: Accounts::default(),
            apps: Apps::default(),
            audit: Audit::default(),
            brand: Brand::default(),
            connect: Connect::default(),
            limits: Limits::default(),
            log: Log::default(),
            metrics: Metrics::default(),
            outbound: Outbound::default(),
            signing: Signing::default(),
            smtp: Smtp::default(),
            sso: Sso::default(),
            tls: Tls::default(),
        }
    }
}

impl Config {
    pub fn public_url(&self) -> Result<PublicUrl, ConfigError> {
        let scheme = if self.tls.certificate.is_some() { "https" } else { "http" };
        let local = || format!("{scheme}://localhost:{}", self.listen.port()).try_into();
        self.public_url.clone().map_or_else(local, Ok).map_err(|cause| ConfigError::setting("public_url", cause))
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct Accounts {
    pub passwords: bool,
    pub sign_up: bool,
    pub second_factor: SecondFactor,
    #[serde(deserialize_with = "duration")]
    pub login_lifetime: Duration,
}

impl Default for Accounts {
    fn default() -> Self {
        Self { passwords: true, sign_up: false, second_factor: SecondFactor::Optional, login_lifetime: days(14) }
    }
}

/// Who must have a second factor.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SecondFactor {
    Optional,
    Admins,
    Everyone,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Apps {
    pub developer_group: Option<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct Audit {
    #[serde(deserialize_with = "duration")]
    pub call_retention: Duration,
    #[serde(deserialize_with = "duration")]
    pub event_retention: Duration,
}

impl Default for Audit {
    fn default() -> Self {
        Self { call_retention: days(30), event_retention: days(365) }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct Brand {
    pub name: String,
    pub logo_url: Option<String>,
    #[serde(deserialize_with = "colour")]
    pub accent: Option<String>,
}

impl Default for Brand {
    fn default() -> Self {
        Self { name: "Procura".to_owned(), logo_url: None, accent: None }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct Connect {
    pub message_type: String,
}

impl Default for Connect {
    fn default() -> Self {
        Self { message_type: "autogpt_oauth_result".to_owned() }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct Limits {
    pub authorize: Rate,
    pub token: Rate,
    pub proxy: Rate,
    pub proxy_per_app: Rate,
    pub refresh: Rate,
    pub sign_in: Rate,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            authorize: Rate::per_minute(10),
            token: Rate::per_minute(20),
            proxy: Rate::per_minute(100),
            proxy_per_app: Rate::Off,
            refresh: Rate::per_minute(5),
            sign_in: Rate::per_minute(30),
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct Log {
    pub format: LogFormat,
    pub level: LogLevel,
}

impl Default for Log {
    fn default() -> Self {
        Self { format: LogFormat::Text, level: LogLevel::Info }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    Text,
    Json,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogLevel {
    Error,
    Warn,
    Info,
    Debug,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Metrics {
    pub listen: Option<SocketAddr>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct Outbound {
    #[serde(deserialize_with = "networks")]
    pub allow: Vec<IpNet>,
    pub ca_file: Option<PathBuf>,
    pub proxy: Option<Hidden>,
    pub proxy_resolves: bool,
    #[serde(deserialize_with = "duration")]
    pub connect_timeout: Duration,
    #[serde(deserialize_with = "duration")]
    pub first_byte_timeout: Duration,
    #[serde(deserialize_with = "duration")]
    pub idle_timeout: Duration,
    #[serde(deserialize_with = "duration")]
    pub request_timeout: Duration,
}

impl Default for Outbound {
    fn default() -> Self {
        Self {
            allow: Vec::new(),
            ca_file: None,
            proxy: None,
            proxy_resolves: false,
            connect_timeout: Duration::from_secs(10),
            first_byte_timeout: Duration::from_mins(2),
            idle_timeout: Duration::from_mins(2),
            request_timeout: Duration::from_secs(15),
        }
    }
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct Signing {
    #[serde(deserialize_with = "duration")]
    pub rotate_every: Duration,
}

impl Default for Signing {
    fn default() -> Self {
        Self { rotate_every: days(90) }
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Smtp {
    pub url: Option<Hidden>,
    pub from: Option<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct Sso {
    pub name: String,
    pub issuer: Option<String>,
    pub client_id: Option<String>,
    pub client_secret: Option<Hidden>,
    #[serde(deserialize_with = "list")]
    pub scopes: Vec<String>,
    pub create_users: bool,
    #[serde(deserialize_with = "list")]
    pub domains: Vec<String>,
    pub groups_claim: Option<String>,
}

impl Default for Sso {
    fn default() -> Self {
        Self {
            name: "single sign-on".to_owned(),
            issuer: None,
            client_id: None,
            client_secret: None,
            scopes: vec!["email".to_owned(), "profile".to_owned()],
            create_users: false,
            domains: Vec::new(),
            groups_claim: None,
        }
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Tls {
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
}

impl Hidden {
    pub fn expose(&self) -> &str {
        secrecy::ExposeSecret::expose_secret(&self.0)
    }

    pub(crate) fn as_url(&self, setting: &str) -> Result<Url, ConfigError> {
        Url::parse(self.expose()).map_err(|cause| ConfigError::setting(setting, cause))
    }
}
