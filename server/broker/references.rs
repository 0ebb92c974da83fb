//! References: `[[:connector:google.gmail.primary]]` names a connection, so that a stored workflow need hold no id.

use std::fmt;
use std::str::FromStr;

use diesel::QueryResult;
use serde::{Deserialize, Serialize};

use super::access::connect_path;
use super::credentials::{self, Connection, Status};
use super::{Broker, Denial, connectors};
use crate::db::Tx;
use crate::error::{Error, Result};
use crate::ids::{CredentialId, UserId};
use crate::input::{clip, is_slug};
use crate::oauth::Caller;
use crate::scopes::Scopes;

const OPEN: &str = "[[:connector:";
const CLOSE: &str = "]]";
const MAX_REFERENCES: usize = 100;

#[derive(Debug, Clone)]
pub struct Reference {
    pub connector: String,
    pub capability: String,
    pub label: String,
}

impl FromStr for Reference {
    type Err = ();

    /// Takes the bare form too.
    fn from_str(text: &str) -> Result<Self, ()> {
        let bare = text.strip_prefix(OPEN).and_then(|rest| rest.strip_suffix(CLOSE)).unwrap_or(text);
        match *bare.split('.').collect::<Vec<_>>() {
            [connector, capability, label] if [connector, capability, label].into_iter().all(is_slug) => {
                Ok(Self { connector: connector.to_owned(), capability: capability.to_owned(), label: label.to_owned() })
            }
            _ => Err(()),
        }
    }
}

impl fmt::Display for Reference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{OPEN}{}.{}.{}{CLOSE}", self.connector, self.capability, self.label)
    }
}

impl Reference {
    pub(super) fn find(&self, tx: &mut Tx, user: &UserId) -> QueryResult<Option<Connection>> {
        let Some(connector) = connectors::by_key(tx, &self.connector)? else { return Ok(None) };
        credentials::labelled(tx, user, connector.id, &self.label)
    }
}

#[derive(Debug, Deserialize, utoipa::ToSchema)]
pub struct ResolveRequest {
    /// Any text; the references in it are found.
    text: Option<String>,
    refs: Option<Vec<String>>,
    /// What each connection must hold. Left out, its capability's scopes.
    required_scopes: Option<Scopes>,
    /// Checks the syntax and the names, and reads no credential.
    #[serde(default)]
    dry_run: bool,
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Resolution {
    /// As it was written.
    #[serde(rename = "ref")]
    reference: String,
    credential_id: Option<CredentialId>,
    status: ResolutionStatus,
    missing_scopes: Scopes,
    /// Where the user can mend it. A token with no user gets none.
    connect_url: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum ResolutionStatus {
    Active,
    MissingScopes,
    Expired,
    Disconnected,
    /// There is no such connection, or this app has no grant on it.
    NotConnected,
    /// The result of a dry run that found nothing wrong.
    Valid,
    Malformed,
    UnknownConnector,
    UnknownCapability,
}

impl Broker {
    pub async fn resolve(&self, caller: &Caller, request: ResolveRequest) -> Result<Vec<Resolution>> {
        let mut results = Vec::new();
        for written in written(&request)? {
            let blank = Resolution {
                reference: clip(written, 300),
                credential_id: None,
                status: ResolutionStatus::Valid,
                missing_scopes: Scopes::default(),
                connect_url: None,
            };
            results.push(match written.trim().parse() {
                Ok(reference) => self.resolve_one(caller, &request, &reference, blank).await?,
                Err(()) => Resolution { status: ResolutionStatus::Malformed, ..blank },
            });
        }
        Ok(results)
    }

    async fn resolve_one(
        &self,
        caller: &Caller,
        request: &ResolveRequest,
        reference: &Reference,
        blank: Resolution,
    ) -> Result<Resolution> {
        let key = reference.connector.clone();
        let Some(connector) =
            self.read(move |_, tx| Ok(connectors::by_key(tx, &key)?)).await?.filter(|connector| connector.is_active)
        else {
            return Ok(Resolution { status: ResolutionStatus::UnknownConnector, ..blank });
        };
        let provider = self.provider(&connector)?;
        let Some(capability) = provider.capabilities.get(&reference.capability) else {
            return Ok(Resolution { status: ResolutionStatus::UnknownCapability, ..blank });
        };
        if request.dry_run {
            return Ok(blank);
        }
        let access = match self.access(caller, &reference.to_string()).await {
            Ok(access) => Some(access).filter(|access| access.require_available().is_ok()),
            Err(Denial::Fault(fault)) => return Err(fault.into()),
            Err(_) => None,
        };
        let required = request.required_scopes.as_ref().unwrap_or(&capability.scopes);
        let held = access.as_ref().map(|access| provider.expand(&access.scopes)).unwrap_or_default();
        let missing_scopes = provider.respell(&provider.canonical(required).without(&held), required);
        let status = match access.as_ref().map(|access| access.status(&self.cx.clock)) {
            None => ResolutionStatus::NotConnected,
            Some(Status::Expired) => ResolutionStatus::Expired,
            Some(Status::Disconnected) => ResolutionStatus::Disconnected,
            Some(Status::Active) if missing_scopes.is_empty() => ResolutionStatus::Active,
            Some(Status::Active) => ResolutionStatus::MissingScopes,
        };
        let to_ask = provider.cut(&provider.canonical(required), &provider.canonical(&connector.scopes));
        let connect_url = (status != ResolutionStatus::Active && caller.user.is_some())
            .then(|| self.cx.url.join(&connect_path(&connector.key, &caller.app, &to_ask, Some(&reference.label))));
        Ok(Resolution {
            credential_id: access.map(|access| access.credential_id.clone()),
            status,
            missing_scopes,
            connect_url,
            ..blank
        })
    }
}

/// The references of a request, each once. Whatever starts like one counts, so that a typo is reported.
fn written(request: &ResolveRequest) -> Result<Vec<&str>> {
    if request.text.is_none() && request.refs.is_none() {
        return Err(Error::invalid("refs", "Give text or refs."));
    }
    let text = request.text.as_deref().unwrap_or_default();
    let in_text = text.match_indices(OPEN).filter_map(|(start, _)| {
        let word = text.get(start..)?.split(char::is_whitespace).next()?;
        word.find(CLOSE).map_or(Some(word), |end| word.get(..end + CLOSE.len()))
    });
    let mut distinct = Vec::new();
    for (count, reference) in in_text.chain(request.refs.iter().flatten().map(String::as_str)).enumerate() {
        if !distinct.contains(&reference) {
            distinct.push(reference);
        }
        if distinct.len() > MAX_REFERENCES || count >= MAX_REFERENCES * 10 {
            return Err(Error::invalid(
                "refs",
                format!("A request can have at most {MAX_REFERENCES} different references."),
            ));
        }
    }
    Ok(distinct)
}
