//! Stores what a flow brought: the token, the credential, and the grant.

use super::decide::{Decision, Trip};
use super::shared::Replacement;
use super::{Failure, Offer, Outcome, Purpose, Step, find, hold};
use crate::accounts::logins::SignedIn;
use crate::broker::credentials::{self, Connection, Credential};
use crate::broker::grants::{self, Grant};
use crate::broker::tokens::{self, Afterwards, Fresh, StoredToken};
use crate::broker::{Broker, connectors, own_connectors};
use crate::db::Tx;
use crate::error::{Error, Result};
use crate::ids::{AppId, CredentialId, FlowId};
use crate::oauth::{consents, scope};
use crate::providers::Authorization;
use crate::scopes::Scopes;

const MAX_CONNECTIONS: usize = 50;

impl Broker {
    /// Gives none if the flow was deleted meanwhile, with its user.
    pub(super) fn finish(
        &self,
        tx: &mut Tx,
        id: &FlowId,
        who: &SignedIn,
        trip: &Trip,
        fresh: &Fresh,
    ) -> Result<Option<Step>> {
        let connector = connectors::hold(tx, trip.connector)?;
        if connector.whereabouts() != trip.whereabouts {
            return hold(tx, id)?.fail(tx, Failure::Unavailable).map(Some);
        }
        let step = if find(tx, id)?.is_some() { Some(self.open(tx, id, who)?) } else { None };
        if let Some(Step::Ask(offer)) = step {
            return self.connect(tx, *offer, who, trip, fresh).map(Some);
        }
        // The flow ended during the exchange, so nothing is connected. Older connections may still need the token.
        let provider = self.provider(&connector)?;
        if let Some(replaced) = Replacement::make(tx, &provider, connector.id, fresh, None)?
            && replaced.lacks.is_none()
        {
            replaced.accept(tx, &who.actor, &provider)?;
        }
        Ok(step)
    }

    fn connect(&self, tx: &mut Tx, offer: Offer, who: &SignedIn, trip: &Trip, fresh: &Fresh) -> Result<Step> {
        let (provider, decision) = (&offer.provider, &trip.decision);
        let chosen = offer
            .choices
            .iter()
            .filter_map(|choice| choice.connection.as_ref())
            .find(|own| Some(&own.credential.id) == decision.credential.as_ref());

        let replaced = Replacement::make(tx, provider, offer.connector.id, fresh, decision.credential.as_ref())?;
        if let Some(needed) = replaced.as_ref().and_then(|new| new.lacks.as_ref()).filter(|_| !trip.is_second) {
            let old = &trip.authorization;
            let authorization =
                Authorization::new(tx.random, old.redirect_uri.clone(), fresh.asked.union(needed), old.values.clone());
            return self.depart(tx, offer.flow.clone(), &Trip { authorization, is_second: true, ..trip.clone() });
        }
        let token = match replaced {
            Some(replaced) => replaced.accept(tx, &who.actor, provider)?,
            None => tokens::store(tx, provider, offer.connector.id, None, fresh)?,
        };

        match target(tx, &offer, who, chosen, &token)? {
            Ok(existing) => {
                let connection = attach(tx, &offer, who, decision, existing, token)?;
                conclude(tx, &offer, who, decision, &connection)
            }
            Err(failure) => {
                tokens::release(tx, &token.id, Afterwards::Forget)?;
                offer.flow.fail(tx, failure)
            }
        }
    }
}

/// Grants from a credential that holds the scopes already, with no trip to the provider.
pub(super) fn with_stored_token(
    tx: &mut Tx,
    offer: &Offer,
    who: &SignedIn,
    decision: &Decision,
    own: &Connection,
) -> Result<Step> {
    credentials::set_enabled(tx, &who.actor, &own.credential, true)?;
    let requested_scopes = requested(offer, decision, Some(&own.credential));
    credentials::write(tx, &Credential { requested_scopes, is_enabled: true, ..own.credential.clone() })?;
    conclude(tx, offer, who, decision, own)
}

