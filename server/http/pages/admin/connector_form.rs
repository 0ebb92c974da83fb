//! Adding a connector, from the gallery of providers to its form, and changing one.

use std::sync::Arc;

use actix_web::HttpResponse;
use askama::Template;

use super::connectors::Summary;
use crate::accounts::groups::EVERYONE;
use crate::broker::connectors::{self, Callback, ConnectorDraft, ConnectorStatus};
use crate::db::Tx;
use crate::error::Error;
use crate::http::extract::Path;
use crate::http::pages::components as ui;
use crate::http::pages::page::{Admin, Page};
use crate::http::problem::{Problem, Result};
use crate::ids::ConnectorId;
use crate::params::Params;
use crate::providers::{Provider, Source};
use crate::scopes::Scopes;

#[derive(Template)]
#[template(path = "admin/gallery.html")]
struct Gallery<'a> {
    page: &'a Page,
    providers: Vec<&'a Arc<Provider>>,
}

#[derive(Template)]
#[template(path = "admin/connector_form.html")]
struct Form<'a> {
    page: &'a Page,
    /// None for a custom connector.
    provider: Option<&'a Provider>,
    /// None while it is being added.
    existing: Option<Summary>,
}

impl Form<'_> {
    fn uses_oauth(&self) -> bool {
        self.provider.is_none_or(|provider| provider.oauth.is_some())
    }

    fn redirect_uri(&self) -> String {
        let url = &self.page.services.cx.url;
        self.existing.as_ref().map_or_else(
            || Callback::default().url(url, self.page.form.get("key").unwrap_or("KEY")),
            |own| own.connector.redirect_uri(url),
        )
    }
}

pub async fn create(Admin(who): Admin, mut page: Page) -> Result<HttpResponse> {
    let services = Arc::clone(&page.services);
    let provider = match page.query.get("provider") {
        None if !page.query.has("custom") => {
            let mut providers: Vec<_> = services.broker.catalog.all().collect();
            providers.sort_by_cached_key(|provider| provider.name.to_lowercase());
            return page.render(&Gallery { page: &page, providers });
        }
        key => key.map(|key| services.broker.catalog.get(key).ok_or_else(Problem::not_found)).transpose()?,
    };
    let blank = ConnectorDraft { provider: provider.map(|provider| provider.key.clone()), ..ConnectorDraft::default() };
    if page.is_post {
        match async { services.broker.create_connector(who.actor, read(&page.form, blank.clone())?).await }.await {
            Ok(_) => return Ok(page.done("/admin/connectors", "connector-created")),
            Err(error) => page = page.again(error)?,
        }
    }
    let stem = blank.provider.clone();
    let key = services.read(move |_, tx| stem.map(|stem| free_key(tx, &stem)).transpose()).await?;
    let suggested = ConnectorDraft {
        key,
        name: provider.map(|provider| provider.name.clone()),
        description: provider.map(|provider| provider.description.clone()),
        oauth2_scopes: provider.map(|own| {
            if own.default_scopes.is_empty() { own.listed_scopes() } else { own.default_scopes.clone() }.to_string()
        }),
        ..blank
    };
    let page = page.filled(|| fill(&suggested, provider.map(Arc::as_ref)).with("everyone", "on"));
    page.render(&Form { page: &page, provider: provider.map(Arc::as_ref), existing: None })
}

pub async fn edit(Admin(who): Admin, mut page: Page, Path(id): Path<ConnectorId>) -> Result<HttpResponse> {
    let services = Arc::clone(&page.services);
    let own = services
        .read(move |s, tx| connectors::get(tx, id).and_then(|connector| Summary::of(&s.broker, tx, connector)))
        .await?;
    let stored = services.broker.draft_of(&own.connector);
    if page.is_post {
        match async {
            services.broker.update_connector(who.actor, own.connector.clone(), read(&page.form, stored.clone())?).await
        }
        .await
        {
            Ok(_) => return Ok(page.done(&page.path, "saved")),
            Err(error) => page = page.again(error)?,
        }
    }
    let provider = own.connector.provider.as_ref().map(|_| Arc::clone(&own.provider));
    let page = page.filled(|| fill(&stored, provider.as_deref()));
    page.render(&Form { page: &page, provider: provider.as_deref(), existing: Some(own) })
}

fn free_key(tx: &mut Tx, stem: &str) -> Result<String, Error> {
    let taken: Vec<_> = connectors::list(tx)?.into_iter().map(|connector| connector.key).collect();
    let numbered = (2..=taken.len() + 1).map(|number| format!("{stem}-{number}"));
    Ok([stem.to_owned()].into_iter().chain(numbered).find(|key| !taken.contains(key)).unwrap_or_default())
}

/// Scopes that the provider's file lists are boxes. Any others are typed.
fn fill(draft: &ConnectorDraft, provider: Option<&Provider>) -> Params {
    let scopes = Scopes::parse(draft.oauth2_scopes.as_deref().unwrap_or_default()).unwrap_or_default();
    let (scopes, listed) = provider.map_or((scopes.clone(), Scopes::default()), |provider| {
        (provider.canonical(&scopes), provider.listed_scopes())
    });
    let values =
        draft.values.iter().fold(Params::default(), |form, (name, value)| form.with(&format!("values.{name}"), value));
    values
        .with_all("key", &draft.key)
        .with_all("name", &draft.name)
        .with_all("description", &draft.description)
        .with_all("logo_url", &draft.logo_url)
        .with_all("oauth2_well_known_url", &draft.oauth2_well_known_url)
        .with_all("oauth2_authorization_endpoint", &draft.oauth2_authorization_endpoint)
        .with_all("oauth2_token_endpoint", &draft.oauth2_token_endpoint)
        .with_all("oauth2_client_id", &draft.oauth2_client_id)
        .with_all("api_base_url", &draft.api_base_url)
        .with_all("scope", scopes.intersection(&listed).iter())
        .with("oauth2_scopes", scopes.without(&listed))
        .with_all("proxy_limit", draft.proxy_limit)
        .with_all("restrict_scopes", draft.restrict_scopes.then_some("on"))
        .with_all("active", (draft.status == ConnectorStatus::Active).then_some("on"))
}

fn read(form: &Params, before: ConnectorDraft) -> Result<ConnectorDraft, Error> {
    let scopes = form.all("scope").chain(form.get("oauth2_scopes")).collect::<Vec<_>>().join(" ");
    let is_new_custom = before.key.is_none() && before.provider.is_none();
    Ok(ConnectorDraft {
        key: before.key.or_else(|| form.owned("key")),
        name: form.owned("name"),
        description: form.owned("description"),
        logo_url: form.owned("logo_url"),
        oauth2_well_known_url: form.owned("oauth2_well_known_url"),
        oauth2_authorization_endpoint: form.owned("oauth2_authorization_endpoint"),
        oauth2_token_endpoint: form.owned("oauth2_token_endpoint"),
        oauth2_client_id: form.owned("oauth2_client_id"),
        oauth2_client_secret: form.secret("oauth2_client_secret"),
        oauth2_scopes: Some(scopes).filter(|scopes| !(scopes.is_empty() && is_new_custom)),
        status: ConnectorStatus::of(form.has("active")),
        api_base_url: form.owned("api_base_url"),
        values: form.group("values."),
        restrict_scopes: form.has("restrict_scopes"),
        proxy_limit: form.parsed("proxy_limit")?,
        groups: form.get("everyone").map(|_| EVERYONE.to_owned()).into_iter().collect(),
        confirm: form.has("confirm"),
        ..before
    })
}
