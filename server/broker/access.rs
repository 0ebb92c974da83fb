//! What one caller may do with one credential. It is worked out once, and cached until any part of it changes.

use std::sync::Arc;

use procura_proxy::{Call, Injection, Permit, Reach};
use smallvec::SmallVec;

use super::connectors::{self, Connector};
use super::credentials::{self, Connection, Status};
use super::references::Reference;
use super::{Broker, Denial, grants};
use crate::accounts::users;
use crate::clock::{Clock, Timestamp};
use crate::config::Rate;
use crate::db::Tx;
use crate::error::{Error, Fault};
use crate::ids::{AppId, CredentialId, ProviderTokenId, UserId};
use crate::limits::{Allowance, Exceeded, Limit};
use crate::oauth::Caller;
use crate::providers::Provider;
use crate::scopes::Scopes;

/// With room for three ids, so that the usual key needs no allocation.
pub(super) type Key = SmallVec<[u8; 96]>;

/// Stands for an app, its user if any, and what it called the credential: an id, a reference or an integration type.
/// No id is empty or holds a space, so no two of them are joined alike.
fn key(caller: &Caller, name: &str) -> Key {
    let mut key = Key::new();
    for part in [caller.app.as_ref(), " ", caller.user.as_ref().map_or("", AsRef::as_ref), " ", name] {
        key.extend_from_slice(part.as_bytes());
    }
    key
}

pub struct Access {
    pub credential_id: CredentialId,
    /// The credential's owner.
    pub user_id: UserId,
    pub connector_key: String,
    pub provider: Arc<Provider>,
    /// What the grant, the token, the connector and any capability all hold.
    pub scopes: Scopes,
    pub grant_expires_at: Option<Timestamp>,
    pub token: Token,
    hold: Option<Hold>,
    reach: Reach,
    rate: Option<Rate>,
    /// How many apps share the credential.
    apps: u32,
    /// Where the user can mend it, after the issuer.
    connect_path: Box<str>,
}

pub struct Token {
    pub(super) id: ProviderTokenId,
    pub(super) version: i64,
    pub expires_at: Option<Timestamp>,
    pub is_refreshable: bool,
    pub(super) due_at: Option<Timestamp>,
    /// Set after a refresh that failed.
    pub(super) retry_at: Option<Timestamp>,
    pub(super) injection: Result<Arc<Injection>, Fault>,
}

/// Why a credential that the caller has a grant on cannot be used.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Hold {
    Unavailable,
    Disconnected,
    Dead,
    Widened,
    /// A shared token was replaced by a narrower one, and the consent that would have mended that was not finished.
    Narrowed,
}

impl Access {
    pub fn status(&self, clock: &Clock) -> Status {
        match self.hold {
            Some(Hold::Disconnected | Hold::Unavailable) => Status::Disconnected,
            Some(Hold::Dead | Hold::Widened | Hold::Narrowed) => Status::Expired,
            None if !self.token.is_refreshable && self.token.expires_at.is_some_and(|end| end <= clock.now()) => {
                Status::Expired
            }
            None => Status::Active,
        }
    }

    pub fn require_available(&self) -> Result<(), Denial> {
        if self.hold == Some(Hold::Unavailable) { Err(Denial::Unavailable) } else { Ok(()) }
    }
}

impl Broker {
    /// An unknown credential, someone else's and one with no grant are all alike not found.
    pub async fn access(&self, caller: &Caller, name: &str) -> Result<Arc<Access>, Denial> {
        match self.accesses.get(&key(caller, name)) {
            Some(access) => self.unless_lapsed(access),
            None => Box::pin(self.read_access(caller, name)).await,
        }
    }

    /// The same from the database, whatever is cached.
    pub(super) async fn read_access(&self, caller: &Caller, name: &str) -> Result<Arc<Access>, Denial> {
        let (broker, app, user, own) = (self.clone(), caller.app.clone(), caller.user.clone(), name.to_owned());
        let read = move |tx: &mut Tx| broker.look_up(tx, &app, user.as_ref(), &own);
        self.unless_lapsed(self.accesses.fill(key(caller, name), read).await?)
    }

