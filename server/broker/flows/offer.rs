//! What the user is shown before anything changes: who asks for what, and what each choice would do.

use std::sync::Arc;

use super::{Failure, Flow, Purpose, Step, hold};
use crate::accounts::logins::SignedIn;
use crate::broker::connectors::{self, Connector};
use crate::broker::credentials::{self, Connection};
use crate::broker::{Broker, grants};
use crate::crypto::Digest;
use crate::db::Tx;
use crate::error::Result;
use crate::ids::FlowId;
use crate::oauth::apps::{self, App};
use crate::oauth::{consents, scope};
use crate::providers::{Provider, Source};
use crate::scopes::Scopes;

pub struct Offer {
    pub flow: Flow,
    pub connector: Connector,
    pub provider: Arc<Provider>,
    pub app: Option<App>,
    /// What is asked for, in canonical names.
    pub scopes: Scopes,
    /// Allowing also agrees to the app's `integrations:use`.
    pub needs_consent: bool,
    /// The first is the one to suggest.
    pub choices: Vec<Choice>,
}

/// An account that the flow could use.
pub struct Choice {
    /// None for a new one.
    pub connection: Option<Connection>,
    /// What the app may do with it already, and would keep.
    pub kept: Scopes,
    /// More that the app's calls could reach, because the token holds it and paths cannot tell it apart.
    pub wider: Scopes,
    /// Other apps, by name, whose calls could reach more.
    pub gains: Vec<(String, Scopes)>,
    /// Other apps, by name, that would lose scopes.
    pub losses: Vec<(String, Scopes)>,
    /// Asked of the provider besides the flow's own scopes.
    pub(super) also_asked: Scopes,
    /// What the token will hold afterwards, as far as can be told.
    pub(super) foreseen: Scopes,
}

impl Choice {
    /// What the form calls it.
    pub fn name(&self) -> &str {
        self.connection.as_ref().map_or("new", |own| own.credential.id.as_ref())
    }
}

impl Offer {
    /// Whether the user's own request can go straight to the provider.
    pub(super) fn needs_no_page(&self) -> bool {
        let asks_input = self.provider.api_key.is_some() || self.provider.values_from(Source::User).next().is_some();
        !asks_input && self.choices.iter().all(|choice| choice.gains.is_empty())
    }

    /// Stands for the wider access that the page warns of. If that changes while the page is open, it is shown again.
    pub fn warnings(&self) -> Digest {
        let warned = self.choices.iter().filter(|choice| !(choice.wider.is_empty() && choice.gains.is_empty()));
        let all: Vec<_> = warned.map(|choice| (choice.name(), &choice.wider, &choice.gains)).collect();
        Digest::of_text(&serde_json::json!(all).to_string())
    }

    pub fn is_grant(&self) -> bool {
        matches!(self.flow.purpose.0, Purpose::Grant { .. })
    }
}

impl Broker {
    /// Shows a flow to a signed-in browser, which binds it to that user and browser.
    pub fn open(&self, tx: &mut Tx, id: &FlowId, who: &SignedIn) -> Result<Step> {
        let mut flow = hold(tx, id)?;
        if !flow.is_open_to(who) {
            return Ok(Step::NotYours(Box::new(flow)));
        }
        if let Some(outcome) = flow.outcome(tx.now) {
            return flow.end(tx, outcome);
        }
        (flow.user_id, flow.login_id) = (Some(who.user.id.clone()), Some(who.login.id.clone()));
        flow.write(tx)?;

        tx.lock(&who.user.id)?;
        let connector = connectors::get(tx, flow.connector_id)?;
        let (app, is_app_ready) = app_of(tx, &flow.purpose, who)?;
        if !is_app_ready || !connectors::access::is_open_to(tx, &connector, &who.user.id)? {
            return flow.fail(tx, Failure::Unavailable);
        }
        let provider = self.provider(&connector)?;
        let needs_consent = match &flow.purpose.0 {
            Purpose::Grant { app, .. } => {
                !consents::scopes(tx, &who.user.id, app)?.is_some_and(|agreed| agreed.contains(scope::INTEGRATIONS_USE))
            }
            _ => false,
        };
        let mut offer = Offer {
            scopes: provider.canonical(&flow.scopes),
            flow,
            connector,
            provider,
            app,
            needs_consent,
            choices: Vec::new(),
        };
        offer.choices = candidates(tx, &offer, who)?
            .into_iter()
            .map(|connection| weigh(tx, &offer, who, connection))
            .collect::<Result<_>>()?;
        Ok(Step::Ask(Box::new(offer)))
    }
}