/// The credential that the token belongs in, or none for a new one. Another account never takes over a credential.
fn target(
    tx: &mut Tx,
    offer: &Offer,
    who: &SignedIn,
    chosen: Option<&Connection>,
    token: &StoredToken,
) -> Result<Result<Option<Connection>, Failure>> {
    let is_other_account =
        |own: &Connection| own.token.account_id.is_some() && own.token.account_id != token.account_id;
    if let Purpose::OwnConnector { app, integration_type } = &offer.flow.purpose.0 {
        tx.lock(app)?;
        let existing = credentials::of_type(tx, app, integration_type)?;
        if own_connectors::other_holder(tx, &offer.provider, existing.as_ref(), &who.user.id)?.is_some() {
            return Ok(Err(Failure::OtherUser));
        }
        let same = chosen.filter(|own| !is_other_account(own)).cloned();
        if let Some(replaced) = existing.filter(|_| same.is_none()) {
            let afterwards = if replaced.token.id == token.id { Afterwards::Keep } else { Afterwards::Revoke };
            credentials::delete(tx, &who.actor, &replaced.credential, afterwards)?;
        }
        return Ok(Ok(same));
    }
    if let Some(own) = chosen {
        return Ok(if is_other_account(own) { Err(Failure::OtherAccount) } else { Ok(Some(own.clone())) });
    }
    let all = credentials::on_connector(tx, &who.user.id, offer.connector.id)?;
    if all.len() >= MAX_CONNECTIONS {
        return Ok(Err(Failure::BadRequest(format!(
            "You can have at most {MAX_CONNECTIONS} connections to one service."
        ))));
    }
    // An account that is connected already keeps its id, if no other app would gain or lose by that.
    let is_unlabelled_grant = matches!(offer.flow.purpose.0, Purpose::Grant { label: None, .. });
    for own in all
        .into_iter()
        .filter(|own| is_unlabelled_grant && token.account_id.is_some() && own.token.account_id == token.account_id)
    {
        let is_harmless = |grant: &Grant| grant.undisclosed(&offer.provider, &token.scopes).is_empty();
        let loses_nothing = offer.provider.expand(&token.scopes).covers(&own.held(&offer.provider));
        if own.credential.is_enabled
            && loses_nothing
            && grants::on_credential(tx, &own.credential.id)?.iter().all(is_harmless)
        {
            return Ok(Ok(Some(own)));
        }
    }
    Ok(Ok(None))
}

/// Puts the token in its credential. A reconnected one keeps its id, label and grants.
fn attach(
    tx: &mut Tx,
    offer: &Offer,
    who: &SignedIn,
    decision: &Decision,
    existing: Option<Connection>,
    token: StoredToken,
) -> Result<Connection> {
    let Some(Connection { credential: before, token: old }) = existing else {
        let credential = new_credential(tx, offer, who, decision, &token)?;
        credentials::insert(tx, &who.actor, &credential)?;
        return Ok(Connection { credential, token });
    };
    let provider = &offer.provider;
    credentials::set_enabled(tx, &who.actor, &before, true)?;
    let credential = Credential {
        token_id: token.id.clone(),
        requested_scopes: requested(offer, decision, Some(&before)),
        accepted_scopes: token.scopes.clone(),
        is_enabled: true,
        connected_at: tx.now,
        ..before
    };
    credentials::write(tx, &credential)?;
    who.actor.did("credential.reconnected", &credential.id).detail(&token.scopes).write(tx)?;
    if old.id != token.id {
        tokens::release(tx, &old.id, Afterwards::Forget)?;
        credentials::follow_token(tx, &who.actor, provider, &credential, &old, &token)?;
    }
    grants::cut_all(tx, &who.actor, provider, &credential.id, &provider.canonical(&credential.requested_scopes))?;
    if decision.credential.is_some() {
        grants::disclose(tx, provider, &credential.id, &decision.foreseen)?;
    }
    Ok(Connection { credential, token })
}

