//! An app can do what the user agreed to and no more.

use std::time::Duration;

use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;
use serde_json::json;

use crate::world::{App, Call, Credential, World, until};

#[actix_web::test]
async fn a_read_only_grant_cannot_write_with_a_token_that_could() {
    let world = World::start().await;
    let writer = world.connected("notes.write").await;
    let reader = world.app().await.signs_in(&writer.session.user).await.connects("notes.read").await;

    let reply = reader.call("POST", "/notes").await;

    assert_eq!(reader.id, writer.id);
    assert_eq!(
        (reply.verdict(), &reply.json()["required_scopes"]),
        ((403, "SCOPE_NOT_GRANTED"), &json!(["notes.write"]))
    );
    assert_eq!(world.provider.api_calls(), 0);
    assert_eq!(reader.status().await["scopes"], json!(["notes.read"]));
    assert_eq!((reader.get("/notes").await.status, writer.call("POST", "/notes").await.status), (200, 200));
}

#[actix_web::test]
async fn an_unknown_credential_someone_elses_and_one_with_no_grant_look_alike() {
    let world = World::start().await;
    let credential = world.connected("notes.read").await;
    let other_user = credential.session.app.signs_in(&world.user().await).await;
    let other_app = world.app().await.signs_in(&credential.session.user).await;
    let machine = App::register(&world, "--grant-type client_credentials")
        .await
        .posts("token", &[("grant_type", "client_credentials")])
        .await;

    let unknown = credential.session.using("cred_nothing").get("/notes").await;

    assert_eq!(unknown.verdict(), (404, "CREDENTIAL_NOT_FOUND"));
    for token in [other_user.access_token, other_app.access_token, machine.field("access_token")] {
        for path in
            [format!("/api/v1/proxy/{}/notes", credential.id), format!("/api/v1/credentials/{}/status", credential.id)]
        {
            assert_eq!(world.get(&path).bearer(&token).await.body, unknown.body);
        }
    }
}

#[actix_web::test]
async fn a_token_needs_the_scope_and_the_audience() {
    let world = World::start().await;
    let (app, user) = (App::register(&world, "--resource https://api.example").await, world.user().await);
    let credential = app.signs_in(&user).await.connects("notes.read").await;

    let without_scope = app.signs_in_with(&user, "scope=openid").await;
    let for_another = app.signs_in_with(&user, "resource=https://api.example").await;

    assert_eq!(without_scope.using(&credential.id).get("/notes").await.verdict(), (403, "INSUFFICIENT_SCOPE"));
    assert_eq!(for_another.using(&credential.id).get("/notes").await.verdict(), (401, "INVALID_TOKEN"));
}

#[actix_web::test]
async fn a_grant_ends_when_the_user_said_it_would() {
    let world = World::start().await;
    let credential = world
        .app()
        .await
        .signs_in(&world.user().await)
        .await
        .connects_with("notes.read", &[("lifetime", "hour")])
        .await;
    assert_eq!(credential.get("/notes").await.status, 200);

    world.clock.advance(Duration::from_hours(1));

    assert_eq!(credential.get("/notes").await.verdict(), (404, "CREDENTIAL_NOT_FOUND"));
}

type Ending<'a> = &'a dyn Fn(&Credential) -> Call;

#[actix_web::test]
async fn every_way_of_taking_access_away_stops_the_very_next_call() {
    let world = World::start().await;
    let admin = world.admin().await;
    admin.call("POST", "/api/groups").json(json!({ "name": "staff" })).await;
    let change_user =
        |own: &Credential, change| admin.call("PUT", &format!("/api/users/{}", own.session.user.user_id)).json(change);
    let by_user = |own: &Credential, method, path: String| own.session.user.call(method, &path);
    let ways: [(Ending, _); 10] = [
        (&|own| own.session.app.posts("revoke", &[("token", &own.session.access_token)]), (401, "INVALID_TOKEN")),
        (&|own| own.session.app.posts("revoke", &[("token", &own.session.refresh_token)]), (401, "INVALID_TOKEN")),
        (&|own| by_user(own, "DELETE", format!("/api/consents/{}", own.session.app.id)), (401, "INVALID_TOKEN")),
        (
            &|own| {
                by_user(own, "DELETE", format!("/api/credentials/connections/{}/grants/{}", own.id, own.session.app.id))
            },
            (404, "CREDENTIAL_NOT_FOUND"),
        ),
        (&|own| by_user(own, "PUT", "/api/connectors/1/disable".to_owned()), (409, "RECONNECT_REQUIRED")),
        (
            &|own| by_user(own, "DELETE", format!("/api/credentials/connections/{}", own.id)),
            (404, "CREDENTIAL_NOT_FOUND"),
        ),
        (
            &|own| admin.call("PUT", &format!("/api/apps/{}", own.session.app.id)).json(json!({ "is_active": false })),
            (401, "INVALID_TOKEN"),
        ),
        (&|own| change_user(own, json!({ "is_active": false })), (401, "INVALID_TOKEN")),
        (&|own| change_user(own, json!({ "groups": [] })), (403, "CONNECTOR_UNAVAILABLE")),
        (
            &|_| admin.call("PUT", "/api/connectors/1").json(json!({ "status": "inactive" })),
            (403, "CONNECTOR_UNAVAILABLE"),
        ),
    ];
    let mut credentials = Vec::new();
    for _ in &ways {
        let credential = world.connected("notes.read").await;
        change_user(&credential, json!({ "groups": ["staff"] })).await;
        credentials.push(credential);
    }
    admin.call("PUT", "/api/connectors/1/access").json(json!([{ "persona_id": "staff" }])).await;

    for (way, ((take_away, expected), credential)) in ways.iter().zip(&credentials).enumerate() {
        assert_eq!(credential.get("/notes").await.status, 200, "way {way}");
        assert!(take_away(credential).await.status < 300, "way {way}");
        assert_eq!(credential.get("/notes").await.verdict(), *expected, "way {way}");
    }
}

