//! A connection is not lost through our fault.

use std::time::Duration;

use futures_util::future::join_all;
use serde_json::{Value, json};

use crate::world::{Canned, World, days, until};

const HOUR: Duration = Duration::from_hours(1);

#[actix_web::test]
async fn two_hundred_callers_on_an_expired_credential_cause_one_refresh_and_no_failure() {
    let world = World::start().await;
    let credential = world.connected("notes.read").await;
    world.clock.advance(HOUR);
    world.provider.state().access_tokens.clear();

    let replies = join_all((0..200).map(|_| credential.get("/notes").into_future())).await;

    assert!(replies.iter().all(|reply| reply.status == 200));
    assert_eq!((world.provider.refreshes(), world.provider.api_calls()), (1, 200));
}

#[actix_web::test]
async fn a_token_is_refreshed_within_five_minutes_of_its_end_and_not_before() {
    let world = World::start().await;
    let credential = world.connected("notes.read").await;

    world.clock.advance(Duration::from_mins(53));
    credential.get("/notes").await;
    assert_eq!(world.provider.refreshes(), 0);

    world.clock.advance(Duration::from_mins(3));
    credential.get("/notes").await;
    assert_eq!(world.provider.refreshes(), 1);
}

#[actix_web::test]
async fn a_short_lived_token_is_not_refreshed_on_every_call() {
    let world = World::start().await;
    world.provider.state().token_fields = json!({ "expires_in": 240 });
    let credential = world.connected("notes.read").await;

    credential.get("/notes").await;
    assert_eq!(world.provider.refreshes(), 0);

    world.clock.advance(Duration::from_secs(181));
    credential.get("/notes").await;
    credential.get("/notes").await;
    assert_eq!(world.provider.refreshes(), 1);
}

#[actix_web::test]
async fn a_refresh_outlives_the_caller_who_began_it() {
    let world = World::start().await;
    let credential = world.connected("notes.read").await;
    world.clock.advance(HOUR);
    let held = world.provider.holds_next_refresh();
    let caller = credential.raw("GET", "/notes", "").await;
    until("the provider has rotated the token", async || world.provider.refreshes() == 1).await;

    drop(caller);
    credential.status().await;
    drop(held);

    assert_eq!(credential.get("/notes").await.status, 200);
    assert_eq!(world.provider.refreshes(), 1);
    assert_eq!(credential.refresh().await.status, 200, "the rotated refresh token was saved");
}

#[actix_web::test]
async fn a_late_refresh_does_not_undo_a_reconnect() {
    let world = World::start().await;
    let credential = world.connected("notes.read").await;
    let held = world.provider.holds_next_refresh();
    let late = actix_web::rt::spawn(credential.refresh().into_future());
    until("the refresh is under way", async || world.provider.refreshes() == 1).await;

    credential.session.connects("notes.write").await;
    let reconnected = world.provider.access_token();
    drop(held);
    late.await.unwrap();

    assert_eq!(credential.call("POST", "/notes").await.status, 200);
    assert_eq!(world.provider.last_call().header("authorization"), Some(format!("Bearer {reconnected}").as_str()));
}

#[actix_web::test]
async fn a_token_endpoint_that_hangs_once_costs_one_call() {
    let world = World::with(&[("outbound.request_timeout", "3s")], "").await;
    let credential = world.connected("notes.read").await;
    world.clock.advance(HOUR);
    world.provider.answers_refresh(Canned::new(200, ""));
    let _held = world.provider.holds_next_refresh();

    assert_eq!(credential.get("/notes").await.verdict(), (503, "REFRESH_FAILED"));

    world.clock.advance(Duration::from_secs(3));
    assert_eq!(credential.get("/notes").await.status, 200);
}

#[actix_web::test]
async fn no_odd_expiry_loses_a_rotated_token() {
    let world = World::start().await;
    let credential = world.connected("notes.read").await;

    for expires_in in
        [json!("3600"), json!(0), json!(3599.5), json!(-1), Value::Null, json!(1e30), json!("soon"), json!([1])]
    {
        world.provider.state().token_fields = json!({ "expires_in": expires_in });
        let before = world.provider.refreshes();

        assert_eq!(credential.refresh().await.field("status"), "ACTIVE", "{expires_in}");
        assert_eq!(credential.get("/notes").await.status, 200, "{expires_in}");
        assert_eq!(world.provider.refreshes(), before + 1, "{expires_in}");
    }
}

