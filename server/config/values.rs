//! The kinds of value that settings take. Each reads the same from the file and from the environment.

use std::fmt;
use std::num::NonZeroU32;
use std::str::FromStr;
use std::time::Duration;

use ipnet::IpNet;
use secrecy::SecretString;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use url::Url;

/// `N/s`, `N/min` or `off`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum Rate {
    Off,
    Per(NonZeroU32, Duration),
}

impl Rate {
    pub fn per_minute(count: u32) -> Self {
        Self::Per(NonZeroU32::new(count).unwrap_or(NonZeroU32::MIN), Duration::from_mins(1))
    }

    /// An even share among `users`.
    pub fn share(self, users: u32) -> Self {
        match self {
            Self::Per(count, period) => {
                Self::Per(NonZeroU32::new(count.get() / users.max(1)).unwrap_or(NonZeroU32::MIN), period)
            }
            Self::Off => Self::Off,
        }
    }
}

impl TryFrom<String> for Rate {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl FromStr for Rate {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.replace(' ', "").to_ascii_lowercase();
        match text.split_once('/').map(|(count, unit)| (count.parse(), unit)) {
            None if text == "off" => Ok(Self::Off),
            Some((Ok(count), "s")) => Ok(Self::Per(count, Duration::from_secs(1))),
            Some((Ok(count), "min")) => Ok(Self::Per(count, Duration::from_mins(1))),
            _ => Err("expected a limit such as 5/s, 100/min or off"),
        }
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Off => f.write_str("off"),
            Self::Per(count, period) => write!(f, "{count}/{}", if period.as_secs() == 1 { "s" } else { "min" }),
        }
    }
}

impl From<Rate> for String {
    fn from(rate: Rate) -> Self {
        rate.to_string()
    }
}

/// The issuer, and the base of every URL that Procura hands out.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct PublicUrl(Url);

impl PublicUrl {
    /// With no final slash.
    pub fn as_str(&self) -> &str {
        self.0.as_str().trim_end_matches('/')
    }

    /// Empty, or `/auth`.
    pub fn path(&self) -> &str {
        self.0.path().trim_end_matches('/')
    }

    pub fn url(&self) -> &Url {
        &self.0
    }

    pub fn origin(&self) -> String {
        self.0.origin().ascii_serialization()
    }

    pub fn is_https(&self) -> bool {
        self.0.scheme() == "https"
    }

    pub fn join(&self, path: &str) -> String {
        [self.as_str(), path].concat()
    }

    /// A URL of ours with a query.
    pub fn link(&self, path: &str, query: &[(&str, &str)]) -> String {
        with_query(&self.join(path), query.iter().copied())
    }
}

/// `url` as it stands, with parameters added to whatever query it has.
pub fn with_query<'a>(url: &str, parameters: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    match url::form_urlencoded::Serializer::new(String::new()).extend_pairs(parameters).finish() {
        query if query.is_empty() => url.to_owned(),
        query => [url, if url.contains('?') { "&" } else { "?" }, &query].concat(),
    }
}

impl TryFrom<String> for PublicUrl {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let url = Url::parse(text.trim()).map_err(|_| "expected a URL such as https://auth.example.com")?;
        if !crate::input::is_private_channel(&url) {
            return Err("it must be https, unless it is a loopback address");
        }
        let is_plain_path = url.path().bytes().all(|byte| byte.is_ascii_alphanumeric() || b"/._-~".contains(&byte));
        if url.query().is_some() || url.fragment().is_some() || !url.username().is_empty() || !is_plain_path {
            return Err("it can have a plain path, but no query, fragment or user name");
        }
        Ok(Self(url))
    }
}

impl From<PublicUrl> for String {
    fn from(url: PublicUrl) -> Self {
        url.as_str().to_owned()
    }
}

/// A setting that is never shown.
#[derive(Debug, Clone, Deserialize)]
#[serde(transparent)]
pub struct Hidden(pub SecretString);

impl Serialize for Hidden {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_none()
    }
}

/// A length of time such as `500ms`, `30s`, `10m`, `12h` or `90d`.
pub(super) fn duration<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
    let expected = || D::Error::custom("expected a time such as 30s, 10m, 12h or 90d");
    let text = String::deserialize(deserializer).map_err(|_| expected())?.replace(' ', "");
    let (count, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).ok_or_else(expected)?);
    let unit = match unit {
        "ms" => Duration::from_millis(1),
        "s" => Duration::from_secs(1),
        "m" | "min" => Duration::from_mins(1),
        "h" => Duration::from_hours(1),
        "d" => crate::clock::DAY,
        _ => return Err(expected()),
    };
    let time = count.parse::<NonZeroU32>().map(|count| unit * count.get()).map_err(|_| expected())?;
    if time > crate::clock::days(36_500) { Err(D::Error::custom("it is longer than 100 years")) } else { Ok(time) }
}

/// A list, or one string of items split by commas.
pub(super) fn list<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "expected a list of strings")]
    enum List {
        Joined(String),
        Items(Vec<String>),
    }
    let joined = match List::deserialize(deserializer)? {
        List::Joined(text) => text,
        List::Items(items) => items.join(","),
    };
    Ok(joined.split(',').map(str::trim).filter(|item| !item.is_empty()).map(str::to_owned).collect())
}

/// A list of CIDR ranges or single addresses.
pub(super) fn networks<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<IpNet>, D::Error> {
    let parse = |item: String| {
        let network = item.parse().or_else(|_| item.parse::<std::net::IpAddr>().map(IpNet::from));
        network.map_err(|_| D::Error::custom(format!("{item:?} is not an address or a range such as 10.0.0.0/8")))
    };
    list(deserializer)?.into_iter().map(parse).collect()
}

/// `#rrggbb`, which is safe to write into a stylesheet.
pub(super) fn colour<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    let text = String::deserialize(deserializer)?;
    match text.strip_prefix('#') {
        Some(hex) if hex.len() == 6 && hex.bytes().all(|byte| byte.is_ascii_hexdigit()) => Ok(Some(text)),
        _ => Err(D::Error::custom("expected a colour such as #4f46e5")),
    }
}
