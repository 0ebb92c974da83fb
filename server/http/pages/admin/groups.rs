//! Groups, for admins.

use actix_web::HttpResponse;
use askama::Template;

use crate::accounts::groups::{self, EVERYONE, Group};
use crate::http::pages::components as ui;
use crate::http::pages::page::{Admin, Page};
use crate::http::problem::Result;

#[derive(Template)]
#[template(path = "admin/groups.html")]
struct List<'a> {
    page: &'a Page,
    groups: Vec<Group>,
}

pub async fn list(Admin(who): Admin, mut page: Page) -> Result<HttpResponse> {
    if page.is_post {
        let form = page.form.clone();
        let changed = page.services.write(move |_, tx| match form.get("remove") {
            Some(name) => groups::remove(tx, &who.actor, name).map(|()| "deleted"),
            None => groups::add(tx, &who.actor, form.text("name")).map(|_| "created"),
        });
        match changed.await {
            Ok(notice) => return Ok(page.done("/admin/groups", notice)),
            Err(error) => page = page.again(error)?,
        }
    }
    page.render(&List { page: &page, groups: page.services.read(|_, tx| Ok(groups::list(tx)?)).await? })
}
