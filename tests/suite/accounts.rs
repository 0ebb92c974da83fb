//! How long sign-ins, links and throttles last.

use std::time::Duration;

use serde_json::json;

use crate::world::{PASSWORD, World, days};

#[actix_web::test]
async fn changing_a_password_needs_a_recent_sign_in() {
    let world = World::start().await;
    let user = world.user().await;
    let change = async || {
        user.posts("/account", &[("action", "password"), ("password", "mango furnace velvet ladder")]).await.location()
    };
    world.clock.advance(Duration::from_mins(10));

    assert_eq!(change().await.path(), "/sign-in");

    user.signs_in(PASSWORD).await;
    assert_eq!(change().await.path(), "/account");
}

#[actix_web::test]
async fn giving_an_app_a_management_scope_needs_a_recent_sign_in() {
    let world = World::start().await;
    let (admin, app) = (world.admin().await, world.app().await);
    let allow = || admin.call("PUT", &format!("/api/apps/{}", app.id)).json(json!({ "scopes": ["admin"] }));
    world.clock.advance(Duration::from_mins(10));

    assert_eq!(allow().await.verdict(), (403, "RECENT_SIGN_IN_REQUIRED"));

    admin.signs_in(PASSWORD).await;
    assert_eq!(allow().await.status, 200);
}

#[actix_web::test]
async fn a_login_ends_after_its_lifetime() {
    let world = World::start().await;
    let user = world.user().await;

    world.clock.advance(days(14));

    assert_eq!(user.opens("/connections").await.url.path(), "/sign-in");
}

#[actix_web::test]
async fn a_throttled_account_opens_again_by_itself() {
    let world = World::start().await;
    let new_browser = world.user().await.elsewhere();
    for _ in 0..12 {
        new_browser.signs_in("a wrong guess").await;
    }
    assert_eq!(new_browser.signs_in(PASSWORD).await.status, 429);

    world.clock.advance(Duration::from_mins(2));

    assert_eq!(new_browser.signs_in(PASSWORD).await.status, 303);
}

#[actix_web::test]
async fn a_reset_link_lasts_an_hour() {
    let world = World::start().await;
    let user = world.user().await.elsewhere();
    let link = world.cli(&format!("user link {}", user.email)).await["url"].as_str().unwrap().to_owned();
    let link = url::Url::parse(&link).unwrap()[url::Position::BeforePath..].to_owned();
    assert_eq!(user.opens(&link).await.status, 200);

    world.clock.advance(Duration::from_hours(1));

    assert_eq!(user.opens(&link).await.status, 403);
}
