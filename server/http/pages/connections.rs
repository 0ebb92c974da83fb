//! The user's connections: a card for each connector, and a row on it for each account.

use actix_web::HttpResponse;
use askama::Template;
use serde_json::json;

use super::components as ui;
use super::connect::present;
use super::page::Page;
use crate::accounts::logins::SignedIn;
use crate::broker::credentials::{self, Connection, PRIMARY, Status};
use crate::broker::flows::{Failure, Step};
use crate::broker::overview::Service;
use crate::broker::references::Reference;
use crate::broker::{Broker, connectors, grants};
use crate::db::Tx;
use crate::error::Error;
use crate::http::extract::Path;
use crate::http::problem::Result;
use crate::ids::CredentialId;
use crate::oauth::apps;
use crate::params::Params;
use crate::scopes::Scopes;

#[derive(Template)]
#[template(path = "console/connections.html")]
struct Connections<'a> {
    page: &'a Page,
    cards: Vec<Card>,
}

struct Card {
    service: Service,
    /// The first stands for the card: the primary account, or the place for it.
    accounts: Vec<Account>,
}

struct Account {
    /// Unique on the page, for the ids of its elements.
    slot: String,
    label: String,
    connection: Option<Connection>,
    status: Option<Status>,
    /// The name of the app whose own connector this is.
    for_app: Option<String>,
    options: Vec<ScopeOption>,
    references: Vec<(String, Reference)>,
    /// JSON for the script: each app, and for each of its scopes the boxes that would keep it.
    dependants: String,
}

struct ScopeOption {
    name: String,
    description: String,
    is_ticked: bool,
}

impl Account {
    fn is_on(&self) -> bool {
        matches!(self.status, Some(Status::Active | Status::Expired))
    }
}

impl Connections<'_> {
    /// How the flow that has just returned here ended. Only fixed words are shown, whatever the URL holds.
    fn ending(&self) -> Option<Result<String, String>> {
        let query = &self.page.query;
        let name = &self
            .cards
            .iter()
            .map(|card| &card.service.connector)
            .find(|connector| query.get("connector") == Some(&connector.key))?
            .name;
        match query.get("error") {
            Some(code) => Some(Err(format!("{name} was not connected. {}", code.parse().unwrap_or(Failure::Ours)))),
            None => query.has("success").then(|| Ok(format!("{name} is connected."))),
        }
    }
}

pub async fn show(who: SignedIn, page: Page) -> Result<HttpResponse> {
    let user = who.user.id.clone();
    let all = page.services.read(move |s, tx| s.broker.services(tx, &user)).await?;
    page.services
        .broker
        .freshen(
            &all.into_iter()
                .filter(|service| service.is_open)
                .flat_map(|service| service.connections)
                .collect::<Vec<_>>(),
        )
        .await;
    let cards = page
        .services
        .read(move |s, tx| s.broker.services(tx, &who.user.id)?.into_iter().map(|service| card(tx, service)).collect())
        .await?;
    page.render(&Connections { page: &page, cards })
}

fn card(tx: &mut Tx, service: Service) -> Result<Card, Error> {
    let (labelled, of_apps): (Vec<_>, Vec<_>) =
        service.connections.iter().partition(|own| own.credential.label.is_some());
    let vacant = labelled.is_empty().then_some(None);
    let accounts = vacant
        .into_iter()
        .chain(labelled.into_iter().chain(of_apps).map(Some))
        .map(|own| account(tx, &service, own))
        .collect::<Result<_, _>>()?;
    Ok(Card { service, accounts })
}