fn new_credential(
    tx: &mut Tx,
    offer: &Offer,
    who: &SignedIn,
    decision: &Decision,
    token: &StoredToken,
) -> Result<Credential> {
    let (user, connector) = (&who.user.id, offer.connector.id);
    let mut credential = Credential {
        id: CredentialId::generate(tx.random),
        user_id: user.clone(),
        connector_id: connector,
        token_id: token.id.clone(),
        label: None,
        app_id: None,
        integration_type: None,
        requested_scopes: requested(offer, decision, None),
        accepted_scopes: token.scopes.clone(),
        is_enabled: true,
        connected_at: tx.now,
    };
    match offer.flow.purpose.0.clone() {
        Purpose::OwnConnector { app, integration_type } => {
            (credential.app_id, credential.integration_type) = (Some(app), Some(integration_type));
        }
        Purpose::Connection { label } | Purpose::Grant { label: Some(label), .. }
            if credentials::labelled(tx, user, connector, &label)?.is_none() =>
        {
            credential.label = Some(label);
        }
        _ => credential.label = Some(credentials::next_label(tx, user, connector)?),
    }
    Ok(credential)
}

/// An app's request adds to a connection's scopes. The other two kinds of flow replace them.
fn requested(offer: &Offer, decision: &Decision, before: Option<&Credential>) -> Scopes {
    let provider = &offer.provider;
    match (&offer.flow.purpose.0, before) {
        (Purpose::Grant { .. }, Some(before)) => {
            let spelt = before.requested_scopes.union(&offer.flow.scopes);
            provider.respell(&provider.canonical(&before.requested_scopes).union(&decision.scopes), &spelt)
        }
        _ => provider.respell(&decision.scopes, &offer.flow.scopes),
    }
}

fn conclude(tx: &mut Tx, offer: &Offer, who: &SignedIn, decision: &Decision, connection: &Connection) -> Result<Step> {
    let (provider, mut flow) = (&offer.provider, offer.flow.clone());
    let granted = provider.cut(&decision.scopes, &connection.token.scopes);
    if let Purpose::Grant { app, .. } = &offer.flow.purpose.0 {
        if granted.is_empty() && !decision.scopes.is_empty() {
            return flow.fail(tx, Failure::NothingGranted);
        }
        let grant = grant(tx, offer, app, decision, connection, &granted)?;
        if !grant.undisclosed(provider, &connection.token.scopes).is_empty() {
            // The token turned out wider than the page said. The user sees the page again, with the truth on it.
            flow.scopes = provider.respell(&granted, &flow.scopes);
            flow.purpose.0 = match flow.purpose.0 {
                Purpose::Grant { app, report, .. } => {
                    Purpose::Grant { app, report, label: connection.credential.label.clone() }
                }
                other => other,
            };
            flow.write(tx)?;
            return Ok(Step::AskAgain(flow.id));
        }
        consents::give(tx, &who.actor, &who.user.id, app, &[scope::INTEGRATIONS_USE].into_iter().collect())?;
        grants::put(tx, &who.actor, &grant)?;
    }
    let scopes = provider.respell(&granted, &flow.scopes);
    flow.end(
        tx,
        Outcome::Connected {
            credential_id: connection.credential.id.clone(),
            provider: offer.connector.key.clone(),
            scopes,
        },
    )
}

/// The app keeps what it had and was not asked about again.
fn grant(
    tx: &mut Tx,
    offer: &Offer,
    app: &AppId,
    decision: &Decision,
    Connection { credential, .. }: &Connection,
    granted: &Scopes,
) -> Result<Grant, Error> {
    // The page showed the earlier grant only if the user picked this connection on it.
    let earlier = grants::live(tx, &credential.id, app)?.filter(|_| decision.credential.is_some());
    Ok(Grant {
        credential_id: credential.id.clone(),
        app_id: app.clone(),
        user_id: credential.user_id.clone(),
        scopes: earlier.map(|earlier| earlier.scopes.without(&offer.scopes)).unwrap_or_default().union(granted),
        disclosed: decision.disclosed.clone(),
        created_at: tx.now,
        expires_at: decision.lifetime.map(|lifetime| tx.now + lifetime),
    })
}
