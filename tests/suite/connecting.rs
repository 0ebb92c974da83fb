//! What a connect flow stores, and what the user is shown before it does.

use std::time::Duration;

use serde_json::json;

use crate::world::{App, Browser, World};

#[actix_web::test]
async fn a_second_app_is_granted_with_no_trip_and_a_wider_request_asks_for_the_union() {
    let world = World::start().await;
    let first = world.connected("notes.read").await;
    let other = world.app().await.signs_in(&first.session.user).await;

    other.connects("notes.read").await;
    let second = other.connects("files.all").await;

    assert_eq!(world.provider.state().consents, ["notes.read", "notes.read files.all"]);
    assert_eq!(second.status().await["scopes"], json!(["notes.read", "files.all"]));
    assert_eq!(first.status().await["scopes"], json!(["notes.read"]));
}

#[actix_web::test]
async fn partial_consent_is_recorded_and_reported_as_granted() {
    let world = World::start().await;
    let session = world.app().await.signs_in(&world.user().await).await;
    world.provider.state().grants = Some("notes.read");

    let ending = session.user.allows(&session.asks_for("Notes.Read,files.all").await, &[]).await;

    assert_eq!(ending.redirected("scopes").as_deref(), Some("Notes.Read"));
    assert_eq!(session.using(&ending.redirected("credential_id").unwrap()).get("/files/1").await.status, 403);
}

#[actix_web::test]
async fn a_user_can_keep_several_labelled_accounts() {
    let world = World::start().await;
    let first = world.connected("notes.read").await;
    world.provider.state().account = 2;

    let second = first.session.connects_with("notes.read", &[("connection", "new")]).await;

    let listed = first.session.user.call("GET", "/api/credentials/connections").await.json();
    let summary: Vec<_> =
        listed.as_array().unwrap().iter().map(|own| json!([own["id"], own["label"], own["account"]])).collect();
    assert_eq!(
        summary,
        [
            json!([first.id, "primary", "account-0@acme.example"]),
            json!([second.id, "account-2", "account-2@acme.example"])
        ]
    );
}

#[actix_web::test]
async fn another_account_never_takes_over_a_credential() {
    let world = World::start().await;
    let credential = world.connected("notes.read").await;
    let (session, token) = (&credential.session, world.provider.access_token());
    world.provider.state().account = 2;

    let ending = session.user.allows(&session.asks_for("notes.write").await, &[]).await;

    assert_eq!(ending.redirected("error").as_deref(), Some("account_mismatch"));
    credential.get("/notes").await;
    assert_eq!(world.provider.last_call().header("authorization"), Some(format!("Bearer {token}").as_str()));
}

#[actix_web::test]
async fn access_that_paths_cannot_tell_apart_is_shown_before_it_is_given() {
    let world = World::start().await;
    let narrow = world.connected("files.own").await;
    let (wide, third) = (
        world.app().await.signs_in(&narrow.session.user).await,
        world.app().await.signs_in(&narrow.session.user).await,
    );

    assert!(
        wide.asks_for("files.all").await.text().contains("Notebook will then also be able to: Read all your files")
    );
    wide.connects("files.all").await;

    assert!(third.asks_for("files.own").await.text().contains("so the app can also: Read all your files"));
    assert_eq!(narrow.get("/files/1").await.status, 200);
}

#[actix_web::test]
async fn a_token_that_comes_back_wider_than_was_shown_is_shown_again() {
    let world = World::start().await;
    let session = world.app().await.signs_in(&world.user().await).await;
    world.provider.state().grants = Some("files.own files.all");

    let again = session.user.allows(&session.asks_for("files.own").await, &[]).await;

    assert!(again.text().contains("so the app can also: Read all your files"));
    assert_eq!(session.user.allows(&again, &[]).await.redirected("scopes").as_deref(), Some("files.own"));
    assert_eq!(world.provider.state().consents.len(), 1);
}

