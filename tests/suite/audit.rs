//! The record of calls, its retention, webhooks over time, and the sweeper.

use std::time::Duration;

use serde_json::{Value, json};

use crate::world::{App, Browser, Canned, PASSWORD, World, days, until};

async fn calls(admin: &Browser) -> Vec<Value> {
    serde_json::from_value(admin.call("GET", "/api/audit/calls").await.json()["items"].take()).unwrap()
}

#[actix_web::test]
async fn every_call_by_a_known_app_is_recorded_without_its_query_or_body() {
    let world = World::with(&[("limits.proxy", "1/min")], "").await;
    let (credential, admin) = (world.connected("notes.write").await, world.admin().await);
    world.provider.answers(Canned::new(201, "made"));

    credential.call("POST", "/notes/1?secret=query").body("secret body").await;
    assert_eq!(credential.get("/notes").await.status, 429);
    assert_eq!(world.get(&format!("/api/v1/proxy/{}/notes", credential.id)).bearer("junk").await.status, 401);
    credential.get("/files/1").await;

    until("the refused call is written", async || {
        calls(&admin).await.first().is_some_and(|call| call["status"] == 403)
    })
    .await;
    let recorded = calls(&admin).await;
    let summary: Vec<_> = recorded
        .iter()
        .map(|call| {
            json!([
                call["method"],
                call["path"],
                call["status"],
                call["error"],
                call["request_bytes"],
                call["response_bytes"]
            ])
        })
        .collect();
    assert_eq!(
        summary,
        [json!(["GET", "/files/1", 403, "SCOPE_NOT_GRANTED", 0, 0]), json!(["POST", "/notes/1", 201, null, 11, 4])]
    );
    let session = &credential.session;
    assert!(recorded.iter().all(|call| call["app_id"] == session.app.id
        && call["user_id"] == session.user.user_id
        && call["credential_id"] == credential.id));
    assert!(!json!(recorded).to_string().contains("secret"));
}

#[actix_web::test]
async fn a_call_whose_caller_hangs_up_is_recorded_too() {
    let world = World::start().await;
    let (credential, admin) = (world.connected("notes.write").await, world.admin().await);
    let caller = credential.raw("DELETE", "/raw/1", "").await;
    let _provider = world.raw.accept().await.unwrap();

    drop(caller);

    until("it is written", async || calls(&admin).await.first().is_some_and(|call| call["status"] == 499)).await;
}

#[actix_web::test]
async fn daily_counts_outlive_the_calls() {
    let world = World::with(&[("audit.call_retention", "2d")], "").await;
    let (credential, admin) = (world.connected("notes.read").await, world.admin().await);
    credential.get("/notes").await;
    credential.get("/files").await;
    until("both are written", async || calls(&admin).await.len() == 2).await;

    world.clock.advance(days(3));

    until("both are swept", async || calls(&admin).await.is_empty()).await;
    let usage = admin.call("GET", &format!("/api/apps/{}/usage", credential.session.app.id)).await.json();
    let total = |name| usage.as_array().unwrap().iter().map(|day| day[name].as_i64().unwrap()).sum::<i64>();
    assert_eq!((total("calls"), total("errors")), (2, 1));
}

#[actix_web::test]
async fn the_sweeper_deletes_what_has_expired_and_nothing_else() {
    let world = World::start().await;
    let credential = world.connected("notes.read").await;
    credential.session.app.posts("revoke", &[("token", &credential.session.access_token)]).await;
    let transient =
        ["codes", "connect_flows", "families", "logins", "refresh_tokens", "spent_ids", "tickets", "budgets"];
    assert!(transient[..7].iter().all(|table| world.rows(table) > 0));

    world.clock.advance(days(31));

    until("they are swept", async || transient.iter().all(|table| world.rows(table) == 0)).await;
    credential.session.user.signs_in(PASSWORD).await;
    assert_eq!(
        credential
            .session
            .app
            .signs_in(&credential.session.user)
            .await
            .using(&credential.id)
            .get("/notes")
            .await
            .status,
        200
    );
}

#[actix_web::test]
async fn a_webhook_is_tried_with_growing_gaps_for_a_day() {
    let world = World::start().await;
    let (app, admin) =
        (App::register(&world, &format!("--webhook-url {}/hook", world.provider.url)).await, world.admin().await);
    let delivery =
        async || admin.call("GET", &format!("/api/apps/{}/deliveries", app.id)).await.json()["items"][0].take();
    app.signs_in(&admin).await;

    for (attempts, gap) in [(1, 2), (2, 8), (3, 32), (4, 23 * 3600), (5, 3600)] {
        until("it is tried again", async || world.provider.api_calls() >= attempts).await;
        assert_eq!(delivery().await["status"], "pending");
        if attempts == 4 {
            // This gap is too long to sit out, so it must have begun before the clock moves.
            let after_lease = (world.clock.now() + Duration::from_secs(40)).to_string();
            let is_put_off = |own: Value| own["next_attempt_at"].as_str() > Some(after_lease.as_str());
            until("the failure is stored", async || is_put_off(delivery().await)).await;
        }
        world.clock.advance(Duration::from_secs(gap) + Duration::from_secs(40));
    }

    until("it is given up", async || delivery().await["status"] == "failed").await;
    assert_eq!(delivery().await["last_result"], "HTTP 401");
}

#[actix_web::test]
async fn an_app_is_told_when_its_grant_runs_out() {
    let world = World::start().await;
    let app = App::register(&world, &format!("--webhook-url {}/hook", world.provider.url)).await;
    let credential = app.signs_in(&world.user().await).await.connects_with("notes.read", &[("lifetime", "hour")]).await;

    world.clock.advance(Duration::from_hours(1));

    let is_notice = |body: &[u8]| {
        serde_json::from_slice(body)
            .is_ok_and(|own: Value| own["type"] == "grant.expired" && own["data"]["credential_id"] == credential.id)
    };
    until("the webhook arrives", async || world.provider.state().calls.iter().any(|call| is_notice(&call.body))).await;
}
