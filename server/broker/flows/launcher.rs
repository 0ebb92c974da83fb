//! What the launcher can ask, by the secret that only it holds.

use super::start::by_launcher;
use super::{Failure, Flow, Outcome, hold};
use crate::broker::Broker;
use crate::clock::Timestamp;
use crate::crypto::{Digest, Secret};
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

impl Broker {
    pub async fn poll(&self, secret: Secret) -> Result<Poll> {
        self.read(move |_, tx| {
            Ok(by_launcher(tx, &Digest::of(&secret))?.map_or(Poll::NotStarted, |flow| Poll::of(&flow, tx.now)))
        })
        .await
    }

    /// The window seems closed. That is believed only if it never left: another site's opener policy looks the same.
    pub async fn window_closed(&self, secret: Secret) -> Result<Poll> {
        self.cancel_if(secret, |flow| !flow.has_left).await
    }

    pub async fn cancel_launch(&self, secret: Secret) -> Result<Poll> {
        self.cancel_if(secret, |_| true).await
    }

    async fn cancel_if(&self, secret: Secret, applies: fn(&Flow) -> bool) -> Result<Poll> {
        let cancelled = || Poll::Ended(Outcome::Failed(Failure::Cancelled));
        let Some(flow) = self.read(move |_, tx| Ok(by_launcher(tx, &Digest::of(&secret))?)).await? else {
            return Ok(cancelled());
        };
        self.write(move |_, tx| match hold(tx, &flow.id)? {
            flow if flow.outcome(tx.now).is_none() && applies(&flow) => {
                flow.fail(tx, Failure::Cancelled).map(|_| cancelled())
            }
            flow => Ok(Poll::of(&flow, tx.now)),
        })
        .await
    }
}