    fn unless_lapsed(&self, access: Arc<Access>) -> Result<Arc<Access>, Denial> {
        if access.grant_expires_at.is_some_and(|end| end <= self.cx.clock.now()) {
            Err(Denial::NotFound)
        } else {
            Ok(access)
        }
    }

    /// Decides whether `call` may be made, and counts it.
    pub async fn permit<'a>(
        &self,
        caller: &Caller,
        access: &Access,
        call: Call<'a>,
    ) -> Result<(Permit<'a>, Allowance), Denial> {
        self.require_usable(access)?;
        let permit = access.provider.policy.judge(call, &access.reach)?;
        let allowance = self.admit(caller, access).await?;
        Ok((permit, allowance))
    }

    pub(super) fn require_usable(&self, access: &Access) -> Result<(), Denial> {
        access.require_available()?;
        match (access.hold, access.status(&self.cx.clock)) {
            (Some(Hold::Widened), _) => {
                Err(self.reconnect(access, "the connection can now reach more than they were shown"))
            }
            (Some(Hold::Narrowed), _) => {
                Err(self.reconnect(access, "the provider replaced its token with a narrower one"))
            }
            (_, Status::Disconnected) => Err(self.reconnect(access, "they switched the connection off")),
            (_, Status::Expired) => Err(self.reconnect(access, "the provider no longer accepts the connection")),
            (_, Status::Active) => Ok(()),
        }
    }

    fn reconnect(&self, access: &Access, why: &'static str) -> Denial {
        Denial::Reconnect { why, connect_url: self.connect_url(access) }
    }

    pub fn connect_url(&self, access: &Access) -> String {
        self.cx.url.join(&access.connect_path)
    }

    /// Apps draw on one limit for the credential, but each is sure of an even share of it, so none can starve another.
    async fn admit(&self, caller: &Caller, access: &Access) -> Result<Allowance, Exceeded> {
        let (limiter, limits) = (&self.cx.limiter, &self.cx.config.limits);
        let (rate, credential, app) =
            (access.rate.unwrap_or(limits.proxy), access.credential_id.as_ref(), caller.app.as_ref());
        limiter.admit(Limit::ProxyPerApp, limits.proxy_per_app, &[app]).await?;
        let shared = limiter.admit(Limit::Proxy, rate, &[credential]).await;
        if access.apps <= 1 {
            return shared;
        }
        let own = limiter.admit(Limit::Proxy, rate.share(access.apps), &[credential, app]).await;
        shared.or_else(|exceeded| own.map_err(|_| exceeded))
    }

    fn look_up(&self, tx: &mut Tx, app: &AppId, user: Option<&UserId>, name: &str) -> Result<Access, Denial> {
        let reference = name.parse::<Reference>().ok();
        let connection = match (user, &reference, name.parse::<CredentialId>()) {
            (Some(user), Some(reference), _) => reference.find(tx, user)?,
            (_, None, Ok(id)) if name.starts_with(CredentialId::PREFIX) => credentials::find(tx, &id)?,
            (None, None, Ok(_)) => credentials::of_type(tx, app, name)?,
            _ => None,
        };
        let is_callers = |own: &Connection| match user {
            Some(user) => own.credential.user_id == *user && own.credential.app_id.is_none(),
            None => own.credential.app_id.as_ref() == Some(app),
        };
        let connection = connection.filter(is_callers).ok_or(Denial::NotFound)?;
        let connector = connectors::get(tx, connection.credential.connector_id).map_err(Error::into_fault)?;
        tx.watch(&connection.credential.id);
        tx.watch(&connection.credential.user_id);
        tx.watch(&connection.token.id);
        tx.watch(connector.id);
        tx.watch(app);
        self.work_out(tx, app, &connection, &connector, reference.as_ref())
    }

    fn work_out(
        &self,
        tx: &mut Tx,
        app: &AppId,
        connection: &Connection,
        connector: &Connector,
        reference: Option<&Reference>,
    ) -> Result<Access, Denial> {
        let (Connection { credential, token }, provider) = (connection, self.provider(connector)?);
        let (grants, is_own) = (grants::on_credential(tx, &credential.id)?, credential.app_id.is_some());
        let grant = grants.iter().find(|grant| grant.app_id == *app);
        let mut scopes = if is_own {
            connection.held(&provider)
        } else {
            provider.cut(&grant.ok_or(Denial::NotFound)?.scopes, &token.scopes)
        };
        if !is_own || connector.settings.restrict_scopes {
            scopes = provider.cut(&scopes, &provider.canonical(&connector.scopes));
        }
        if let Some(reference) = reference {
            scopes = provider
                .cut(&provider.capabilities.get(&reference.capability).ok_or(Denial::NotFound)?.scopes, &scopes);
        }

        let is_available = connectors::access::is_open_to(tx, connector, &credential.user_id)?
            && users::active(tx, &credential.user_id)?.is_some();
        let holds = [
            (!is_available, Hold::Unavailable),
            (!credential.is_enabled, Hold::Disconnected),
            (token.is_dead, Hold::Dead),
            (connection.has_outgrown_its_consent(&provider), Hold::Widened),
            (grant.is_some_and(|grant| !grant.undisclosed(&provider, &token.scopes).is_empty()), Hold::Widened),
            (grant.is_some_and(|grant| provider.cut(&grant.scopes, &token.scopes) != grant.scopes), Hold::Narrowed),
        ];
        let connect_path = match grant {
            Some(grant) => connect_path(
                &connector.key,
                app,
                &provider.cut(&grant.scopes, &provider.canonical(&connector.scopes)),
                credential.label.as_deref(),
            ),
            None => format!("/apps/{app}/connectors"),
        };
        Ok(Access {
            credential_id: credential.id.clone(),
            user_id: credential.user_id.clone(),
            connector_key: connector.key.clone(),
            reach: reach(&provider, &scopes, &token.scopes, is_own, reference),
            scopes,
            grant_expires_at: grant.and_then(|grant| grant.expires_at),
            hold: holds.into_iter().find(|(applies, _)| *applies).map(|(_, hold)| hold),
            rate: connector.settings.proxy_limit,
            apps: grants.len().try_into().unwrap_or(u32::MAX),
            connect_path: connect_path.into(),
            token: unseal(tx, connection, connector, &provider),
            provider,
        })
    }
}

