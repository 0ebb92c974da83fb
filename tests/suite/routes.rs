//! Every route, called as nobody, as another user, with a plain app token, and as an admin.

use std::collections::BTreeSet;

use serde_json::json;

use crate::world::{App, Browser, Call, Credential, Reply, World};

const EVERY_SCOPE: &str = "connections:manage,apps:write,connectors:write,admin";

fn table() -> Vec<[&'static str; 3]> {
    let rows = include_str!("routes.txt").lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
    rows.map(|line| line.split(' ').collect::<Vec<_>>().try_into().unwrap()).collect()
}

#[test]
fn the_table_has_every_route_and_no_other() {
    let listed: BTreeSet<_> = table().iter().map(|[method, path, _]| format!("{method} {path}")).collect();
    let served: BTreeSet<_> = procura::routes().iter().map(|(method, path)| format!("{method} {path}")).collect();

    assert_eq!(listed.symmetric_difference(&served).collect::<Vec<_>>(), [""; 0]);
}

#[actix_web::test]
async fn the_api_reference_has_every_route_that_a_program_calls() {
    let document = World::start().await.get("/api/openapi.json").await.json();

    let for_programs = procura::routes()
        .into_iter()
        .filter(|(_, path)| ["/api/", "/oauth/", "/.well-known/"].iter().any(|start| path.starts_with(start)));
    for (method, path) in for_programs.chain([("GET".to_owned(), "/api/v1/proxy/{credential_id}/{path}")]) {
        assert!(document["paths"][path][method.to_lowercase()]["summary"].is_string(), "{method} {path}");
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Caller {
    Nobody,
    AnotherUser,
    /// That user, through an app that has every management scope.
    AnotherUsersToken,
    /// The owner, through another app that has the basic scopes.
    PlainToken,
    Admin,
    /// Whoever the things in the path belong to, and the app that has the grant.
    Owner,
}

impl Caller {
    fn may(self, who: &str, path: &str) -> bool {
        match who {
            "anyone" => true,
            "token" => matches!(self, Self::PlainToken | Self::AnotherUsersToken | Self::Owner),
            "user" => {
                !matches!(self, Self::Nobody | Self::PlainToken)
                    && (self != Self::AnotherUsersToken || path.starts_with("/api/"))
            }
            "owner" | "granted" => self == Self::Owner,
            "developer" => matches!(self, Self::Admin | Self::Owner),
            "admin" => self == Self::Admin,
            _ => false,
        }
    }
}

/// Someone's app, connection and flow, for the paths to name.
struct Scene {
    world: World,
    credential: Credential,
    admin: Browser,
    other: Browser,
    other_token: String,
    plain_token: String,
    fillings: Vec<(&'static str, String)>,
}

impl Scene {
    async fn set() -> Self {
        let world = World::start().await;
        let (admin, owner, other) =
            (world.admin().await, Browser::of_new_user(&world, "--group staff").await, world.user().await);
        let app =
            App::register(&world, &format!("--owner {} --webhook-url {}/hook", owner.email, world.provider.url)).await;
        let credential = app.signs_in(&owner).await.connects("notes.read").await;
        let api = |method, path: &str| owner.call(method, &format!("/api/apps/{}{path}", app.id));
        let synced = api("POST", "/external-auth/sync").json(json!({ "integration_type": "acmenotes" })).await;
        owner.allows(&owner.opens(&synced.field("redirect_url")).await, &[]).await;
        let manager = App::register(&world, &format!("--scope openid,integrations:use,{EVERY_SCOPE}")).await;
        let fillings = vec![
            ("/status", format!("/status?integration_type=acmenotes&connection_id={}", synced.field("connection_id"))),
            ("/connect/{flow}", credential.session.asks_for("notes.read").await.url.path().to_owned()),
            ("{secret_id}", api("GET", "").await.json()["secrets"][0]["id"].as_str().unwrap().to_owned()),
            ("{delivery_id}", api("GET", "/deliveries").await.json()["items"][0]["id"].as_str().unwrap().to_owned()),
            ("{credential_id}", credential.id.clone()),
            ("{app_id}", app.id.clone()),
            ("{user_id}", owner.user_id.clone()),
        ];
        let other_token =
            manager.signs_in_with(&other, &format!("scope=openid,integrations:use,{EVERY_SCOPE}")).await.access_token;
        Self {
            plain_token: world.app().await.signs_in(&owner).await.access_token,
            world,
            credential,
            admin,
            other,
            other_token,
            fillings,
        }
    }

    async fn call(&self, caller: Caller, [method, route, who]: [&str; 3]) -> Reply {
        let fixed = [
            ("{key}", "acme"),
            ("{id}", "1"),
            ("{type}", "acmenotes"),
            ("{name}", "staff"),
            ("{log}", "events"),
            ("{file}", "procura.css"),
        ];
        let fillings = self.fillings.iter().map(|(name, value)| (*name, value.as_str())).chain(fixed);
        let path = fillings.fold(route.to_owned(), |path, (name, value)| path.replace(name, value));
        let (session, stranger) = (&self.credential.session, self.other.elsewhere());
        let (browser, token) = match caller {
            Caller::Nobody => (&stranger, None),
            Caller::AnotherUser => (&self.other, None),
            Caller::AnotherUsersToken => (&stranger, Some(&self.other_token)),
            Caller::PlainToken => (&stranger, Some(&self.plain_token)),
            Caller::Admin => (&self.admin, None),
            Caller::Owner => (&session.user, matches!(who, "token" | "granted").then_some(&session.access_token)),
        };
        let form_token = browser.form_token().await;
        let call = token.iter().fold(browser.call(method, &path), |call, token| call.bearer(token));
        with_body(call, method, route, &form_token).await
    }

    /// Puts back what a call has used up, if later rows need it.
    async fn mend(&self, route: &str) {
        let session = &self.credential.session;
        if route == "/access/{app_id}" || route.ends_with("/grants/{app_id}") {
            session.connects("notes.read").await;
        } else if route == "/admin/connectors/{id}/delete" {
            self.world.cli("connector add acme --provider acme --client-id acme-client").await;
        }
    }
}

/// A body that gets as far as the question of who is asking, and changes as little as it can.
fn with_body(call: Call, method: &str, route: &str, form_token: &str) -> Call {
    let action = match route {
        "/account" => "profile",
        "/apps/{app_id}" => "webhook-secret",
        "/admin/users/{user_id}" => "verification-link",
        _ => "enable",
    };
    match method {
        "GET" | "DELETE" => call,
        _ if route.ends_with("{type}") => call.json(json!({})),
        _ if route.contains("/external-auth/") => call.json(json!({ "integration_type": "acmenotes" })),
        _ if route.starts_with("/api/") && !route.ends_with("/callback") => call.json(json!({ "label": "primary" })),
        _ => call.form(&[("csrf_token", form_token), ("action", action), ("group", "everyone")]),
    }
}

fn is_turned_away(reply: &Reply) -> bool {
    matches!(reply.status, 401 | 403 | 404) || (reply.status == 303 && reply.location().path() == "/sign-in")
}

#[actix_web::test]
async fn every_route_lets_through_those_whom_it_should_and_nobody_else() {
    use Caller::{Admin, AnotherUser, AnotherUsersToken, Nobody, Owner, PlainToken};
    let (scene, mut wrong) = (Scene::set().await, Vec::new());
    let mut has_been_used_up = false;

    for [method, route, who] in table() {
        // After the first connector is deleted, the one that took its place has the next id.
        let route = if has_been_used_up { route.replace("{id}", "2") } else { route.to_owned() };
        let (mut allowed, refused): (Vec<_>, Vec<_>) =
            [Nobody, AnotherUser, AnotherUsersToken, PlainToken, Admin, Owner]
                .into_iter()
                .partition(|caller| caller.may(who, &route));
        allowed.truncate(if method == "DELETE" { 1 } else { allowed.len() });
        for caller in refused.into_iter().chain(allowed) {
            let reply = scene.call(caller, [method, &route, who]).await;
            if is_turned_away(&reply) == caller.may(who, &route) || reply.status >= 500 {
                wrong.push(format!("{method} {route} as {caller:?}: {}", reply.status));
            }
        }
        if method != "GET" {
            scene.mend(&route).await;
        }
        has_been_used_up |= route == "/admin/connectors/{id}/delete";
    }

    assert_eq!(wrong, [""; 0]);
}

#[actix_web::test]
async fn no_form_or_api_call_acts_on_the_cookie_alone() {
    let scene = Scene::set().await;

    for [method, route, who] in table()
        .into_iter()
        .filter(|[method, _, who]| *method != "GET" && matches!(*who, "user" | "owner" | "developer" | "admin"))
    {
        let path =
            scene.fillings.iter().fold(route.replace("{id}", "1"), |path, (name, value)| path.replace(name, value));
        let reply = scene
            .admin
            .call_from_another_site(method, &path)
            .form(&[("csrf_token", &scene.admin.form_token().await)])
            .await;

        assert!(
            reply.status == 403 && reply.text().contains("did not come from one of our pages"),
            "{method} {route} for {who}"
        );
    }
}
