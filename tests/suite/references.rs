//! References in place of an id, and the resolve route.

use serde_json::{Value, json};

use crate::world::{App, Session, World};

async fn resolve(session: &Session, request: Value) -> Value {
    session.call("POST", "/api/v1/connector-refs/resolve").json(request).await.json()["results"].take()
}

#[actix_web::test]
async fn a_reference_allows_only_what_the_capability_and_the_grant_both_hold() {
    let world = World::start().await;
    let writer = world.connected("notes.write,files.all").await.session;
    let reader = world.app().await.signs_in(&writer.user).await.connects("notes.read").await.session;

    assert_eq!(writer.using("acme.writing.primary").call("POST", "/notes").await.status, 200);
    assert_eq!(writer.using("acme.writing.primary").get("/files/1").await.status, 403);
    assert_eq!(writer.using("acme.reading.primary").call("POST", "/notes").await.status, 403);
    assert_eq!(reader.using("acme.writing.primary").call("POST", "/notes").await.status, 403);
    assert_eq!(reader.using("acme.writing.primary").status().await["scopes"], json!(["notes.read"]));
    assert_eq!(
        reader.app.signs_in(&world.user().await).await.using("acme.reading.primary").get("/notes").await.status,
        404
    );
}

#[actix_web::test]
async fn a_token_with_no_user_is_not_sent_to_connect() {
    let world = World::start().await;
    let app = App::register(&world, "--grant-type client_credentials").await;
    let token = app.posts("token", &[("grant_type", "client_credentials")]).await.field("access_token");

    let refs = json!({ "refs": ["[[:connector:acme.reading.primary]]"] });
    let reply = world.call("POST", "/api/v1/connector-refs/resolve").bearer(&token).json(refs).await.json();

    let result = &reply["results"][0];
    assert_eq!((&result["status"], &result["connect_url"]), (&json!("NOT_CONNECTED"), &Value::Null));
}

#[actix_web::test]
async fn a_label_never_moves_to_another_account_by_itself() {
    let world = World::start().await;
    let first = world.connected("notes.read").await;
    let session = &first.session;
    world.provider.state().account = 2;
    let second = session.connects_with("notes.read", &[("connection", "new")]).await;

    session.user.call("DELETE", &format!("/api/credentials/connections/{}", first.id)).await;
    world.provider.state().account = 3;
    session.connects_with("notes.read", &[("connection", "new")]).await;
    assert_eq!(session.using("acme.reading.primary").get("/notes").await.status, 404);

    session
        .user
        .call("PUT", &format!("/api/credentials/connections/{}", second.id))
        .json(json!({ "label": "Primary " }))
        .await;
    assert_eq!(session.using("acme.reading.primary").status().await["credential_id"], second.id);
}

#[actix_web::test]
async fn resolving_finds_references_in_text_and_says_how_to_mend_each() {
    let world = World::start().await;
    let credential = world.connected("notes.read").await;
    let text = "Read [[:connector:acme.reading.primary]], write [[:connector:acme.writing.primary]] and \
        [[:connector:acme.reading.work]].";

    let results = resolve(&credential.session, json!({ "text": text })).await;

    let summary: Vec<_> = results
        .as_array()
        .unwrap()
        .iter()
        .map(|own| json!([own["ref"], own["credential_id"], own["status"], own["missing_scopes"]]))
        .collect();
    let expected = [
        json!(["[[:connector:acme.reading.primary]]", credential.id, "ACTIVE", []]),
        json!(["[[:connector:acme.writing.primary]]", credential.id, "MISSING_SCOPES", ["notes.write"]]),
        json!(["[[:connector:acme.reading.work]]", null, "NOT_CONNECTED", ["notes.read"]]),
    ];
    assert_eq!(summary, expected);

    let user = &credential.session.user;
    for mendable in [&results[1], &results[2]] {
        user.allows(&user.opens(mendable["connect_url"].as_str().unwrap()).await, &[]).await;
    }
    let results = resolve(&credential.session, json!({ "text": text, "required_scopes": ["notes.read"] })).await;
    assert!(results.as_array().unwrap().iter().all(|own| own["status"] == "ACTIVE" && own["connect_url"].is_null()));
}

#[actix_web::test]
async fn a_dry_run_checks_syntax_and_names_and_resolves_nothing() {
    let world = World::start().await;
    let credential = world.connected("notes.read").await;
    let refs = ["acme.reading.primary", "[[:connector:Acme.reading]]", "other.reading.primary", "acme.flying.primary"];

    let results = resolve(&credential.session, json!({ "refs": refs, "dry_run": true })).await;

    let summary: Vec<_> = results
        .as_array()
        .unwrap()
        .iter()
        .map(|own| (own["status"].as_str().unwrap(), own["credential_id"].is_null()))
        .collect();
    assert_eq!(
        summary,
        [("VALID", true), ("MALFORMED", true), ("UNKNOWN_CONNECTOR", true), ("UNKNOWN_CAPABILITY", true)]
    );
}

#[actix_web::test]
async fn any_token_can_list_the_capabilities_that_references_name() {
    let world = World::start().await;
    let session = world.app().await.signs_in_with(&world.user().await, "scope=openid").await;

    let listed = session.call("GET", "/api/v1/providers").await.json();

    let google = listed["providers"].as_array().unwrap().iter().find(|provider| provider["key"] == "google").unwrap();
    let keys: Vec<_> =
        google["capabilities"].as_array().unwrap().iter().map(|own| own["key"].as_str().unwrap()).collect();
    assert!(
        ["gmail", "gmail_compose", "drive", "sheets", "docs", "slides", "calendar"]
            .iter()
            .all(|key| keys.contains(key)),
        "{keys:?}"
    );
}
