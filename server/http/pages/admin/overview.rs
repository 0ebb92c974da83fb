//! The admin's first page: the traffic, and what needs attention.

use actix_web::HttpResponse;
use askama::Template;

use super::connectors::Summary;
use crate::accounts::users;
use crate::db::paging::Paging;
use crate::events::usage;
use crate::http::pages::chart::Chart;
use crate::http::pages::components as ui;
use crate::http::pages::page::{Admin, Page};
use crate::http::problem::Result;
use crate::oauth::apps;

#[derive(Template)]
#[template(path = "admin/overview.html")]
struct Overview<'a> {
    page: &'a Page,
    chart: Chart,
    connectors: Vec<Summary>,
    users: i64,
    has_apps: bool,
}

impl Overview<'_> {
    fn troubles(&self) -> Vec<(&Summary, &str)> {
        self.connectors.iter().filter_map(|own| Some((own, own.trouble.as_deref()?))).collect()
    }
}

pub async fn show(Admin(who): Admin, page: Page) -> Result<HttpResponse> {
    let found = page.services.read(move |s, tx| {
        let has_apps = !apps::list(tx, &who.actor, &Paging { limit: Some(1), after: None })?.items.is_empty();
        Ok((
            usage::by_day(tx, None, usage::Span::default())?,
            Summary::all(&s.broker, tx)?,
            users::count(tx)?,
            has_apps,
        ))
    });
    let (days, connectors, users, has_apps) = found.await?;
    page.render(&Overview { page: &page, chart: Chart::new(days), connectors, users, has_apps })
}
