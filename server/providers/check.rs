//! Reads a provider file, and checks that its parts agree.

use std::mem::take;
use std::path::Path;

use http::{HeaderName, Method};
use procura_proxy::{Policy, ScopeRules};
use url::Url;

use super::file::{Provider, RequestSpec, Source};
use super::template::Template;
use crate::config::text::{self, FileError};
use crate::input::is_slug;
use crate::scopes::Scopes;

const SECRETS: [&str; 4] = ["client_secret", "access_token", "refresh_token", "token"];

/// The path to a field, and what is wrong with it.
struct Flaw(Vec<String>, String);

type Checked = Result<(), Flaw>;

fn require(holds: bool, field: &[&str], cause: impl Into<String>) -> Checked {
    if holds { Ok(()) } else { Err(Flaw(field.iter().map(|step| (*step).to_owned()).collect(), cause.into())) }
}

fn is_web_url(text: &str) -> bool {
    Url::parse(text).is_ok_and(|url| matches!(url.scheme(), "https" | "http"))
}

impl Provider {
    pub fn read(path: &Path) -> Result<Self, FileError> {
        Self::parse(path, &text::read(path)?)
    }

    pub(super) fn parse(path: &Path, source: &str) -> Result<Self, FileError> {
        let line = |error: &toml::de::Error| error.span().map(|span| text::line_at(source, span.start));
        let document =
            toml::Deserializer::parse(source).map_err(|error| FileError::new(path, line(&error), error.message()))?;
        let provider: Self = serde_path_to_error::deserialize(document).map_err(|error| {
            let field = Some(format!("{}: ", error.path())).filter(|field| field != ".: ").unwrap_or_default();
            FileError::new(path, line(error.inner()), field + error.inner().message())
        })?;
        provider.check().map_err(|Flaw(field, cause)| {
            let line = text::toml_line(source, &field.iter().map(String::as_str).collect::<Vec<_>>());
            FileError::new(path, line.or(Some(1)), format!("{}: {cause}", field.join(".")))
        })?;
        Ok(provider.with_policy())
    }

    pub(super) fn with_policy(mut self) -> Self {
        let rules = self.scopes.iter_mut().map(|(name, scope)| {
            (
                name.clone(),
                ScopeRules {
                    allow: take(&mut scope.allow),
                    except: take(&mut scope.except),
                    unrestricted: scope.unrestricted,
                },
            )
        });
        self.policy = Policy {
            scopes: rules.collect(),
            never: take(&mut self.never),
            allow: take(&mut self.allow),
            batch: take(&mut self.batch),
            ignore_case: self.ignore_case,
            method_overrides: take(&mut self.method_overrides),
            credential_params: take(&mut self.credential_params),
        };
        self
    }

    fn check(&self) -> Checked {
        require(is_slug(&self.key), &["key"], "it can have only a-z, 0-9, _ and -")?;
        require(!self.name.trim().is_empty(), &["name"], "it is empty")?;
        require(
            self.oauth.is_some() != self.api_key.is_some(),
            &["oauth"],
            "give exactly one of [oauth] and [api_key]",
        )?;
        require(self.register_url.as_deref().is_none_or(is_web_url), &["register_url"], "it is not a web URL")?;
        self.check_values()?;
        self.check_endpoints()?;
        self.check_headers()?;
        self.check_scopes()
    }

    fn check_values(&self) -> Checked {
        for (name, value) in &self.values {
            let is_free = name != "client_id" && !SECRETS.contains(&name.as_str());
            let is_name = name.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_');
            require(is_free && is_name, &["values", name], "the name is reserved, or is not a-z and _")?;
            let is_captured = matches!(value.from, Source::Token | Source::Callback);
            require(
                is_captured == value.at.is_some(),
                &["values", name, "at"],
                "it is for token and callback values, which need it",
            )?;
            require(
                value.default.is_none() || value.accept(None).is_some(),
                &["values", name, "default"],
                "it does not fit the pattern",
            )?;
        }
        Ok(())
    }