#[actix_web::test]
async fn a_token_that_widens_by_itself_holds_the_grant_until_the_user_has_seen_it() {
    let world = World::start().await;
    let credential = world.connected("files.own").await;
    world.provider.state().token_fields = json!({ "scope": "files.own files.all" });
    world.clock.advance(Duration::from_hours(1));

    let refused = credential.get("/files/1").await;

    assert_eq!((refused.verdict(), world.provider.api_calls()), ((409, "RECONNECT_REQUIRED"), 0));
    let user = &credential.session.user;
    user.allows(&user.opens(&refused.field("connect_url")).await, &[]).await;
    assert_eq!(credential.get("/files/1").await.status, 200);
}

#[actix_web::test]
async fn a_page_that_was_open_while_the_token_widened_is_shown_again() {
    let world = World::start().await;
    let user = world.connected("files.own").await.session.user;
    let stale = world.app().await.signs_in(&user).await.asks_for("files.own").await;
    world.app().await.signs_in(&user).await.connects("files.all").await;

    let again = user.allows(&stale, &[]).await;

    assert!(again.text().contains("so the app can also: Read all your files"));
}

#[actix_web::test]
async fn a_link_from_outside_shows_a_page_before_it_goes_to_the_provider() {
    let world = World::start().await;
    let user = world.user().await;

    let reply =
        user.follows(user.follows_a_mailed_link("/api/credentials/oauth/acme/connect?scopes=notes.read").await).await;

    assert!(reply.text().contains("will keep a connection"));
    assert!(world.provider.state().consents.is_empty());
}

#[actix_web::test]
async fn an_apps_own_connector_is_held_when_its_token_widens_until_it_is_authorized_again() {
    widen_and_authorize_again(async |_, holder| holder).await;
}

#[actix_web::test]
async fn another_user_can_take_over_an_own_connector_whose_token_widened() {
    widen_and_authorize_again(async |world, _| world.admin().await).await;
}

async fn widen_and_authorize_again(next_holder: impl AsyncFnOnce(&World, Browser) -> Browser) {
    let world = World::start().await;
    let grants = "--grant-type authorization_code --grant-type client_credentials";
    let (admin, app) = (world.admin().await, App::register(&world, grants).await);
    let authorize = async |admin: &Browser| {
        let path = format!("/api/apps/{}/external-auth/integrations/acmenotes", app.id);
        let started = admin.call("PUT", &path).json(json!({ "scopes": ["files.own"] })).await;
        admin.allows(&admin.opens(&started.field("redirect_url")).await, &[]).await;
    };
    let token = app.posts("token", &[("grant_type", "client_credentials")]).await.field("access_token");
    let read = || world.get("/api/v1/proxy/acmenotes/files/1").bearer(&token);
    authorize(&admin).await;
    assert_eq!(read().await.status, 200);

    world.provider.state().token_fields = json!({ "scope": "notes.write files.own files.all" });
    world.clock.advance(Duration::from_hours(1));

    assert_eq!(read().await.verdict(), (409, "RECONNECT_REQUIRED"));
    authorize(&next_holder(&world, admin).await).await;
    assert_eq!(read().await.status, 200);
}

#[actix_web::test]
async fn an_app_that_takes_a_deleted_apps_id_inherits_no_grant() {
    let world = World::start().await;
    let (admin, register) = (world.admin().await, || App::register(&world, "--client-id reused"));
    let credential = register().await.signs_in(&admin).await.connects("notes.read").await;
    assert_eq!(credential.get("/notes").await.status, 200);

    admin.call("DELETE", "/api/apps/reused").await;
    let heir = register().await.signs_in(&admin).await;

    assert_eq!(heir.using(&credential.id).get("/notes").await.verdict(), (404, "CREDENTIAL_NOT_FOUND"));
}

#[actix_web::test]
async fn a_flow_that_is_left_too_long_ends_and_says_so() {
    let world = World::start().await;
    let session = world.app().await.signs_in(&world.user().await).await;
    let page = session.asks_for("notes.read").await;

    world.clock.advance(Duration::from_mins(15));

    assert_eq!(session.user.allows(&page, &[]).await.redirected("error").as_deref(), Some("expired"));
    assert!(world.provider.state().consents.is_empty());
}
