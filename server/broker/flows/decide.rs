//! Acts on the user's answer: grants at once, sends the window to the provider, or takes a pasted key.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Choice, Failure, Flow, Offer, Step, gone};
use crate::accounts::logins::SignedIn;
use crate::broker::Broker;
use crate::broker::tokens::Fresh;
use crate::clock::days;
use crate::crypto::{Digest, ExposeSecret, Secret};
use crate::db::{SealedField, Tx};
use crate::error::{Error, Result};
use crate::ids::{ConnectorId, CredentialId, FlowId};
use crate::input;
use crate::providers::{Authorization, Client, Issued, Source, TokenError, Values};
use crate::scopes::Scopes;

const MAX_KEY_CHARS: usize = 4096;

/// How long a user can let a grant last, besides until they revoke it.
pub const GRANT_LIFETIMES: [(&str, &str, Duration); 4] = [
    ("hour", "1 hour", Duration::from_hours(1)),
    ("day", "1 day", days(1)),
    ("month", "30 days", days(30)),
    ("quarter", "90 days", days(90)),
];

/// The consent form, when the user allowed.
#[derive(Default)]
pub struct Answer {
    /// A credential's id, or `new`. Left out, the suggested one.
    pub connection: Option<String>,
    /// Those left ticked.
    pub scopes: Scopes,
    pub lifetime: Option<String>,
    pub values: Values,
    pub api_key: Option<Secret>,
    /// The [warnings](Offer::warnings) that were on the page.
    pub warned: Option<String>,
}

/// What the user agreed to.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Decision {
    pub credential: Option<CredentialId>,
    /// Canonical.
    pub scopes: Scopes,
    pub lifetime: Option<Duration>,
    /// The wider access that they were shown: this app's, and the token from which others' was worked out.
    pub disclosed: Scopes,
    pub foreseen: Scopes,
}

/// A visit to the provider that is under way.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Trip {
    pub connector: ConnectorId,
    /// The connector's, at the start. What the trip brings is unwelcome once the connector leads somewhere else.
    pub whereabouts: Digest,
    pub decision: Decision,
    pub authorization: Authorization,
    /// It asks again for the scopes that a shared token lost on the first.
    pub is_second: bool,
}

enum Decided {
    Step(Step),
    /// The key must be tried at the provider, outside any transaction.
    CheckKey(Box<(Client, Trip, Issued)>),
}

impl Broker {
    pub async fn deny(&self, id: FlowId, who: SignedIn) -> Result<Step> {
        self.write(move |broker, tx| match broker.open(tx, &id, &who)? {
            Step::Ask(offer) => offer.flow.fail(tx, Failure::Cancelled),
            step => Ok(step),
        })
        .await
    }

    pub async fn allow(&self, id: FlowId, who: SignedIn, answer: Answer) -> Result<Step> {
        let (flow, user) = (id.clone(), who.clone());
        let (client, trip, issued) =
            match self.write(move |broker, tx| broker.decide(tx, &flow, &user, &answer)).await? {
                Decided::Step(step) => return Ok(step),
                Decided::CheckKey(check) => *check,
            };
        let account = client
            .identify(&self.cx.outbound, &issued, &trip.authorization, self.cx.clock.now())
            .await
            .map_err(|cause| match cause {
                TokenError::Dead(_) => {
                    Error::invalid("api_key", format!("{} does not accept this key.", client.provider.name))
                }
                cause => Error::invalid("api_key", format!("The key could not be checked: {cause}.")),
            })?;
        let fresh = Fresh { issued, account, asked: trip.authorization.scopes.clone() };
        self.write(move |broker, tx| broker.finish(tx, &id, &who, &trip, &fresh)).await?.ok_or_else(gone)
    }

