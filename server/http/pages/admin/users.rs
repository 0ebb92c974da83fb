//! Users, for admins.

use actix_web::HttpResponse;
use askama::Template;

use crate::accounts::groups::{self, EVERYONE};
use crate::accounts::links::Sent;
use crate::accounts::passkeys;
use crate::accounts::users::{self, NewUser, User, UserChange, UserSearch};
use crate::broker::{credentials, removal};
use crate::db::paging::{Paged, Paging};
use crate::error::Error;
use crate::http::extract::{Path, Query};
use crate::http::pages::components as ui;
use crate::http::pages::message::Reveal;
use crate::http::pages::page::{Admin, Page};
use crate::http::problem::Result;
use crate::http::views::UserView;
use crate::ids::UserId;
use crate::params::Params;

#[derive(Template)]
#[template(path = "admin/users.html")]
struct List<'a> {
    page: &'a Page,
    list: Paged<UserView>,
}

#[derive(Template)]
#[template(path = "admin/user.html")]
struct Detail<'a> {
    page: &'a Page,
    user: User,
    groups: Vec<String>,
    passkeys: usize,
    connections: usize,
}

pub async fn list(
    Admin(who): Admin,
    mut page: Page,
    Query(search): Query<UserSearch>,
    Query(paging): Query<Paging>,
) -> Result<HttpResponse> {
    if page.is_post {
        let form = &page.form;
        let new = NewUser {
            email: form.text("email").to_owned(),
            name: form.owned("name"),
            is_admin: form.has("is_admin"),
            groups: Vec::new(),
            password: form.secret("password"),
        };
        match page.services.accounts.add_user(who.actor, new).await {
            Ok((user, Some(sent))) => return announce(&page, &user.id, sent),
            Ok((user, None)) => return Ok(page.done(&path(&user.id), "created")),
            Err(error) => page = page.again(error)?,
        }
    }
    let list = page
        .services
        .read(move |_, tx| Ok(users::list(tx, &search, &paging)?.try_map(|user| UserView::of(tx, user))?))
        .await?;
    page.render(&List { page: &page, list })
}

pub async fn show(_: Admin, mut page: Page, Path(id): Path<UserId>) -> Result<HttpResponse> {
    let found = page.services.read(move |_, tx| {
        let counts = (passkeys::of_user(tx, &id)?.len(), credentials::of_user(tx, &id)?.len());
        Ok((users::get(tx, &id)?, groups::names(tx)?, groups::of_user(tx, &id)?, counts))
    });
    let (user, mut groups, own_groups, (passkeys, connections)) = found.await?;
    groups.retain(|name| name != EVERYONE);
    if page.form.text("action") != "save" {
        let switches = Params::default()
            .with_all("is_admin", user.is_admin.then_some("on"))
            .with_all("is_active", user.is_active.then_some("on"));
        page.form = switches.with_all("name", &user.name).with_all("group", own_groups);
    }
    page.render(&Detail { page: &page, user, groups, passkeys, connections })
}

pub async fn change(Admin(who): Admin, page: Page, Path(id): Path<UserId>) -> Result<HttpResponse> {
    let (services, form, actor, user) = (&page.services, &page.form, who.actor.clone(), id.clone());
    let user = services.read(move |_, tx| users::get(tx, &user)).await?;
    let outcome = match form.text("action") {
        "save" => {
            let groups = Some(form.all("group").map(str::to_owned).collect());
            let change = UserChange {
                name: Some(form.text("name").to_owned()),
                is_admin: Some(form.has("is_admin")),
                is_active: Some(form.has("is_active")),
                groups,
            };
            services
                .write(move |s, tx| s.accounts.change_user(tx, &actor, &user.id, &change))
                .await
                .map(|_| Ok(page.done(&path(&id), "saved")))
        }
        "password-link" => {
            services.accounts.password_link(actor, user, false).await.map(|sent| announce(&page, &id, sent))
        }
        "verification-link" => services
            .write(move |s, tx| s.accounts.verification_link(tx, &actor, &user))
            .await
            .map(|link| announce(&page, &id, Sent::ByHand(link))),
        "reset-factors" => services
            .write(move |s, tx| s.accounts.reset_factors(tx, &actor, &user))
            .await
            .map(|()| Ok(page.done(&path(&id), "saved"))),
        "delete" => services
            .write(move |s, tx| removal::remove_user(tx, &s.accounts, &actor, &user.id))
            .await
            .map(|()| Ok(page.done("/admin/users", "deleted"))),
        _ => Err(Error::NotFound("action")),
    };
    match outcome {
        Ok(response) => response,
        Err(error) => show(Admin(who), page.again(error)?, Path(id)).await,
    }
}

fn announce(page: &Page, user: &UserId, sent: Sent) -> Result<HttpResponse> {
    let Sent::ByHand(link) = sent else { return Ok(page.done(&path(user), "mailed")) };
    let text = "It works once, for whoever opens it, so send it only to this user. It will not be shown again.";
    page.render(&Reveal { page, title: "Hand out this link", text, values: vec![("Link", link)], then: path(user) })
}

fn path(user: &UserId) -> String {
    format!("/admin/users/{user}")
}
