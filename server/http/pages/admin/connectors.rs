//! The list of connectors, who may use each, and deleting one.

use std::sync::Arc;

use actix_web::HttpResponse;
use askama::Template;

use crate::accounts::groups::{self, Group};
use crate::broker::connectors::{self, Connector, access};
use crate::broker::{Broker, credentials, removal};
use crate::db::Tx;
use crate::error::Error;
use crate::http::extract::Path;
use crate::http::pages::authorize::site_of;
use crate::http::pages::components as ui;
use crate::http::pages::page::{Admin, Page};
use crate::http::problem::Result;
use crate::ids::ConnectorId;
use crate::params::Params;
use crate::providers::Provider;

/// A connector, with what its pages say about it.
pub struct Summary {
    pub connector: Connector,
    pub provider: Arc<Provider>,
    pub connections: i64,
    pub groups: Vec<String>,
    pub trouble: Option<String>,
}

impl Summary {
    pub fn of(broker: &Broker, tx: &mut Tx, connector: Connector) -> Result<Self, Error> {
        let groups = access::groups(tx, connector.id)?;
        let is_unreachable = connector.is_active && groups.is_empty();
        let trouble = broker.trouble(&connector).or_else(|| is_unreachable.then(|| "No group may use it.".to_owned()));
        Ok(Self {
            provider: broker.provider_or_blank(&connector),
            connections: credentials::count_on(tx, connector.id)?,
            groups,
            trouble,
            connector,
        })
    }

    pub fn all(broker: &Broker, tx: &mut Tx) -> Result<Vec<Self>, Error> {
        connectors::list(tx)?.into_iter().map(|connector| Self::of(broker, tx, connector)).collect()
    }

    fn protocol(&self) -> String {
        match self.provider.oauth.as_ref().map(|oauth| site_of(oauth.authorize_url.as_str())) {
            Some(site) if site.is_empty() || site.contains('{') => "OAuth 2.0".to_owned(),
            Some(site) => format!("OAuth 2.0 at {site}"),
            None => "API key".to_owned(),
        }
    }
}

#[derive(Template)]
#[template(path = "admin/connectors.html")]
struct List<'a> {
    page: &'a Page,
    all: Vec<Summary>,
}

#[derive(Template)]
#[template(path = "admin/connector_access.html")]
struct Access<'a> {
    page: &'a Page,
    own: Summary,
    groups: Vec<Group>,
}

pub async fn list(_: Admin, page: Page) -> Result<HttpResponse> {
    page.render(&List { page: &page, all: page.services.read(|s, tx| Summary::all(&s.broker, tx)).await? })
}

pub async fn access(Admin(who): Admin, mut page: Page, Path(id): Path<ConnectorId>) -> Result<HttpResponse> {
    if page.is_post {
        let names: Vec<_> = page.form.all("group").map(str::to_owned).collect();
        match page.services.write(move |_, tx| access::replace(tx, &who.actor, id, &names)).await {
            Ok(_) => return Ok(page.done(&page.path, "saved")),
            Err(error) => page = page.again(error)?,
        }
    }
    let (own, groups) = page
        .services
        .read(move |s, tx| {
            Ok((connectors::get(tx, id).and_then(|own| Summary::of(&s.broker, tx, own))?, groups::list(tx)?))
        })
        .await?;
    let page = page.filled(|| Params::default().with_all("group", &own.groups));
    page.render(&Access { page: &page, own, groups })
}

pub async fn remove(Admin(who): Admin, page: Page, Path(id): Path<ConnectorId>) -> Result<HttpResponse> {
    page.services.write(move |_, tx| removal::remove_connector(tx, &who.actor, id)).await?;
    Ok(page.done("/admin/connectors", "deleted"))
}