#[actix_web::test]
async fn a_token_with_no_stated_expiry_lasts_as_long_as_its_provider_file_says() {
    let world = World::start().await;
    world.provider.state().token_fields = json!({ "expires_in": null });
    let credential = world.connected("notes.read").await;

    world.clock.advance(HOUR);
    credential.get("/notes").await;
    assert_eq!(world.provider.refreshes(), 0);

    world.clock.advance(HOUR);
    credential.get("/notes").await;
    assert_eq!(world.provider.refreshes(), 1);
}

#[actix_web::test]
async fn an_idle_credential_is_kept_alive_in_the_background() {
    let world = World::start().await;
    let credential = world.connected("notes.read").await;

    world.clock.advance(days(15));

    until("it is refreshed with no call", async || world.provider.refreshes() == 1).await;
    assert_eq!(credential.renewed().await.get("/notes").await.status, 200);
}

#[actix_web::test]
async fn a_rejected_token_is_replaced_and_the_call_repeated_with_its_body() {
    let world = World::start().await;
    let credential = world.connected("notes.write").await;

    world.provider.state().access_tokens.clear();
    assert_eq!(credential.call("POST", "/notes").body("milk").await.status, 200);
    world.provider.answers(Canned::json(403, json!({ "error": "token_lapsed" })));
    assert_eq!(credential.call("POST", "/notes").body("milk").await.status, 200);

    assert_eq!((world.provider.refreshes(), world.provider.api_calls()), (2, 4));
    assert_eq!(world.provider.last_call().body, "milk");
}

#[actix_web::test]
async fn a_body_too_large_to_hold_is_not_sent_twice_but_the_next_call_works() {
    let world = World::start().await;
    let credential = world.connected("notes.write").await;
    world.provider.state().access_tokens.clear();

    assert_eq!(credential.call("POST", "/notes").body(vec![0; 300_000]).await.verdict(), (401, ""));

    assert_eq!(credential.call("POST", "/notes").body(vec![0; 300_000]).await.status, 200);
    assert_eq!((world.provider.refreshes(), world.provider.api_calls()), (1, 2));
}

#[actix_web::test]
async fn when_the_fresh_token_is_rejected_too_refreshing_pauses() {
    let world = World::start().await;
    let credential = world.connected("notes.read").await;
    (0..20).for_each(|_| world.provider.answers(Canned::new(401, "no")));

    for _ in 0..5 {
        assert_eq!(credential.get("/notes").await.verdict(), (401, ""));
    }

    assert_eq!(world.provider.refreshes(), 1);
    assert_eq!(credential.status().await["status"], "ACTIVE");
}

#[actix_web::test]
async fn a_failing_token_endpoint_is_left_alone_for_longer_each_time() {
    let world = World::start().await;
    let credential = world.connected("notes.read").await;
    world.clock.advance(HOUR);
    (0..7).for_each(|_| world.provider.answers_refresh(Canned::new(503, "")));

    let mut waits = Vec::new();
    for _ in 0..7 {
        world.clock.advance(Duration::from_secs(waits.last().copied().unwrap_or(0)));
        waits.push(credential.get("/notes").await.header("retry-after").parse().unwrap());
    }
    let storm = join_all((0..100).map(|_| credential.get("/notes").into_future())).await;

    assert_eq!(waits, [2, 4, 8, 16, 32, 64, 128]);
    assert!(storm.iter().all(|reply| reply.verdict() == (503, "REFRESH_FAILED")));
    assert_eq!(world.provider.refreshes(), 7);
    assert_eq!(credential.status().await["status"], "ACTIVE");
    world.clock.advance(Duration::from_secs(128));
    assert_eq!(credential.get("/notes").await.status, 200);
}

#[actix_web::test]
async fn a_token_that_is_still_valid_is_used_while_refreshing_fails() {
    let world = World::start().await;
    let credential = world.connected("notes.read").await;
    world.clock.advance(Duration::from_mins(56));
    world.provider.answers_refresh(Canned::json(200, json!({})));

    assert_eq!(credential.get("/notes").await.status, 200);
    assert_eq!(world.provider.refreshes(), 1);
}