#[actix_web::test]
async fn a_change_from_the_command_line_reaches_a_running_server() {
    let world = World::start().await;
    let credential = world.connected("notes.write").await;
    assert_eq!(credential.call("POST", "/notes").await.status, 200);

    world.cli("connector set acme --scope notes.read").await;

    until("writing is refused", async || credential.call("POST", "/notes").await.status == 403).await;
    assert_eq!(credential.get("/notes").await.status, 200);
}

#[actix_web::test]
async fn a_grant_is_cut_when_the_token_narrows_and_does_not_grow_back() {
    let world = World::start().await;
    let credential = world.connected("notes.write").await;

    world.provider.state().token_fields = json!({ "scope": "notes.read" });
    assert_eq!(credential.refresh().await.json()["scopes"], json!(["notes.read"]));
    world.provider.state().token_fields = json!({ "scope": "notes.write" });
    assert_eq!(credential.refresh().await.json()["scopes"], json!(["notes.read"]));

    assert_eq!(credential.call("POST", "/notes").await.status, 403);
}

#[actix_web::test]
async fn a_batch_needs_every_scope_of_the_token_and_no_reference() {
    let world = World::start().await;
    let writer = world.connected("notes.write").await;
    let reader = world.app().await.signs_in(&writer.session.user).await.connects("notes.read").await;

    assert_eq!(writer.call("POST", "/batch").await.status, 200);
    assert_eq!(reader.call("POST", "/batch").await.verdict(), (403, "BATCH_NOT_ALLOWED"));
    assert_eq!(
        writer.session.using("acme.writing.primary").call("POST", "/batch").await.verdict(),
        (403, "BATCH_NOT_ALLOWED")
    );
}

#[actix_web::test]
async fn no_trick_gets_round_the_rules() {
    let world = World::start().await;
    let credential = world.connected("notes.read").await;
    let own_token = format!("/notes?t={}", credential.session.access_token);
    let tricks = [
        ("GET", "/notes/../files/1", "", "INVALID_PATH"),
        ("GET", "/notes/%2e%2E/files/1", "", "INVALID_PATH"),
        ("GET", "/notes/a%2f..%5c..%2ffiles", "", "INVALID_PATH"),
        ("GET", "/notes/..;/files/1", "", "INVALID_PATH"),
        ("GET", "/notes/%00", "", "INVALID_PATH"),
        ("GET", "/NOTES/1", "", "PATH_NOT_ALLOWED"),
        ("GET", "/notes//%41dmin;x/keys", "", "PATH_FORBIDDEN"),
        ("TRACE", "/notes", "", "METHOD_NOT_ALLOWED"),
        ("GET", "/notes/1", "X-HTTP-Method-Override: DELETE\r\n", "SCOPE_NOT_GRANTED"),
        ("POST", "/notes/1", "X-HTTP-Method-Override: GET\r\n", "SCOPE_NOT_GRANTED"),
        ("GET", "/notes/1?_method=DELETE", "", "SCOPE_NOT_GRANTED"),
        ("GET", "/notes?access_token=other", "", "SECOND_CREDENTIAL"),
        ("GET", &own_token, "", "SECOND_CREDENTIAL"),
    ];

    for (trick, (method, path, headers, code)) in tricks.into_iter().enumerate() {
        let head = credential.raw(method, path, headers).await.read_head().await;
        assert!(head.contains(&format!("procura-error: {code}\r\n")), "trick {trick}: {head}");
    }
    assert_eq!(world.provider.api_calls(), 0);
}

#[actix_web::test]
async fn for_any_path_the_provider_gets_exactly_what_was_judged_or_nothing() {
    let world = World::start().await;
    let credential = world.connected("notes.read").await;
    let paths = "/(notes/){0,1}(notes|admin|a|/|\\.|%2[eEfF5]|%5c|%41|;|:|@|~|\\+|%c3%a9|%){0,6}(\\?[a-z=&%+]{0,5})?";
    let (mut runner, mut allowed) = (TestRunner::deterministic(), 0);

    for _ in 0..400 {
        let (path, before) = (paths.new_tree(&mut runner).unwrap().current(), world.provider.api_calls());
        let head = credential.raw("GET", &path, "").await.read_head().await;

        if head.starts_with("HTTP/1.1 200") {
            allowed += 1;
            assert_eq!(world.provider.last_call().target, path);
            assert!(path.starts_with("/notes"), "{path}");
        } else {
            assert_eq!(world.provider.api_calls(), before, "{path}");
        }
    }
    assert!((100..350).contains(&allowed), "the paths should be a mix, but {allowed} of 400 were allowed");
}
