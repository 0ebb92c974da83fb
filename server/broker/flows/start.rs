//! Starting a flow: from an app's link, or from the user's own connections page.

use diesel::prelude::*;

use super::{Failure, Flow, Purpose, Recipient, Report, Step, create};
use crate::accounts::logins::SignedIn;
use crate::broker::Broker;
use crate::broker::connectors::{self, Connector};
use crate::crypto::Digest;
use crate::db::Tx;
use crate::db::schema::connect_flows;
use crate::error::{Error, Result};
use crate::ids::{FlowId, UserId};
use crate::input;
use crate::oauth::apps::App;
use crate::oauth::authorize::MAX_STATE_BYTES;
use crate::oauth::{OAuth, scope};
use crate::params::Params;
use crate::providers::Provider;
use crate::scopes::Scopes;

/// A request whose app, and the place to report to, are verified.
pub struct Launch {
    pub app: App,
    pub report: Report,
    pub plan: Result<Plan, Failure>,
}

/// What a valid request asks for.
pub struct Plan {
    pub connector: Connector,
    scopes: Scopes,
    user: Option<UserId>,
    label: Option<String>,
}

impl Broker {
    /// An error here is for a page of ours alone: there is nobody verified to tell.
    pub async fn read_launch(&self, oauth: &OAuth, connector_key: &str, params: &Params) -> Result<Launch> {
        let client = oauth.client(params.text("client_id")).await?.filter(|_| !params.is_repeated("client_id"));
        let app = client
            .ok_or_else(|| {
                Error::invalid("client_id", "The client_id is missing, or names no app that is registered.")
            })?
            .app
            .clone();
        let report = Report {
            to: recipient(&app, params)?,
            state: params.owned("state").filter(|state| state.len() <= MAX_STATE_BYTES),
        };
        let user = match params.get("id_token_hint") {
            Some(token) => oauth.read_hint(token).await?.filter(|hint| hint.aud == app.id).map(|hint| Some(hint.sub)),
            None => Some(None),
        };
        let key = connector_key.to_owned();
        let connector = self.read(move |_, tx| Ok(connectors::by_key(tx, &key)?)).await?;
        let plan = check(&app, &report, params).and_then(|label| {
            let user = user
                .ok_or_else(|| Failure::BadRequest("The id_token_hint is not an ID token of this app.".to_owned()))?;
            let connector = connector
                .ok_or_else(|| Failure::BadRequest("The provider is missing, or names no connector.".to_owned()))?;
            let provider =
                self.provider(&connector).ok().filter(|_| connector.is_active).ok_or(Failure::Unavailable)?;
            Ok(Plan { scopes: scopes(&connector, &provider, params.text("scopes"))?, connector, user, label })
        });
        Ok(Launch { app, report, plan })
    }

    /// Makes the flow for a window that has just opened. A launcher that opens another finds the same flow.
    pub async fn open_window(&self, app: App, report: Report, plan: Plan, launcher: Option<Digest>) -> Result<FlowId> {
        self.write(move |_, tx| {
            if let Some(hash) = &launcher {
                tx.lock(hash.as_str())?;
                if let Some(flow) = by_launcher(tx, hash)? {
                    return Ok(flow.id);
                }
            }
            let purpose = Purpose::Grant { app: app.id, report, label: plan.label };
            Ok(create(tx, &plan.connector, purpose, plan.scopes, plan.user, launcher)?.id)
        })
        .await
    }

    /// Starts connecting one of the user's own accounts. None for `scopes` means all of the connector's.
    ///
    /// `present` is the browser, if the request is known to be its user's own doing. Then it goes straight to the
    /// provider, unless there is something to ask or to show. Otherwise it sees a page of ours first.
    pub fn connect_own(
        &self,
        tx: &mut Tx,
        user: &UserId,
        connector: &Connector,
        label: &str,
        scopes: Option<Scopes>,
        present: Option<&SignedIn>,
    ) -> Result<Step> {
        connectors::access::require_open_to(tx, connector, user)?;
        let scopes = scopes.unwrap_or_else(|| connector.scopes.clone());
        if scopes.is_empty() && !connector.scopes.is_empty() {
            return Err(Error::invalid("scopes", "Choose at least one scope."));
        }
        connector.require_within(&*self.provider(connector)?, &scopes)?;
        let flow = create(
            tx,
            connector,
            Purpose::Connection { label: input::slug("label", label)? },
            scopes,
            Some(user.clone()),
            None,
        )?;
        let Some(who) = present else { return Ok(Step::Return(flow.id)) };
        match self.open(tx, &flow.id, who)? {
            Step::Ask(offer) if offer.needs_no_page() => self.depart_unasked(tx, &offer),
            Step::Ask(_) => Ok(Step::Return(flow.id)),
            step => Ok(step),
        }
    }
}

pub(super) fn by_launcher(tx: &mut Tx, hash: &Digest) -> QueryResult<Option<Flow>> {
    connect_flows::table
        .filter(connect_flows::launcher_hash.eq(hash))
        .select(Flow::as_select())
        .first(tx.conn)
        .optional()
}

fn recipient(app: &App, params: &Params) -> Result<Recipient> {
    let unregistered =
        |field: &str| Error::invalid(field, format!("The {field} is not one that {} has registered.", app.name));
    match (params.get("callback_origin").map(|origin| origin.trim_end_matches('/')), params.get("redirect_uri")) {
        (Some(origin), None) if app.origins().contains(origin) && !params.is_repeated("callback_origin") => {
            Ok(Recipient::Origin(origin.to_owned()))
        }
        (None, Some(uri)) if app.has_redirect_uri(uri) && !params.is_repeated("redirect_uri") => {
            Ok(Recipient::RedirectUri(uri.to_owned()))
        }
        (None, None) => Ok(Recipient::Nobody),
        (Some(_), None) => Err(unregistered("callback_origin")),
        (None, Some(_)) => Err(unregistered("redirect_uri")),
        (Some(_), Some(_)) => Err(Error::invalid("redirect_uri", "Give callback_origin or redirect_uri, not both.")),
    }
}

/// Gives the label that the app would like, if any.
fn check(app: &App, report: &Report, params: &Params) -> Result<Option<String>, Failure> {
    let checks = [
        (params.has_repeats(), "A parameter is repeated."),
        (params.has("state") && report.state.is_none(), "The state is too long."),
        (matches!(report.to, Recipient::RedirectUri(_)) && report.state.is_none(), "A redirect_uri needs a state."),
        (!app.may_ask(scope::INTEGRATIONS_USE), "This app is not allowed the scope integrations:use."),
    ];
    if let Some((_, cause)) = checks.into_iter().find(|(is_wrong, _)| *is_wrong) {
        return Err(Failure::BadRequest(cause.to_owned()));
    }
    params
        .get("label")
        .map(|label| input::slug("label", label))
        .transpose()
        .map_err(|cause| Failure::BadRequest(cause.to_string()))
}

fn scopes(connector: &Connector, provider: &Provider, asked: &str) -> Result<Scopes, Failure> {
    let asked = Scopes::typed("scopes", [asked]).map_err(|cause| Failure::BadScope(cause.to_string()))?;
    if asked.is_empty() {
        let defaults = provider.default_scopes.intersection(&provider.canonical(&connector.scopes));
        return Ok(if defaults.is_empty() { connector.scopes.clone() } else { defaults });
    }
    connector.require_within(provider, &asked).map_err(|cause| Failure::BadScope(cause.to_string()))?;
    Ok(provider.respell(&provider.canonical(&asked), &asked))
}
