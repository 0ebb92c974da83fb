//! The provider's reply. It is accepted once, from the bound browser and user, for the connector that it was meant for.

use std::sync::Arc;
use std::time::Duration;

use diesel::prelude::*;

use super::decide::Trip;
use super::{Failure, Step, gone, hold};
use crate::accounts::logins::SignedIn;
use crate::broker::Broker;
use crate::broker::connectors::{self, Connector};
use crate::broker::tokens::Fresh;
use crate::crypto::Digest;
use crate::db::schema::connect_flows;
use crate::db::{SealedField, Tx};
use crate::error::{Error, Fault, Result};
use crate::ids::FlowId;
use crate::params::Params;
use crate::providers::{Client, TokenError};

const IDENTITY_ATTEMPTS: u32 = 3;
const SAVE_ATTEMPTS: u32 = 20;
const PAUSE: Duration = Duration::from_millis(500);

struct Arrival {
    flow: FlowId,
    who: SignedIn,
    trip: Trip,
    connector: Connector,
    client: Client,
}

impl Broker {
    /// `path` is where the reply arrived, after the issuer. The work goes on if the browser hangs up, since a provider
    /// may have ended the old token in giving the new.
    pub async fn callback(&self, path: String, params: Params, who: Option<SignedIn>) -> Result<Step> {
        let broker = self.clone();
        self.cx.detach(async move { broker.take_reply(path, params, who).await }).await.map_err(Fault::internal)?
    }

    async fn take_reply(&self, path: String, params: Params, who: Option<SignedIn>) -> Result<Step> {
        let state = Digest::of_text(params.text("state"));
        let arrival = match self.write(move |broker, tx| broker.arrive(tx, &state, &path, who)).await? {
            Ok(arrival) => Arc::new(arrival),
            Err(step) => return Ok(step),
        };
        let reply = Arc::new(self.redeem(&arrival, &params).await);
        for attempt in 1.. {
            let (own, reply) = (Arc::clone(&arrival), Arc::clone(&reply));
            match self.write(move |broker, tx| broker.settle_trip(tx, &own, &reply)).await {
                Err(Error::Fault(fault)) if fault.is_passing() && attempt < SAVE_ATTEMPTS => {
                    tokio::time::sleep(PAUSE).await;
                }
                Err(Error::Fault(fault)) => {
                    tracing::error!(%fault, flow = %arrival.flow, "cannot store a connection");
                    break;
                }
                settled => return settled?.ok_or_else(gone),
            }
        }
        self.write(move |_, tx| hold(tx, &arrival.flow)?.fail(tx, Failure::Ours)).await
    }

    /// Spends the `state`. A stranger's visit spends nothing.
    fn arrive(&self, tx: &mut Tx, state: &Digest, path: &str, who: Option<SignedIn>) -> Result<Result<Arrival, Step>> {
        let id = connect_flows::table
            .filter(connect_flows::state_hash.eq(state))
            .select(connect_flows::id)
            .first(tx.conn)
            .optional()?;
        let mut flow = hold(tx, &id.ok_or_else(gone)?)?;
        let Some(who) = who.filter(|who| flow.is_open_to(who)) else { return Ok(Err(Step::NotYours(Box::new(flow)))) };
        let (Some(sealed), true) = (flow.trip.take(), flow.state_hash.take().as_ref() == Some(state)) else {
            return Err(gone());
        };
        let trip: Trip = tx.open(SealedField::FlowTrip, &flow.id, &sealed)?;
        // RFC 9700 §4.4.2.2: a reply at another connector's callback is a mix-up.
        if self.cx.url.join(path) != trip.authorization.redirect_uri {
            return Err(Error::forbidden("This reply came to the wrong address, so it was not accepted."));
        }
        if let Some(outcome) = flow.outcome(tx.now) {
            return flow.end(tx, outcome).map(Err);
        }
        let connector = connectors::get(tx, flow.connector_id)?;
        if connector.whereabouts() != trip.whereabouts {
            return flow.fail(tx, Failure::Unavailable).map(Err);
        }
        flow.write(tx)?;
        Ok(Ok(Arrival { client: self.client(tx, &connector)?, flow: flow.id, who, trip, connector }))
    }

    async fn redeem(
        &self,
        Arrival { client, trip, connector, .. }: &Arrival,
        params: &Params,
    ) -> Result<Fresh, (Failure, Option<TokenError>)> {
        match params.get("error") {
            Some(error) if error.contains("denied") || error.contains("cancel") => return Err((Failure::Denied, None)),
            Some(error) => {
                return Err((
                    Failure::Provider(
                        error.chars().filter(|c| c.is_ascii_alphabetic() || *c == '_').take(64).collect(),
                    ),
                    None,
                ));
            }
            None if !params.has("code") || params.has_repeats() => {
                return Err((Failure::Provider("its reply has no code".to_owned()), None));
            }
            None => {}
        }
        let failed = |cause: TokenError| {
            tracing::warn!(%cause, connector = connector.key, "a provider did not complete a connection");
            (Failure::Provider(cause.to_string()), Some(cause))
        };
        let issued = client.exchange(&self.cx.outbound, &trip.authorization, params).await.map_err(failed)?;
        // The provider may have ended the account's old token, so the new one is not given up over a hiccup.
        let identify = || client.identify(&self.cx.outbound, &issued, &trip.authorization, self.cx.clock.now());
        let mut account = identify().await;
        for _ in 1..IDENTITY_ATTEMPTS {
            if let Err(TokenError::Transient(_)) = account {
                tokio::time::sleep(PAUSE).await;
                account = identify().await;
            }
        }
        let account = account.map_err(failed)?;
        Ok(Fresh { issued, account, asked: trip.authorization.scopes.clone() })
    }

    fn settle_trip(
        &self,
        tx: &mut Tx,
        arrival: &Arrival,
        reply: &Result<Fresh, (Failure, Option<TokenError>)>,
    ) -> Result<Option<Step>> {
        match reply {
            Ok(fresh) => {
                let step = self.finish(tx, &arrival.flow, &arrival.who, &arrival.trip, fresh)?;
                connectors::set_fault(tx, &arrival.connector, None)?;
                Ok(step)
            }
            Err((failure, cause)) => {
                if let Some(TokenError::Misconfigured(cause)) = cause {
                    connectors::set_fault(tx, &arrival.connector, Some(cause))?;
                }
                hold(tx, &arrival.flow)?.fail(tx, failure.clone()).map(Some)
            }
        }
    }
}
