//! How long codes, tokens and signing keys last.

use std::time::Duration;

use serde_json::Value;

use crate::world::{App, World, days, until};

async fn works(world: &World, access_token: &str) -> bool {
    world.get("/oauth/userinfo").bearer(access_token).await.status == 200
}

#[actix_web::test]
async fn a_code_lasts_a_minute() {
    let world = World::start().await;
    let app = world.app().await;
    let code = app.gets_code(&world.user().await, "").await;

    world.clock.advance(Duration::from_mins(1));

    assert_eq!(app.redeems(&code).await.field("error"), "invalid_grant");
}

#[actix_web::test]
async fn a_code_used_again_after_thirty_seconds_ends_its_tokens() {
    let world = World::start().await;
    let app = world.app().await;
    let code = app.gets_code(&world.user().await, "").await;
    let token = app.redeems(&code).await.field("access_token");
    assert!(works(&world, &token).await);

    world.clock.advance(Duration::from_secs(30));

    assert_eq!(app.redeems(&code).await.field("error"), "invalid_grant");
    assert!(!works(&world, &token).await);
}

#[actix_web::test]
async fn an_access_token_stops_when_it_expires_even_while_cached() {
    let world = World::start().await;
    let session = world.app().await.signs_in(&world.user().await).await;
    assert!(works(&world, &session.access_token).await);

    world.clock.advance(days(1));

    assert!(!works(&world, &session.access_token).await);
    assert_eq!(
        session.app.posts("introspect", &[("token", &session.access_token)]).await.text(),
        r#"{"active":false}"#
    );
}

#[actix_web::test]
async fn a_refresh_token_reused_after_the_grace_ends_its_own_family_only() {
    let world = World::start().await;
    let (app, user) = (world.app().await, world.user().await);
    let (stolen, other_device) = (app.signs_in(&user).await, app.signs_in(&user).await);
    let next = app.refreshes(&stolen.refresh_token).await;

    world.clock.advance(Duration::from_secs(11));

    assert_eq!(app.refreshes(&stolen.refresh_token).await.field("error"), "invalid_grant");
    assert_eq!(app.refreshes(&next.field("refresh_token")).await.field("error"), "invalid_grant");
    assert!(!works(&world, &next.field("access_token")).await);
    assert_eq!(app.refreshes(&other_device.refresh_token).await.status, 200);
}

#[actix_web::test]
async fn a_refresh_token_ends_after_thirty_idle_days_and_use_renews_it() {
    let world = World::start().await;
    let app = world.app().await;
    let mut token = app.signs_in(&world.user().await).await.refresh_token;

    for _ in 0..2 {
        world.clock.advance(days(29));
        token = app.refreshes(&token).await.field("refresh_token");
    }
    world.clock.advance(days(30));

    assert_eq!(app.refreshes(&token).await.field("error"), "invalid_grant");
}

#[actix_web::test]
async fn a_device_code_expires() {
    let world = World::start().await;
    let app = App::register(&world, "--grant-type device_code").await;
    let code = app.posts("device/code", &[]).await.field("device_code");
    let poll = || {
        app.posts("token", &[("grant_type", "urn:ietf:params:oauth:grant-type:device_code"), ("device_code", &code)])
    };
    assert_eq!(poll().await.field("error"), "authorization_pending");

    world.clock.advance(Duration::from_mins(15));

    assert_eq!(poll().await.field("error"), "expired_token");
}

#[actix_web::test]
async fn a_signing_key_is_published_before_it_signs_and_until_its_tokens_have_expired() {
    let world = World::start().await;
    let app = App::register(&world, "--grant-type client_credentials").await;
    let published = async || -> Vec<Value> {
        let keys = world.get("/.well-known/jwks.json").await.json();
        keys["keys"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|key| key["alg"] == "ES256")
            .map(|key| key["kid"].clone())
            .collect()
    };
    let sign = async || {
        let token = app.posts("token", &[("grant_type", "client_credentials")]).await.field("access_token");
        (Value::from(jsonwebtoken::decode_header(&token).unwrap().kid), token)
    };

    world.clock.advance(days(90));
    until("the next key is published", async || published().await.len() == 2).await;
    let (keys, (signer, last_token)) = (published().await, sign().await);
    assert_eq!(signer, keys[0]);

    world.clock.advance(Duration::from_hours(23));
    assert_eq!(sign().await.0, keys[1]);
    assert_eq!(published().await, keys);
    assert_eq!(app.posts("introspect", &[("token", &last_token)]).await.json()["active"], true);

    world.clock.advance(Duration::from_hours(2));
    assert_eq!(published().await, keys[1..]);
}