    fn check_endpoints(&self) -> Checked {
        if let Some(oauth) = &self.oauth {
            self.check_url(&oauth.authorize_url, &["oauth", "authorize_url"])?;
            self.check_url(&oauth.token_url, &["oauth", "token_url"])?;
            oauth.refresh_url.iter().try_for_each(|url| self.check_url(url, &["oauth", "refresh_url"]))?;
            require(oauth.keep_alive_days > 0, &["oauth", "keep_alive_days"], "it must be at least 1")?;
        }
        self.identity.request().iter().try_for_each(|request| self.check_request(request, &["identity"]))?;
        for (name, pointers) in
            [("id", &self.identity.id), ("email", &self.identity.email), ("name", &self.identity.name)]
        {
            require(
                pointers.iter().all(|pointer| pointer.starts_with('/')),
                &["identity", name],
                "a JSON pointer starts with /",
            )?;
        }
        for (index, request) in self.revoke.iter().enumerate() {
            self.check_request(request, &["revoke", &index.to_string()])?;
        }
        for (index, api) in self.api.iter().enumerate() {
            require(api.prefix.starts_with('/'), &["api", &index.to_string(), "prefix"], "it must start with /")?;
            self.check_url(&api.url, &["api", &index.to_string(), "url"])?;
        }
        Ok(())
    }

    fn check_request(&self, request: &RequestSpec, field: &[&str]) -> Checked {
        self.check_url(&request.url, &[field, &["url"]].concat())?;
        let is_method = |name: &String| name.parse::<Method>().is_ok() && *name == name.to_uppercase();
        require(
            request.method.iter().all(is_method),
            &[field, &["method"]].concat(),
            "it is not a method in capitals",
        )?;
        request.params.iter().try_for_each(|(name, value)| {
            self.check_names(value, &SECRETS, &[field, &["params", name]].concat()).map(drop)
        })
    }

    fn check_headers(&self) -> Checked {
        require(self.inject.header.parse::<HeaderName>().is_ok(), &["inject", "header"], "it is not a header name")?;
        self.check_names(self.inject.basic.as_ref().unwrap_or(&self.inject.value), &["token"], &["inject"])?;
        for (name, value) in &self.headers {
            require(name.parse::<HeaderName>().is_ok(), &["headers", name], "it is not a header name")?;
            self.check_names(value, &[], &["headers", name])?;
        }
        Ok(())
    }

    fn check_url(&self, template: &Template, field: &[&str]) -> Checked {
        let sample = self.check_names(template, &[], field)?;

        require(is_web_url(&sample) || template.as_str().starts_with('{'), field, "it is missing, or is not a web URL")
    }

    /// Gives the template with a stand-in for each value.
    fn check_names(&self, template: &Template, also: &[&str], field: &[&str]) -> Result<String, Flaw> {
        let known =
            |name: &str| (name == "client_id" || self.values.contains_key(name) || also.contains(&name)).then_some("1");
        template.fill(known).or_else(|name| {
            require(false, field, format!("{{{name}}} is not a value that can stand here")).map(|()| String::new())
        })
    }

    fn check_scopes(&self) -> Checked {
        let listed = |scopes: &Scopes, field: &[&str]| {
            scopes.iter().try_for_each(|scope| {
                require(self.scopes.contains_key(scope), field, format!("{scope} is not under [scopes]"))
            })
        };
        listed(&self.default_scopes, &["default_scopes"])?;
        listed(&self.identity.scopes, &["identity", "scopes"])?;
        for (name, scope) in &self.scopes {
            require(
                Scopes::parse(name).is_ok_and(|parsed| parsed.as_str() == name && parsed.len() == 1),
                &["scopes", name],
                "the name is not one scope",
            )?;
            require(!scope.description.is_empty(), &["scopes", name, "description"], "the consent page needs it")?;
            listed(&scope.implies, &["scopes", name, "implies"])?;
            listed(&scope.widened_by, &["scopes", name, "widened_by"])?;
        }
        for (key, capability) in &self.capabilities {
            let are_slugs = is_slug(key) && capability.integration_type.as_deref().is_none_or(is_slug);
            require(are_slugs, &["capabilities", key], "a key or integration type can have only a-z, 0-9, _ and -")?;
            listed(&capability.scopes, &["capabilities", key, "scopes"])?;
        }
        Ok(())
    }
}