/// The flow's app, and whether it can still be served.
fn app_of(tx: &mut Tx, purpose: &Purpose, who: &SignedIn) -> Result<(Option<App>, bool)> {
    let app = match purpose {
        Purpose::Connection { .. } => return Ok((None, true)),
        Purpose::Grant { app, .. } => apps::active(tx, app)?,
        Purpose::OwnConnector { app, .. } => apps::owned(tx, &who.actor, app).ok().filter(|app| app.is_active),
    };
    let is_ready = app.is_some();
    Ok((app, is_ready))
}

fn candidates(tx: &mut Tx, offer: &Offer, who: &SignedIn) -> Result<Vec<Option<Connection>>> {
    let (user, connector) = (&who.user.id, offer.connector.id);
    Ok(match &offer.flow.purpose.0 {
        Purpose::Connection { label } => vec![credentials::labelled(tx, user, connector, label)?],
        Purpose::OwnConnector { app, integration_type } => {
            let is_theirs =
                |own: &Connection| own.credential.user_id == *user && own.credential.connector_id == connector;
            vec![credentials::of_type(tx, app, integration_type)?.filter(is_theirs)]
        }
        Purpose::Grant { app, label, .. } => {
            let granted: Vec<_> =
                grants::of_consent(tx, user, app)?.into_iter().map(|grant| grant.credential_id).collect();
            let mut all: Vec<_> =
                credentials::on_connector(tx, user, connector)?.into_iter().map(Some).chain([None]).collect();
            all.sort_by_key(|own| match own {
                Some(own) if own.credential.label == *label => 0,
                None if label.is_some() => 1,
                Some(own) if granted.contains(&own.credential.id) => 2,
                _ => 3,
            });
            all
        }
    })
}

fn weigh(tx: &mut Tx, offer: &Offer, who: &SignedIn, connection: Option<Connection>) -> Result<Choice> {
    let provider = &offer.provider;
    let held = connection.as_ref().filter(|_| offer.is_grant()).map(|own| own.held(provider)).unwrap_or_default();
    let also_asked = provider.cut(&held, &provider.canonical(&offer.connector.scopes)).union(&shared_scopes(
        tx,
        offer,
        who,
        connection.as_ref(),
    )?);
    let stays =
        connection.as_ref().filter(|_| offer.is_grant()).map(|own| own.token.scopes.clone()).unwrap_or_default();
    let foreseen = offer.scopes.union(&also_asked).union(&stays);

    let (mut kept, mut gains, mut losses) = (Scopes::default(), Vec::new(), Vec::new());
    for grant in
        connection.as_ref().map(|own| grants::on_credential(tx, &own.credential.id)).transpose()?.unwrap_or_default()
    {
        if offer.app.as_ref().is_some_and(|app| app.id == grant.app_id) {
            kept = grant.scopes.without(&offer.scopes);
            continue;
        }
        let name = apps::find(tx, &grant.app_id)?.map(|app| app.name).unwrap_or_default();
        let lost = if offer.is_grant() {
            Scopes::default()
        } else {
            grant.scopes.without(&provider.cut(&grant.scopes, &offer.scopes))
        };
        gains.extend(
            Some((name.clone(), grant.undisclosed(provider, &foreseen))).filter(|(_, scopes)| !scopes.is_empty()),
        );
        losses.extend(Some((name, lost)).filter(|(_, scopes)| !scopes.is_empty()));
    }
    let wider =
        offer.app.as_ref().map(|_| provider.wider_access(&offer.scopes.union(&kept), &foreseen)).unwrap_or_default();
    Ok(Choice { connection, kept, wider, gains, losses, also_asked, foreseen })
}

/// Where a new consent replaces an account's one token, the other credentials on it must be asked for too. For a new
/// connection the account is a guess, made only if the user has just one; the callback mends a wrong guess.
fn shared_scopes(tx: &mut Tx, offer: &Offer, who: &SignedIn, connection: Option<&Connection>) -> Result<Scopes> {
    if !offer.provider.keeps_one_token() {
        return Ok(Scopes::default());
    }
    let mut tokens: Vec<_> = match connection {
        Some(own) => vec![own.token.id.clone()],
        None => credentials::of_user(tx, &who.user.id)?
            .into_iter()
            .filter(|own| own.token.connector_id == offer.connector.id)
            .map(|own| own.token.id)
            .collect(),
    };
    tokens.sort();
    tokens.dedup();
    let [token] = tokens.as_slice() else { return Ok(Scopes::default()) };
    Ok(credentials::needed_by_others(tx, &offer.provider, token, connection.map(|own| &own.credential.id))?)
}