#[actix_web::test]
async fn a_refused_client_is_the_operators_fault_and_shows_on_the_connector() {
    let world = World::start().await;
    let credential = world.connected("notes.read").await;
    world.clock.advance(HOUR);
    world.provider.answers_refresh(Canned::json(401, json!({ "error": "invalid_client" })));

    assert_eq!(credential.get("/notes").await.verdict(), (502, "CONNECTOR_MISCONFIGURED"));
    assert_eq!(credential.status().await["status"], "ACTIVE");
    assert!(world.cli("connector list").await[0]["trouble"].as_str().unwrap().contains("invalid_client"));

    world.clock.advance(Duration::from_secs(3));
    assert_eq!(credential.get("/notes").await.status, 200);
    assert_eq!(world.cli("connector list").await[0]["trouble"], Value::Null);
}

#[actix_web::test]
async fn a_dead_grant_is_told_once_and_reconnecting_keeps_the_id_and_every_grant() {
    let world = World::start().await;
    let credential = world.connected("notes.write").await;
    let reader = world.app().await.signs_in(&credential.session.user).await.connects("notes.read").await;
    world.clock.advance(HOUR);
    world.provider.answers_refresh(Canned::json(200, json!({ "error": "bad_refresh_token" })));

    let replies = join_all((0..10).map(|_| credential.get("/notes").into_future())).await;

    assert!(replies.iter().all(|reply| reply.verdict() == (409, "RECONNECT_REQUIRED")));
    assert_eq!(reader.status().await["status"], "EXPIRED");
    let events = world.admin().await.call("GET", "/api/audit/events?kind=credential.expired").await.json();
    assert_eq!(events["items"].as_array().unwrap().len(), 1);

    let user = &credential.session.user;
    user.allows(&user.opens(&replies[0].field("connect_url")).await, &[]).await;
    assert_eq!(credential.call("POST", "/notes").await.status, 200);
    assert_eq!(credential.session.using("acme.reading.primary").get("/notes").await.status, 200);
    assert_eq!(reader.get("/notes").await.status, 200);
}

#[actix_web::test]
async fn a_token_that_cannot_be_refreshed_says_so_and_then_asks_to_reconnect() {
    let world = World::start().await;
    world.provider.state().token_fields = json!({ "refresh_token": null });
    let credential = world.connected("notes.read").await;

    assert_eq!(credential.status().await["refreshable"], false);
    assert_eq!(credential.refresh().await.verdict(), (400, "NOT_REFRESHABLE"));

    world.clock.advance(HOUR);
    assert_eq!(credential.get("/notes").await.verdict(), (409, "RECONNECT_REQUIRED"));
    assert_eq!(world.provider.api_calls(), 0);
}

#[actix_web::test]
async fn an_app_cannot_end_a_connection_by_provoking_a_401() {
    let world = World::start().await;
    world.provider.state().token_fields = json!({ "refresh_token": null });
    let credential = world.connected("notes.read").await;

    world.provider.answers(Canned::new(401, "not for you"));
    assert_eq!(credential.get("/notes").await.verdict(), (401, ""));
    assert_eq!(credential.status().await["status"], "ACTIVE");

    world.clock.advance(Duration::from_mins(2));
    world.provider.state().access_tokens.clear();
    assert_eq!(credential.get("/notes").await.verdict(), (409, "RECONNECT_REQUIRED"));
}

#[actix_web::test]
async fn only_the_last_credential_of_an_account_is_revoked_at_the_provider() {
    let world = World::start().await;
    let (first, second) = (world.connected("notes.read").await, world.connected("notes.read").await);
    let path = |own: &crate::world::Credential| format!("/api/credentials/connections/{}", own.id);

    assert_eq!(first.session.user.call("DELETE", &path(&first)).await.status, 204);
    assert_eq!(second.get("/notes").await.status, 200);
    assert_eq!(
        second.session.user.call("DELETE", &format!("{}/grants/{}", path(&second), second.session.app.id)).await.status,
        204
    );
    assert_eq!(world.provider.state().revocations, 0);

    world.cli(&format!("user remove {}", second.session.user.email)).await;
    until("the token is revoked and forgotten", async || world.rows("provider_tokens") == 0).await;
    assert_eq!(world.provider.state().revocations, 1);
}
