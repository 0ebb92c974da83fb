//! Connect flows: the server-side record of one attempt to connect, whichever way it was started.
//!
//! [`start`] checks a request and makes the record. [`offer`] is what the user is shown, and [`decide`] acts on their
//! answer. [`callback`] takes the provider's reply, and [`finish`] stores the credential and the grant.

mod callback;
mod decide;
mod finish;
mod launcher;
mod offer;
mod outcome;
mod shared;
mod start;

use std::time::Duration;

use diesel::prelude::*;
use serde::{Deserialize, Serialize};

pub use self::decide::{Answer, GRANT_LIFETIMES};
pub use self::launcher::Poll;
pub use self::offer::{Choice, Offer};
pub use self::outcome::{Failure, Outcome};
pub use self::start::Launch;
use super::Broker;
use super::connectors::Connector;
use crate::accounts::logins::SignedIn;
use crate::clock::{DAY, Timestamp};
use crate::crypto::{Digest, Sealed};
use crate::db::schema::connect_flows;
use crate::db::{Json, Tx};
use crate::error::{Error, Result};
use crate::ids::{AppId, ConnectorId, FlowId, LoginId, UserId};
use crate::scopes::Scopes;

/// As long as a device login, since the command line waits for both alike.
pub const LIFETIME: Duration = crate::oauth::device::LIFETIME;

#[derive(Debug, Clone, Queryable, Selectable, Insertable, AsChangeset)]
#[diesel(table_name = connect_flows, treat_none_as_null = true)]
pub struct Flow {
    pub id: FlowId,
    connector_id: ConnectorId,
    pub purpose: Json<Purpose>,
    /// As they were spelt.
    pub scopes: Scopes,
    /// Who alone may go on: named at the start, or the first to open it signed in.
    user_id: Option<UserId>,
    /// The browser that it is bound to.
    login_id: Option<LoginId>,
    launcher_hash: Option<Digest>,
    /// Set while the provider's reply is awaited.
    state_hash: Option<Digest>,
    trip: Option<Sealed>,
    /// Whether its window ever went to another site, after which a browser's word that it closed means nothing.
    has_left: bool,
    outcome: Option<Json<Outcome>>,
    created_at: Timestamp,
    expires_at: Timestamp,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Purpose {
    /// An app asks for a grant. `label` is the connection that it would like.
    Grant {
        app: AppId,
        report: Report,
        label: Option<String>,
    },
    /// The user connects an account for themselves.
    Connection {
        label: String,
    },
    OwnConnector {
        app: AppId,
        integration_type: String,
    },
}

/// How an app learns the outcome. The place was verified when the flow began.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Report {
    pub to: Recipient,
    pub state: Option<String>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Recipient {
    /// The launcher posts a message to this origin.
    Origin(String),
    RedirectUri(String),
    /// The user followed a `connect_url`, and is simply told.
    Nobody,
}

/// What the window shows or does next.
pub enum Step {
    Ask(Box<Offer>),
    /// The flow belongs to another user or browser.
    NotYours(Box<Flow>),
    Leave(String),
    /// The user must see the flow's page.
    Return(FlowId),
    /// The same, because allowing would give wider access than the page said.
    AskAgain(FlowId),
    End(Box<Ending>),
}

pub struct Ending {
    pub purpose: Purpose,
    pub connector: Connector,
    pub outcome: Outcome,
}

impl Flow {
    /// None while it is under way.
    pub fn outcome(&self, now: Timestamp) -> Option<Outcome> {
        let expired = || (now >= self.created_at + LIFETIME).then_some(Outcome::Failed(Failure::Expired));
        self.outcome.as_ref().map(|outcome| outcome.0.clone()).or_else(expired)
    }

    fn is_open_to(&self, who: &SignedIn) -> bool {
        self.user_id.as_ref().is_none_or(|user| *user == who.user.id)
            && self.login_id.as_ref().is_none_or(|login| *login == who.login.id)
    }

    /// Whether signing in as someone else could still open it.
    pub fn is_unbound(&self) -> bool {
        self.login_id.is_none()
    }

    fn write(&self, tx: &mut Tx) -> QueryResult<()> {
        diesel::update(connect_flows::table.find(&self.id)).set(self).execute(tx.conn).map(drop)
    }

    /// Records the outcome, unless there is one: the first ending stands.
    fn end(mut self, tx: &mut Tx, outcome: Outcome) -> Result<Step> {
        let outcome = self.outcome(tx.now).unwrap_or(outcome);
        (self.outcome, self.state_hash, self.trip) = (Some(Json(outcome.clone())), None, None);
        self.write(tx)?;
        Ok(Step::End(Box::new(Ending {
            connector: super::connectors::get(tx, self.connector_id)?,
            purpose: self.purpose.0,
            outcome,
        })))
    }

    fn fail(self, tx: &mut Tx, failure: Failure) -> Result<Step> {
        tracing::info!(flow = %self.id, error = failure.code(), "a connect flow ended without a connection");
        self.end(tx, Outcome::Failed(failure))
    }
}

impl Broker {
    pub fn flow_url(&self, id: &FlowId) -> String {
        self.cx.url.join(&path(id))
    }
}

pub fn path(id: &FlowId) -> String {
    format!("/connect/{id}")
}

pub(super) fn create(
    tx: &mut Tx,
    connector: &Connector,
    purpose: Purpose,
    scopes: Scopes,
    user_id: Option<UserId>,
    launcher_hash: Option<Digest>,
) -> QueryResult<Flow> {
    let flow = Flow {
        id: FlowId::generate(tx.random),
        connector_id: connector.id,
        purpose: Json(purpose),
        scopes,
        user_id,
        login_id: None,
        launcher_hash,
        state_hash: None,
        trip: None,
        has_left: false,
        outcome: None,
        created_at: tx.now,
        expires_at: tx.now + DAY,
    };
    diesel::insert_into(connect_flows::table).values(&flow).execute(tx.conn).map(|_| flow)
}

pub(super) fn find(tx: &mut Tx, id: &FlowId) -> QueryResult<Option<Flow>> {
    connect_flows::table.find(id).select(Flow::as_select()).first(tx.conn).optional()
}

/// A flow that no other transaction will change until this one ends.
fn hold(tx: &mut Tx, id: &FlowId) -> Result<Flow> {
    tx.lock(id)?;
    find(tx, id)?.ok_or_else(gone)
}

/// Notes that a flow's window is about to go to the operator's sign-in provider.
pub fn mark_left(tx: &mut Tx, id: &FlowId) -> QueryResult<()> {
    diesel::update(connect_flows::table.find(id)).set(connect_flows::has_left.eq(true)).execute(tx.conn).map(drop)
}

/// Cancels a flow that nobody has opened signed in, or that is this browser's.
pub fn cancel(tx: &mut Tx, id: &FlowId, who: Option<&SignedIn>) -> Result<Step> {
    match hold(tx, id)? {
        flow if flow.is_unbound() || who.is_some_and(|who| flow.is_open_to(who)) => flow.fail(tx, Failure::Cancelled),
        flow => Ok(Step::NotYours(Box::new(flow))),
    }
}

fn gone() -> Error {
    Error::conflict("This attempt to connect has ended or expired. Go back and start again.")
}
