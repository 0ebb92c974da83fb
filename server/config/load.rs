//! Layers the settings: defaults, then the file, then the environment.

use std::path::Path;

use figment::Figment;
use figment::error::Kind;
use figment::providers::Serialized;
use serde_json::Value;

use super::Config;
use super::text::{self, FileError};

const PREFIX: &str = "PROCURA_";

/// These may also be given as `…_file`, the path of a file that holds them.
const SECRETS: [&str; 5] = ["database_url", "master_key", "outbound.proxy", "smtp.url", "sso.client_secret"];

#[derive(Debug, thiserror::Error)]
pub enum ConfigError {
    #[error(transparent)]
    File(#[from] FileError),
    #[error("the setting {name} is wrong: {cause}")]
    Setting { name: String, cause: String },
}

impl ConfigError {
    pub fn setting(name: &str, cause: impl ToString) -> Self {
        Self::Setting { name: name.to_owned(), cause: cause.to_string() }
    }
}

impl Config {
    pub fn load(
        file: Option<&Path>,
        environment: impl IntoIterator<Item = (String, String)>,
    ) -> Result<Self, ConfigError> {
        let mut layers = Figment::new();
        let from_file = file.map(read_file).transpose()?.unwrap_or_default();
        for (name, value) in from_file.into_iter().chain(from_environment(environment)) {
            layers = match secret_in_file(&name) {
                Some(secret) => layers.merge(Serialized::default(secret, read_secret(&name, &value)?)),
                None => layers.merge(Serialized::default(&name, value)),
            };
        }
        let config: Self = layers.extract_lossy().map_err(explain)?;
        config.check()?;
        Ok(config)
    }

    /// Every setting, as `limits.proxy`.
    pub fn names() -> Vec<String> {
        let Ok(Value::Object(sections)) = serde_json::to_value(Self::default()) else { return Vec::new() };
        let names = |(name, value): (String, Value)| match value {
            Value::Object(section) if !section.contains_key("secs") => {
                section.keys().map(|key| format!("{name}.{key}")).collect()
            }
            _ => vec![name],
        };
        sections.into_iter().flat_map(names).collect()
    }

    /// The variables that look like misspelt settings, each with the one that was probably meant.
    pub fn near_misses(variables: impl IntoIterator<Item = String>) -> Vec<(String, String)> {
        let known = Self::names();
        let near_miss = |variable: String| {
            let name = variable.strip_prefix(PREFIX)?.to_ascii_lowercase().replace("__", ".");
            let meant = nearest(&name, &known);
            let is_near = (1..=3).contains(&strsim::levenshtein(&name, meant));
            is_near.then(|| (variable, format!("{PREFIX}{}", meant.to_ascii_uppercase().replace('.', "__"))))
        };
        variables.into_iter().filter_map(near_miss).collect()
    }

    /// The settings that make sense only together.
    fn check(&self) -> Result<(), ConfigError> {
        let needs = [
            ("tls.key", "tls.certificate", self.tls.certificate.is_some() && self.tls.key.is_none()),
            ("tls.certificate", "tls.key", self.tls.key.is_some() && self.tls.certificate.is_none()),
            ("smtp.from", "smtp.url", self.smtp.url.is_some() && self.smtp.from.is_none()),
            ("sso.client_id", "sso.issuer", self.sso.issuer.is_some() && self.sso.client_id.is_none()),
            (
                "outbound.proxy",
                "outbound.proxy_resolves",
                self.outbound.proxy_resolves && self.outbound.proxy.is_none(),
            ),
            ("smtp.url", "accounts.sign_up", self.accounts.sign_up && self.smtp.url.is_none()),
            ("sso.issuer", "accounts.passwords = false", !self.accounts.passwords && self.sso.issuer.is_none()),
        ];
        if let Some((name, other, _)) = needs.into_iter().find(|(_, _, is_missing)| *is_missing) {
            return Err(ConfigError::setting(name, format!("it is required with {other}")));
        }
        crate::input::https_url("logo_url", self.brand.logo_url.as_deref())
            .map_err(|cause| ConfigError::setting("brand.logo_url", cause))?;
        Ok(())
    }
}

fn read_file(path: &Path) -> Result<Vec<(String, toml::Value)>, FileError> {
    let text = text::read(path)?;
    // The parser's full message quotes the line, which may hold a secret.
    let table: toml::Table = text.parse().map_err(|error: toml::de::Error| {
        FileError::new(path, error.span().map(|span| text::line_at(&text, span.start)), error.message())
    })?;
    let flatten = |(name, value)| match value {
        toml::Value::Table(section) => {
            section.into_iter().map(|(key, value)| (format!("{name}.{key}"), value)).collect()
        }
        value => vec![(name, value)],
    };
    let settings: Vec<_> = table.into_iter().flat_map(flatten).collect();
    let known = Config::names();
    match settings.iter().find(|(name, _)| !known.contains(name) && secret_in_file(name).is_none()) {
        Some((name, _)) => {
            let line = text::toml_line(&text, &name.split('.').collect::<Vec<_>>());
            Err(FileError::new(
                path,
                line,
                format!("there is no setting {name}; did you mean {}?", nearest(name, &known)),
            ))
        }
        None => Ok(settings),
    }
}

/// Other `PROCURA_` variables are left alone: Kubernetes, for one, makes several for a service of that name.
fn from_environment(environment: impl IntoIterator<Item = (String, String)>) -> Vec<(String, toml::Value)> {
    let known = Config::names();
    let setting = |(variable, value): (String, String)| {
        let name = variable.strip_prefix(PREFIX)?.to_ascii_lowercase().replace("__", ".");
        let is_set = (known.contains(&name) || secret_in_file(&name).is_some()) && !value.trim().is_empty();
        is_set.then(|| (name, value.trim().into()))
    };
    environment.into_iter().filter_map(setting).collect()
}

fn secret_in_file(name: &str) -> Option<&str> {
    name.strip_suffix("_file").filter(|secret| SECRETS.contains(secret))
}

fn read_secret(name: &str, path: &toml::Value) -> Result<String, ConfigError> {
    let path = path.as_str().ok_or_else(|| ConfigError::setting(name, "expected a path"))?;
    text::read(Path::new(path)).map(|text| text.trim().to_owned()).map_err(|cause| ConfigError::setting(name, cause))
}

fn nearest<'a>(name: &str, known: &'a [String]) -> &'a str {
    let last = |name: &str| name.rsplit('.').next().unwrap_or(name).to_owned();
    let distance =
        |other: &&String| (strsim::levenshtein(&last(name), &last(other)) > 0, strsim::levenshtein(name, other));
    known.iter().min_by_key(distance).map_or("", String::as_str)
}

fn explain(error: figment::Error) -> ConfigError {
    let name = error.path.join(".");
    match error.kind {
        Kind::InvalidType(_, expected) | Kind::InvalidValue(_, expected) => {
            ConfigError::setting(&name, format!("expected {expected}"))
        }
        kind => ConfigError::setting(&name, kind),
    }
}