    fn decide(&self, tx: &mut Tx, id: &FlowId, who: &SignedIn, answer: &Answer) -> Result<Decided> {
        let offer = match self.open(tx, id, who)? {
            Step::Ask(offer) => offer,
            step => return Ok(Decided::Step(step)),
        };
        if answer.warned.as_ref().is_some_and(|warned| warned != offer.warnings().as_str()) {
            return Ok(Decided::Step(Step::AskAgain(id.clone())));
        }
        let (choice, decision) = read(&offer, answer)?;
        let is_enough = |own: &&crate::broker::credentials::Connection| {
            offer.is_grant()
                && !own.token.is_expired(tx.now)
                && answer.api_key.is_none()
                && offer.provider.cut(&decision.scopes, &own.token.scopes).covers(&decision.scopes)
        };
        if let Some(own) = choice.connection.as_ref().filter(is_enough) {
            return super::finish::with_stored_token(tx, &offer, who, &decision, own).map(Decided::Step);
        }
        let trip = self.plan_trip(tx, &offer, choice, decision, &answer.values)?;
        let Some(spec) = &offer.provider.api_key else {
            return self.depart(tx, offer.flow.clone(), &trip).map(Decided::Step);
        };
        let key =
            input::required("api_key", answer.api_key.as_ref().map_or("", ExposeSecret::expose_secret), MAX_KEY_CHARS)?;
        if !key.is_ascii() || spec.pattern.as_ref().is_some_and(|pattern| !pattern.matches(&key)) {
            return Err(Error::invalid(
                "api_key",
                format!("That does not look like a key for {}.", offer.provider.name),
            ));
        }
        let issued = Issued::api_key(key.into(), trip.authorization.values.clone());
        Ok(Decided::CheckKey(Box::new((self.client(tx, &offer.connector)?, trip, issued))))
    }

    pub(super) fn depart_unasked(&self, tx: &mut Tx, offer: &Offer) -> Result<Step> {
        let (choice, decision) = read(offer, &Answer::default())?;
        let trip = self.plan_trip(tx, offer, choice, decision, &Values::new())?;
        self.depart(tx, offer.flow.clone(), &trip)
    }

    fn plan_trip(
        &self,
        tx: &mut Tx,
        offer: &Offer,
        choice: &Choice,
        decision: Decision,
        typed: &Values,
    ) -> Result<Trip> {
        let stored = choice
            .connection
            .as_ref()
            .and_then(|own| own.token.open(tx).ok())
            .map(|tokens| tokens.values)
            .unwrap_or_default();
        let values = offer
            .provider
            .accept_values(Source::User, |name| typed.get(name).or_else(|| stored.get(name)).map(String::as_str))?;
        let authorization = Authorization::new(
            tx.random,
            offer.connector.redirect_uri(&self.cx.url),
            choice.also_asked.union(&decision.scopes),
            values,
        );
        let (connector, whereabouts) = (offer.connector.id, offer.connector.whereabouts());
        Ok(Trip { connector, whereabouts, decision, authorization, is_second: false })
    }

    pub(super) fn depart(&self, tx: &mut Tx, mut flow: Flow, trip: &Trip) -> Result<Step> {
        let connector = crate::broker::connectors::get(tx, flow.connector_id)?;
        let state = Secret::from([tx.random.id(), tx.random.id()].concat());
        let url = match connector
            .client_without_secret(self.provider(&connector)?)
            .authorize_url(&trip.authorization, &state)
        {
            Ok(url) => url,
            Err(cause) => return flow.fail(tx, Failure::Provider(cause.to_string())),
        };
        (flow.state_hash, flow.trip, flow.has_left) =
            (Some(Digest::of(&state)), Some(tx.seal(SealedField::FlowTrip, &flow.id, trip)?), true);
        flow.write(tx)?;
        Ok(Step::Leave(url))
    }
}

fn read<'a>(offer: &'a Offer, answer: &Answer) -> Result<(&'a Choice, Decision)> {
    let is_picked = |choice: &&Choice| {
        !offer.is_grant() || answer.connection.as_deref().is_none_or(|picked| picked == choice.name())
    };
    let choice = offer
        .choices
        .iter()
        .find(is_picked)
        .ok_or_else(|| Error::invalid("connection", "Choose one of these accounts."))?;
    let scopes = if offer.app.is_some() { offer.scopes.intersection(&answer.scopes) } else { offer.scopes.clone() };
    if scopes.is_empty() && !offer.scopes.is_empty() {
        return Err(Error::invalid("scope", "Leave at least one box ticked, or cancel."));
    }
    let named = |name: &String| GRANT_LIFETIMES.iter().find(|(own, ..)| own == name).map(|(.., lifetime)| *lifetime);
    let lifetime = answer
        .lifetime
        .as_ref()
        .map(|name| named(name).ok_or_else(|| Error::invalid("lifetime", "Choose one of these times.")))
        .transpose()?;
    let credential = choice.connection.as_ref().map(|own| own.credential.id.clone());
    Ok((
        choice,
        Decision { credential, scopes, lifetime, disclosed: choice.wider.clone(), foreseen: choice.foreseen.clone() },
    ))
}
