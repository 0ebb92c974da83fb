//! What the launcher can ask, by the secret that only it holds.

use std::time::Duration;

use super::start::by_launcher;
use super::{Failure, Flow, LIFETIME, Outcome, hold};
use crate::broker::Broker;
use crate::clock::Timestamp;
use crate::crypto::{Digest, Secret};
use crate::db::tickets::{self, Ticket};
use crate::error::Result;

pub enum Poll {
    /// No window has reached us yet.
    NotStarted,
    /// The window has only ever shown our pages.
    Here,
    Away,
    Ended(Outcome),
}

impl Poll {
    fn of(flow: &Flow, now: Timestamp) -> Self {
        flow.outcome(now).map_or(if flow.has_left { Self::Away } else { Self::Here }, Self::Ended)
    }
}

/// A failure that came before there was a flow to record it in waits as a ticket.
impl Ticket for Failure {
    const PURPOSE: &str = "launch";

    fn lifetime(&self) -> Duration {
        LIFETIME
    }
}

impl Broker {
    /// For a request that was sound when the launcher was shown, and no longer is when its window opens.
    pub async fn refuse_window(&self, launcher: Digest, failure: Failure) -> Result<()> {
        self.write(move |_, tx| Ok(tickets::leave_for(tx, &launcher, &failure)?)).await
    }

    pub async fn poll(&self, secret: Secret) -> Result<Poll> {
        Ok(match self.launched(secret).await? {
            Ok(flow) => Poll::of(&flow, self.cx.clock.now()),
            Err(failure) => failure.map_or(Poll::NotStarted, |failure| Poll::Ended(Outcome::Failed(failure))),
        })
    }

    /// The window seems closed. That is believed only if it never left: another site's opener policy looks the same.
    pub async fn window_closed(&self, secret: Secret) -> Result<Poll> {
        self.cancel_if(secret, |flow| !flow.has_left).await
    }

    pub async fn cancel_launch(&self, secret: Secret) -> Result<Poll> {
        self.cancel_if(secret, |_| true).await
    }

    async fn cancel_if(&self, secret: Secret, applies: fn(&Flow) -> bool) -> Result<Poll> {
        let ended = |failure| Poll::Ended(Outcome::Failed(failure));
        match self.launched(secret).await? {
            Err(failure) => Ok(ended(failure.unwrap_or(Failure::Cancelled))),
            Ok(flow) if !applies(&flow) => Ok(Poll::of(&flow, self.cx.clock.now())),
            Ok(flow) => {
                self.write(move |_, tx| match hold(tx, &flow.id)? {
                    flow if flow.outcome(tx.now).is_none() && applies(&flow) => {
                        flow.fail(tx, Failure::Cancelled).map(|_| ended(Failure::Cancelled))
                    }
                    flow => Ok(Poll::of(&flow, tx.now)),
                })
                .await
            }
        }
    }

    /// The launcher's flow, or else why its window was refused, if it was.
    async fn launched(&self, secret: Secret) -> Result<Result<Flow, Option<Failure>>> {
        self.read(move |_, tx| match by_launcher(tx, &Digest::of(&secret))? {
            Some(flow) => Ok(Ok(flow)),
            None => Ok(Err(tickets::peek(tx, &secret)?)),
        })
        .await
    }
}
