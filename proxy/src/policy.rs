//! Decides whether a call lies within what was granted.

use std::collections::BTreeMap;

use http::Method;

use crate::call::{Call, could_mean};
use crate::rule::{Case, Rules};

/// Headers, and after a `?` query parameters, by which common frameworks let a request name another method.
const WELL_KNOWN_OVERRIDES: [&str; 6] =
    ["X-HTTP-Method-Override", "X-HTTP-Method", "X-Method-Override", "?_method", "?_HttpMethod", "?$httpMethod"];

const WELL_KNOWN_CREDENTIAL_PARAMS: [&str; 2] = ["access_token", "oauth_token"];

/// A provider's rules, as its file states them.
#[derive(Debug, Clone, Default)]
pub struct Policy {
    pub never: Rules,
    /// Allowed under any grant.
    pub allow: Rules,
    /// Endpoints that wrap other requests, none of which can reach a `never` path.
    pub batch: Rules,
    pub scopes: BTreeMap<String, ScopeRules>,
    pub ignore_case: bool,
    /// The overrides that this provider is known to honour on a POST.
    pub method_overrides: Vec<String>,
    pub credential_params: Vec<String>,
}

/// What one scope allows.
#[derive(Debug, Clone, Default)]
pub struct ScopeRules {
    pub allow: Rules,
    pub except: Rules,
    pub unrestricted: bool,
}

/// What the caller holds.
#[derive(Debug, Clone, Default)]
pub struct Reach {
    /// The granted scopes, with all that they imply.
    pub scopes: Box<[Box<str>]>,
    /// Any path that is not forbidden outright: for scopes that no file describes.
    pub unrestricted: bool,
    /// The grant holds every scope of the token, so a batch can hide nothing from the rules.
    pub may_batch: bool,
}

/// Proof that a call was judged and allowed.
#[derive(Debug)]
pub struct Permit<'a>(pub(crate) Call<'a>);

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the method {0} is never proxied")]
    Method(Method),
    #[error("a method override must name a method")]
    BadOverride,
    #[error("the query parameter {0} carries a credential, and only the stored one may be used")]
    SecondCredential(String),
    #[error("this path is never proxied, because it can reveal or end the stored token")]
    Never,
    #[error("a batch needs a grant with every scope of the connection, and a credential id rather than a reference")]
    Batch,
    #[error("the grant does not allow this call; it needs the scope {}", .0.join(" or "))]
    NeedsScope(Vec<String>),
    #[error("no scope of this provider allows this method and path")]
    NoRule,
}

impl Policy {
    /// Decides whether a caller who holds `reach` may make `call`.
    pub fn judge<'a>(&self, call: Call<'a>, reach: &Reach) -> Result<Permit<'a>, Refusal> {
        self.refuse_second_credential(&call)?;
        let overrides = self.overrides(&call)?;
        let named = || overrides.iter().map(|named| &named.method);
        for method in named().chain([&call.method]) {
            self.refuse_forbidden(method, &call)?;
        }
        // An override that the provider might ignore leaves both methods possible, so both must be allowed.
        let is_replaced = call.method == Method::POST && overrides.iter().any(|named| named.is_honoured);
        for method in named().chain((!is_replaced).then_some(&call.method)) {
            self.require_rule(method, &call, reach)?;
        }
        Ok(Permit(call))
    }

    fn refuse_second_credential(&self, call: &Call) -> Result<(), Refusal> {
        let names = || self.credential_params.iter().map(String::as_str).chain(WELL_KNOWN_CREDENTIAL_PARAMS);
        match call.parameters().find_map(|(given, _)| names().find(|name| could_mean(&given, name))) {
            Some(name) => Err(Refusal::SecondCredential(name.to_owned())),
            None => Ok(()),
        }
    }

    fn overrides(&self, call: &Call) -> Result<Vec<Override>, Refusal> {
        let known = || self.method_overrides.iter().map(String::as_str);
        let candidates = || known().chain(WELL_KNOWN_OVERRIDES);
        let mut found = Vec::new();
        for (given, value) in &call.headers {
            if candidates().any(|name| !name.starts_with('?') && could_mean(given.as_str(), name)) {
                // A header that `Connection` names is dropped on the way, so the provider never sees it.
                let arrives = !crate::headers::connection_options(&call.headers).any(|name| name == given);
                let is_honoured = arrives && known().any(|name| name.eq_ignore_ascii_case(given.as_str()));
                found.push(Override::new(value.as_bytes(), is_honoured)?);
            }
        }
        for (given, value) in call.parameters() {
            if candidates().filter_map(|name| name.strip_prefix('?')).any(|name| could_mean(&given, name)) {
                let exactly = |pair: &str| pair.split_once('=') == Some((&given, &value));
                let arrives = call.query.is_some_and(|query| query.split('&').any(exactly));
                let is_honoured = arrives && known().any(|name| name.strip_prefix('?') == Some(&given));
                found.push(Override::new(value.as_bytes(), is_honoured)?);
            }
        }
        Ok(found)
    }

    fn refuse_forbidden(&self, method: &Method, call: &Call) -> Result<(), Refusal> {
        if ["TRACE", "TRACK", "CONNECT"].iter().any(|name| method.as_str().eq_ignore_ascii_case(name)) {
            return Err(Refusal::Method(method.clone()));
        }
        if method.as_str().bytes().any(|byte| byte.is_ascii_lowercase()) {
            return Err(Refusal::Method(method.clone()));
        }
        if self.never.might_match(method, &call.path) { Err(Refusal::Never) } else { Ok(()) }
    }

    fn require_rule(&self, method: &Method, call: &Call, reach: &Reach) -> Result<(), Refusal> {
        let case = if self.ignore_case { Case::Ignored } else { Case::Exact };
        if self.batch.might_match(method, &call.path) {
            let is_allowed = reach.may_batch && self.batch.certainly_match(method, &call.path, case);
            return if is_allowed { Ok(()) } else { Err(Refusal::Batch) };
        }
        let allows = |scope: &ScopeRules| {
            (scope.unrestricted || scope.allow.certainly_match(method, &call.path, case))
                && !scope.except.might_match(method, &call.path)
        };
        if reach.unrestricted
            || reach.scopes.iter().filter_map(|name| self.scopes.get(&**name)).any(allows)
            || self.allow.certainly_match(method, &call.path, case)
        {
            return Ok(());
        }
        let enough: Vec<_> =
            self.scopes.iter().filter(|(_, scope)| allows(scope)).map(|(name, _)| name.clone()).collect();
        Err(if enough.is_empty() { Refusal::NoRule } else { Refusal::NeedsScope(enough) })
    }
}

/// A method that a request names in place of its own.
struct Override {
    method: Method,
    /// The provider is certain to act on it.
    is_honoured: bool,
}

impl Override {
    fn new(value: &[u8], is_honoured: bool) -> Result<Self, Refusal> {
        let name = value.trim_ascii().to_ascii_uppercase();
        let method = Method::from_bytes(&name).ok().filter(|_| name.iter().all(u8::is_ascii_uppercase));
        let method = method.ok_or(Refusal::BadOverride)?;
        let is_usual = matches!(method, Method::GET | Method::POST | Method::PUT | Method::PATCH | Method::DELETE);
        Ok(Self { is_honoured: is_honoured && is_usual && name == value, method })
    }
}
