//! Users and groups, for admins.

use serde::Deserialize;
use utoipa::ToSchema;

use super::auth::{Administer, May};
use super::views::UserView;
use crate::accounts::groups::{self, Group};
use crate::accounts::users::{self, NewUser, UserChange, UserSearch};
use crate::broker::removal;
use crate::db::paging::{Paged, Paging};
use crate::http::State;
use crate::http::extract::{Body, Path, Query};
use crate::http::problem::Result;
use crate::http::reply::{Created, Json};
use crate::ids::UserId;

type Admin = May<Administer>;

pub async fn users(
    services: State,
    _: Admin,
    Query(search): Query<UserSearch>,
    Query(paging): Query<Paging>,
) -> Result<Json<Paged<UserView>>> {
    Ok(Json(
        services
            .read(move |_, tx| Ok(users::list(tx, &search, &paging)?.try_map(|user| UserView::of(tx, user))?))
            .await?,
    ))
}

pub async fn user(services: State, _: Admin, Path(id): Path<UserId>) -> Result<Json<UserView>> {
    Ok(Json(services.read(move |_, tx| users::get(tx, &id).and_then(|user| Ok(UserView::of(tx, user)?))).await?))
}

pub async fn add_user(services: State, admin: Admin, Body(new): Body<NewUser>) -> Result<Created<UserView>> {
    let (user, invitation) = services.accounts.add_user(admin.actor, new).await?;
    let view = services.read(move |_, tx| Ok(UserView::of(tx, user)?)).await?;
    Ok(Created(UserView { invitation_url: invitation.and_then(crate::accounts::links::Sent::link), ..view }))
}

pub async fn change_user(
    services: State,
    admin: Admin,
    Path(id): Path<UserId>,
    Body(change): Body<UserChange>,
) -> Result<Json<UserView>> {
    Ok(Json(
        services
            .write(move |s, tx| {
                s.accounts.change_user(tx, &admin.actor, &id, &change).and_then(|user| Ok(UserView::of(tx, user)?))
            })
            .await?,
    ))
}

pub async fn remove_user(services: State, admin: Admin, Path(id): Path<UserId>) -> Result<()> {
    Ok(services.write(move |s, tx| removal::remove_user(tx, &s.accounts, &admin.actor, &id)).await?)
}

pub async fn groups(services: State, _: Admin) -> Result<Json<Vec<Group>>> {
    Ok(Json(services.read(|_, tx| Ok(groups::list(tx)?)).await?))
}

#[derive(Deserialize, ToSchema)]
pub struct NewGroup {
    name: String,
}

pub async fn add_group(services: State, admin: Admin, Body(new): Body<NewGroup>) -> Result<Created<Group>> {
    Ok(Created(services.write(move |_, tx| groups::add(tx, &admin.actor, &new.name)).await?))
}

pub async fn remove_group(services: State, admin: Admin, Path(name): Path<String>) -> Result<()> {
    Ok(services.write(move |_, tx| groups::remove(tx, &admin.actor, &name)).await?)
}