fn account(
    tx: &mut Tx,
    Service { connector, provider, .. }: &Service,
    own: Option<&Connection>,
) -> Result<Account, Error> {
    let credential = own.map(|own| &own.credential);
    let label = credential.map_or(Some(PRIMARY), |credential| credential.label.as_deref()).unwrap_or_default();
    let ticked = credential.map(|credential| provider.canonical(&credential.requested_scopes));
    let option = |spelt: &str| {
        let name = provider.canonical_name(spelt);
        ScopeOption {
            name: spelt.to_owned(),
            description: provider.describe(name).to_owned(),
            is_ticked: ticked.as_ref().is_none_or(|ticked| ticked.contains(name)),
        }
    };
    let reference = |capability: &String| Reference {
        connector: connector.key.clone(),
        capability: capability.clone(),
        label: label.to_owned(),
    };
    let keeps = |scope: &str| -> Vec<_> {
        connector
            .scopes
            .iter()
            .filter(|spelt| provider.expand(&[provider.canonical_name(spelt)].into_iter().collect()).contains(scope))
            .collect()
    };
    let mut dependants = Vec::new();
    for grant in credential.map(|credential| grants::on_credential(tx, &credential.id)).transpose()?.unwrap_or_default()
    {
        dependants.push(json!({
            "app": apps::find(tx, &grant.app_id)?.map(|app| app.name),
            "needs": grant.scopes.iter().map(keeps).collect::<Vec<_>>(),
        }));
    }
    Ok(Account {
        slot: credential.map_or_else(|| connector.key.clone(), |credential| credential.id.to_string()),
        status: own.map(|own| own.status(tx.now)),
        for_app: credential
            .and_then(|credential| credential.app_id.as_ref())
            .map(|app| apps::find(tx, app))
            .transpose()?
            .flatten()
            .map(|app| app.name),
        options: connector.scopes.iter().map(option).collect(),
        references: provider
            .capabilities
            .iter()
            .map(|(key, capability)| (capability.name.clone(), reference(key)))
            .collect(),
        dependants: json!(dependants).to_string(),
        label: label.to_owned(),
        connection: own.cloned(),
    })
}

pub async fn connect(who: SignedIn, page: Page, Path(key): Path<String>) -> Result<HttpResponse> {
    let (user, form) = (who.clone(), page.form.clone());
    match page.services.write(move |s, tx| switch_on(&s.broker, tx, &user, &key, &form)).await {
        Ok(Some(step)) => present(page, step),
        Ok(None) => Ok(page.done("/connections", "enabled")),
        Err(error) => show(who, page.again(error)?).await,
    }
}

/// Kept tokens are simply switched on again, if nothing else was asked for. Otherwise a flow starts.
fn switch_on(broker: &Broker, tx: &mut Tx, who: &SignedIn, key: &str, form: &Params) -> Result<Option<Step>, Error> {
    let connector = connectors::named(tx, key)?;
    let (provider, label) = (broker.provider(&connector)?, crate::input::slug("label", form.text("label"))?);
    let scopes = Scopes::typed("scope", form.all("scope"))?;
    if form.has("another") {
        credentials::require_free(tx, &who.user.id, connector.id, &label)?;
    }
    let as_before = |own: &Connection| {
        provider.canonical(&own.credential.requested_scopes).intersection(&provider.canonical(&connector.scopes))
            == provider.canonical(&scopes)
    };
    match credentials::labelled(tx, &who.user.id, connector.id, &label)? {
        Some(own) if !own.credential.is_enabled && !own.token.is_expired(tx.now) && as_before(&own) => {
            credentials::set_enabled(tx, &who.actor, &own.credential, true).map(|()| None)
        }
        _ => broker.connect_own(tx, &who.user.id, &connector, &label, Some(scopes), Some(who)).map(Some),
    }
}

pub async fn change(who: SignedIn, page: Page, Path(id): Path<CredentialId>) -> Result<HttpResponse> {
    let (actor, user, form) = (who.actor.clone(), who.user.id.clone(), page.form.clone());
    let notice = if form.text("action") == "clear" {
        page.services
            .broker
            .remove_credential(actor, move |tx, _| Ok(credentials::owned(tx, &user, &id)?.credential))
            .await
            .map(|()| "cleared")
    } else {
        let change = move |_: &_, tx: &mut Tx| {
            let credential = credentials::owned(tx, &user, &id)?.credential;
            match form.text("action") {
                "rename" => credentials::rename(tx, &actor, &credential, form.text("label")).map(|()| "saved"),
                "enable" => credentials::set_enabled(tx, &actor, &credential, true).map(|()| "enabled"),
                _ => credentials::set_enabled(tx, &actor, &credential, false).map(|()| "disconnected"),
            }
        };
        page.services.write(change).await
    };
    match notice {
        Ok(notice) => Ok(page.done("/connections", notice)),
        Err(error) => show(who, page.again(error)?).await,
    }
}
