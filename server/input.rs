//! Checks on what people type. Each trims its input and names the field that is wrong.

use url::{Host, Url};

use crate::error::{Error, Result};

pub const MAX_NAME_CHARS: usize = 100;
pub const MAX_DESCRIPTION_CHARS: usize = 500;
pub const MAX_URL_CHARS: usize = 2000;
const MAX_SLUG_CHARS: usize = 64;

/// One line of text that must be there.
pub fn required(field: &str, text: &str, max_chars: usize) -> Result<String> {
    optional(field, Some(text), max_chars)?
        .ok_or_else(|| Error::invalid(field, format!("{} is required.", title(field))))
}

/// One line of text; blank counts as absent.
pub fn optional(field: &str, text: Option<&str>, max_chars: usize) -> Result<Option<String>> {
    let Some(text) = text.map(|text| text.trim_start_matches('\u{feff}').trim()).filter(|text| !text.is_empty()) else {
        return Ok(None);
    };
    if text.chars().count() > max_chars {
        return Err(Error::invalid(field, format!("{} can have at most {max_chars} characters.", title(field))));
    }
    if text.contains(char::is_control) {
        return Err(Error::invalid(field, format!("{} must be one line, with no control characters.", title(field))));
    }
    Ok(Some(text.to_owned()))
}

/// A name that can stand in a URL or a reference.
pub fn slug(field: &str, text: &str) -> Result<String> {
    let slug = required(field, text, MAX_SLUG_CHARS)?.to_ascii_lowercase();
    if is_slug(&slug) {
        Ok(slug)
    } else {
        Err(Error::invalid(field, format!("{} can have only a-z, 0-9, _ and -.", title(field))))
    }
}

pub fn is_slug(text: &str) -> bool {
    let is_plain = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || b"_-".contains(&byte);
    (1..=MAX_SLUG_CHARS).contains(&text.len()) && text.bytes().all(is_plain)
}

/// An address in lower case, as it is stored and compared.
pub fn email(field: &str, text: &str) -> Result<String> {
    let address = required(field, text, 254)?.to_lowercase();
    match address.parse::<lettre::Address>() {
        Ok(_) => Ok(address),
        Err(_) => Err(Error::invalid(field, "Enter an email address such as name@example.com.")),
    }
}

/// An http or https URL. Whether it may be called is the address guard's business.
pub fn web_url(field: &str, text: Option<&str>) -> Result<Option<String>> {
    url_where(field, text, "an http or https URL with no password or fragment", |url| {
        matches!(url.scheme(), "http" | "https")
    })
}

/// A URL that a page may load an image from.
pub fn https_url(field: &str, text: Option<&str>) -> Result<Option<String>> {
    url_where(field, text, "an https URL with no password or fragment", |url| url.scheme() == "https")
}

fn url_where(field: &str, text: Option<&str>, kind: &str, fits: impl Fn(&Url) -> bool) -> Result<Option<String>> {
    let Some(text) = optional(field, text, MAX_URL_CHARS)? else { return Ok(None) };
    match Url::parse(&text) {
        Ok(url) if fits(&url) && url.username().is_empty() && url.password().is_none() && url.fragment().is_none() => {
            Ok(Some(text))
        }
        _ => Err(Error::invalid(field, format!("{} must be {kind}.", title(field)))),
    }
}

pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost" || name.ends_with(".localhost"),
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}

/// Whether a browser can be sent to `url` with a secret: https, or http that never leaves the machine.
pub fn is_private_channel(url: &Url) -> bool {
    url.scheme() == "https" || (url.scheme() == "http" && is_loopback(url))
}

/// Text from elsewhere, cut to one line of at most `max_chars`.
pub fn clip(text: &str, max_chars: usize) -> String {
    text.chars().filter(|c| !c.is_control()).take(max_chars).collect()
}

/// `oauth2_client_id` as "The client id".
fn title(field: &str) -> String {
    format!("The {}", field.trim_start_matches("oauth2_").replace('_', " ").replace("url", "URL").replace("uri", "URI"))
}
