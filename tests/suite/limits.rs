//! The proxy's rate limits.

use std::time::Duration;

use serde_json::json;

use crate::world::{Credential, World};

async fn statuses(credential: &Credential, calls: usize) -> Vec<u16> {
    let mut statuses = Vec::new();
    for _ in 0..calls {
        statuses.push(credential.get("/notes").await.status);
    }
    statuses
}

#[actix_web::test]
async fn a_credential_has_its_limit_and_says_where_it_stands() {
    let world = World::with(&[("limits.proxy", "2/min")], "").await;
    let (credential, other) = (world.connected("notes.read").await, world.connected("notes.read").await);

    let (first, _, refused) =
        (credential.get("/notes").await, credential.get("/notes").await, credential.get("/notes").await);

    assert_eq!(
        [first.header("ratelimit-policy"), first.header("ratelimit")],
        [r#""procura";q=2;w=60"#, r#""procura";r=1;t=30"#]
    );
    assert_eq!(refused.verdict(), (429, "RATE_LIMITED"));
    assert!(refused.header("ratelimit").starts_with(r#""procura";r=0;"#));
    assert_eq!(other.get("/notes").await.status, 200);
    world.clock.advance(Duration::from_secs(refused.header("retry-after").parse().unwrap()));
    assert_eq!(credential.get("/notes").await.status, 200);
}

#[actix_web::test]
async fn one_app_cannot_starve_another_on_the_same_credential() {
    let world = World::with(&[("limits.proxy", "4/min")], "").await;
    let greedy = world.connected("notes.read").await;
    let modest = world.app().await.signs_in(&greedy.session.user).await.connects("notes.read").await;

    assert_eq!(statuses(&greedy, 6).await, [200, 200, 200, 200, 429, 429]);
    assert_eq!(statuses(&modest, 3).await, [200, 200, 429]);
}

#[actix_web::test]
async fn an_app_has_a_limit_across_its_credentials() {
    let world = World::with(&[("limits.proxy_per_app", "2/min")], "").await;
    let first = world.connected("notes.read").await;
    let second = first.session.app.signs_in(&world.user().await).await.connects("notes.read").await;

    assert_eq!([statuses(&first, 1).await, statuses(&second, 2).await].concat(), [200, 200, 429]);
}

#[actix_web::test]
async fn an_admin_can_raise_the_limit_of_one_connector() {
    let world = World::with(&[("limits.proxy", "1/min")], "").await;
    let credential = world.connected("notes.read").await;

    world.admin().await.call("PUT", "/api/connectors/1").json(json!({ "proxy_limit": "3/min" })).await;

    assert_eq!(statuses(&credential, 4).await, [200, 200, 200, 429]);
}

#[actix_web::test]
async fn forced_refreshes_are_throttled() {
    let world = World::with(&[("limits.refresh", "1/min")], "").await;
    let credential = world.connected("notes.read").await;

    assert_eq!((credential.refresh().await.status, credential.refresh().await.status), (200, 429));
    assert_eq!(world.provider.refreshes(), 1);
}