/// A damaged row fails only the calls that need its token.
fn unseal(
    tx: &mut Tx,
    Connection { token, .. }: &Connection,
    connector: &Connector,
    provider: &Arc<Provider>,
) -> Token {
    let client = connector.client_without_secret(Arc::clone(provider));
    let injection = token
        .open(tx)
        .and_then(|tokens| client.injection(&tokens, token.version).map(Arc::new).map_err(Fault::internal));
    Token {
        id: token.id.clone(),
        version: token.version,
        expires_at: token.expires_at,
        is_refreshable: token.is_refreshable,
        due_at: token.due_at(),
        retry_at: token.retry_at.filter(|_| token.failures > 0),
        injection,
    }
}

fn reach(
    provider: &Provider,
    scopes: &Scopes,
    held: &Scopes,
    is_own_connector: bool,
    reference: Option<&Reference>,
) -> Reach {
    let (expanded, added) = (provider.expand(scopes), provider.added_scopes());
    let is_unlisted = |name: &str| {
        !provider.scopes.contains_key(name) && (provider.is_custom || (is_own_connector && !added.contains(name)))
    };
    let unrestricted = expanded.iter().any(is_unlisted);
    Reach {
        unrestricted,
        may_batch: reference.is_none() && expanded.covers(&held.without(&added)),
        scopes: expanded.iter().map(Box::from).collect(),
    }
}

/// A connect flow that ends on a page of ours, for an app that has no window to be told in.
pub(super) fn connect_path(connector: &str, app: &AppId, scopes: &Scopes, label: Option<&str>) -> String {
    let scopes = scopes.join(",");
    let query = [("client_id", app.as_ref()), ("scopes", &scopes), ("label", label.unwrap_or_default())];
    crate::config::with_query(
        &format!("/integrations/{connector}/login"),
        query.into_iter().filter(|(_, value)| !value.is_empty()),
    )
}
