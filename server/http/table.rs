//! Every route. The API reference is made from this table and from the types that its handlers take and give.

use actix_web::http::Method;

use super::api::{apps, audit, connections, connectors, credentials, own_connectors, people};
use super::pages::{self, admin};
use super::router::{Audience, Route};
use super::{assets, health, openapi, protocol};

macro_rules! routes {
    ($audience:ident: $($method:ident $path:literal => $handler:path $(, $summary:literal $(, $parameters:expr)?)?;)+) => {
        vec![$(Route::new(Audience::$audience, Method::$method, $path, $handler)$(.does($summary)$(.reads($parameters))?)?),+]
    };
}

/// The proxy is not here: it takes any method and path, and is matched before all of these.
pub fn all() -> Vec<Route> {
    [oauth(), browser_flows(), for_apps(), management(), signing_in(), console(), service()].concat()
}

const AUTHORIZE: &[&str] = &[
    "client_id",
    "redirect_uri",
    "response_type",
    "response_mode",
    "scope",
    "state",
    "nonce",
    "code_challenge",
    "code_challenge_method",
    "prompt",
    "max_age",
    "id_token_hint",
    "login_hint",
    "resource",
];
const TOKEN: &[&str] =
    &["grant_type", "code", "redirect_uri", "code_verifier", "refresh_token", "device_code", "scope", "resource"];
const LOGOUT: &[&str] = &["id_token_hint", "client_id", "post_logout_redirect_uri", "state"];
const CONNECT: &[&str] =
    &["provider", "client_id", "callback_origin", "redirect_uri", "scopes", "state", "id_token_hint", "label"];
const CALLBACK: &[&str] = &["code", "state", "error", "iss"];

fn oauth() -> Vec<Route> {
    routes! { OAuthClients:
        POST "/oauth/token" => protocol::token, "Trade a grant for tokens", TOKEN;
        POST "/oauth/introspect" => protocol::introspect, "Ask whether a token is live", &["token"];
        POST "/oauth/revoke" => protocol::revoke, "Revoke a token", &["token"];
        POST "/oauth/device/code" => protocol::device_code, "Start the device flow", &["scope", "resource"];
        GET "/oauth/userinfo" => protocol::userinfo, "Read the claims about a token's user";
        POST "/oauth/userinfo" => protocol::userinfo, "Read the claims about a token's user", &["access_token"];
        GET "/.well-known/openid-configuration" => protocol::discovery, "Read the OpenID metadata";
        GET "/.well-known/oauth-authorization-server" => protocol::discovery, "Read the OAuth metadata";
        GET "/.well-known/jwks.json" => protocol::jwks, "Read the public signing keys";
    }
}

fn browser_flows() -> Vec<Route> {
    routes! { People:
        GET "/oauth/authorize" => pages::authorize::start, "Send a browser here to sign a user in", AUTHORIZE;
        POST "/oauth/authorize" => pages::authorize::start, "Post a browser's form here to sign a user in", AUTHORIZE;
        GET "/consent" => pages::authorize::resume;
        POST "/consent" => pages::authorize::resume;
        GET "/oauth/device" => pages::device::enter, "The page where a user confirms a device's code", &["user_code"];
        POST "/oauth/device" => pages::device::enter, "That page's own form";
        GET "/oauth/logout" => pages::logout::start, "Send a browser here to sign its user out", LOGOUT;
        POST "/oauth/logout" => pages::logout::start, "Post a browser's form here to sign its user out", LOGOUT;
        POST "/sign-out" => pages::logout::confirm;

        GET "/integrations/oauth-connect" => pages::launcher::show, "The connect page, for an iframe, a popup or a redirect", CONNECT;
        POST "/integrations/poll" => pages::launcher::poll;
        GET "/integrations/{key}/login" => pages::connect::open_window, "Where the connect window starts", CONNECT;
        GET "/connect/{flow}" => pages::connect::show;
        POST "/connect/{flow}" => pages::connect::decide;
        POST "/connect/{flow}/cancel" => pages::connect::cancel;
        GET "/integrations/{key}/callback" => pages::connect::callback, "Where providers return", CALLBACK;
        POST "/integrations/{key}/callback" => pages::connect::callback, "Where providers return by form", CALLBACK;
        GET "/api/connectors/callback" => pages::connect::callback, "Where providers return, if a connector says so", CALLBACK;
        POST "/api/connectors/callback" => pages::connect::callback, "Where providers return by form, if a connector says so", CALLBACK;
        GET "/api/credentials/oauth/{key}/callback" => pages::connect::callback, "Where providers return, if a connector says so", CALLBACK;
        POST "/api/credentials/oauth/{key}/callback" => pages::connect::callback, "Where providers return by form, if a connector says so", CALLBACK;
    }
}

fn for_apps() -> Vec<Route> {
    routes! { Programs:
        GET "/api/v1/credentials/{credential_id}/status" => credentials::status, "Read a credential's status";
        POST "/api/v1/credentials/{credential_id}/refresh" => credentials::refresh, "Refresh a credential's token now";
        POST "/api/v1/connector-refs/resolve" => credentials::resolve, "Resolve references to credentials";
        GET "/api/v1/providers" => credentials::providers, "List providers and their capabilities";
    }
}

fn management() -> Vec<Route> {
    routes! { Programs:
        GET "/api/connectors/me" => connections::usable, "List the connectors that the user may use";
        GET "/api/connectors/{id}/authorize" => connections::authorize, "Get the URL at which the user connects";
        PUT "/api/connectors/{id}/disable" => connections::disable, "Switch a connection off, or delete it";
        PUT "/api/connectors/{id}/enable" => connections::enable, "Switch a connection back on";
        POST "/api/connectors/{id}/refresh" => connections::refresh, "Refresh a connection's token";
        GET "/api/credentials/oauth/{key}/connect" => connections::connect, "Redirect a browser to connect with chosen scopes", &["scopes", "label"];
        GET "/api/credentials/oauth-connectors" => connections::oauth_connectors, "List the user's OAuth connectors with their scopes";
        GET "/api/credentials/connections" => connections::list, "List the user's connections";
        PUT "/api/credentials/connections/{credential_id}" => connections::rename, "Change a connection's label";
        DELETE "/api/credentials/connections/{credential_id}" => connections::remove, "Delete a connection";
        DELETE "/api/credentials/connections/{credential_id}/grants/{app_id}" => connections::revoke_grant, "Revoke one grant";
        GET "/api/consents" => connections::consents, "List the apps with access, and their grants";
        DELETE "/api/consents/{app_id}" => connections::withdraw, "Take away all of an app's access";

        GET "/api/connectors" => connectors::list, "List connectors";
        POST "/api/connectors" => connectors::create, "Add a connector";
        POST "/api/connectors/discover" => connectors::discover, "Read a provider's discovery document";
        GET "/api/connectors/{id}" => connectors::get, "Read a connector";
        PUT "/api/connectors/{id}" => connectors::update, "Change a connector";
        DELETE "/api/connectors/{id}" => connectors::remove, "Delete a connector, with its credentials and grants";
        GET "/api/connectors/{id}/access" => connectors::access, "List the groups that may use a connector";
        PUT "/api/connectors/{id}/access" => connectors::set_access, "Replace the groups that may use a connector";

        GET "/api/apps" => apps::list, "List the user's apps";
        POST "/api/apps" => apps::create, "Register an app";
        GET "/api/apps/{app_id}" => apps::get, "Read an app";
        PUT "/api/apps/{app_id}" => apps::update, "Change an app";
        DELETE "/api/apps/{app_id}" => apps::remove, "Delete an app";
        POST "/api/apps/{app_id}/secrets" => apps::add_secret, "Add a client secret";
        DELETE "/api/apps/{app_id}/secrets/{secret_id}" => apps::remove_secret, "Remove a client secret";
        POST "/api/apps/{app_id}/webhook-secret" => apps::replace_webhook_secret, "Replace the webhook signing secret";
        GET "/api/apps/{app_id}/deliveries" => apps::deliveries, "List an app's webhooks";
        POST "/api/apps/{app_id}/deliveries/{delivery_id}/resend" => apps::resend, "Send a webhook again";
        GET "/api/apps/{app_id}/usage" => apps::usage, "Read an app's daily calls";
        POST "/api/apps/{app_id}/external-auth/sync" => own_connectors::sync, "Give an app's connector exactly these scopes";
        POST "/api/apps/{app_id}/external-auth/initiate" => own_connectors::initiate, "Add scopes to an app's connector";
        PUT "/api/apps/{app_id}/external-auth/integrations/{type}" => own_connectors::put, "Give an app's connector exactly these scopes";
        DELETE "/api/apps/{app_id}/external-auth/integrations/{type}/remove" => own_connectors::remove, "Delete an app's connector";
        GET "/api/apps/{app_id}/external-auth/list" => own_connectors::list, "List an app's own connectors";
        GET "/api/apps/{app_id}/external-auth/status" => own_connectors::status, "See whether a consent is finished";
        GET "/api/apps/{app_id}/external-auth/available-integrations" => own_connectors::available, "List the integration types";

        GET "/api/users" => people::users, "List users";
        POST "/api/users" => people::add_user, "Add a user";
        GET "/api/users/{user_id}" => people::user, "Read a user";
        PUT "/api/users/{user_id}" => people::change_user, "Change a user's name, role, status or groups";
        DELETE "/api/users/{user_id}" => people::remove_user, "Delete a user";
        GET "/api/groups" => people::groups, "List groups";
        POST "/api/groups" => people::add_group, "Add a group";
        DELETE "/api/groups/{name}" => people::remove_group, "Delete a group";
        GET "/api/audit/events" => audit::events, "List security events";
        GET "/api/audit/calls" => audit::calls, "List proxied calls";
        GET "/api/audit/usage" => audit::usage, "Read the daily calls of all apps";
    }
}

fn signing_in() -> Vec<Route> {
    routes! { People:
        GET "/sign-in" => pages::sign_in::show;
        POST "/sign-in" => pages::sign_in::with_password;
        GET "/sign-in/second-factor" => pages::sign_in::second_factor;
        POST "/sign-in/second-factor" => pages::sign_in::with_code;
        POST "/sign-in/enrol" => pages::sign_in::enrol;
        POST "/sign-in/passkey/challenge" => pages::sign_in::challenge;
        POST "/sign-in/passkey" => pages::sign_in::with_passkey;
        POST "/sign-in/sso" => pages::sign_in::start_sso;
        GET "/sign-in/sso/callback" => pages::sign_in::finish_sso;
        GET "/forgot-password" => pages::links::forgot;
        POST "/forgot-password" => pages::links::forgot;
        GET "/sign-up" => pages::links::sign_up;
        POST "/sign-up" => pages::links::sign_up;
        GET "/setup" => pages::links::follow;
        POST "/setup" => pages::links::follow;
        GET "/link" => pages::links::follow;
        POST "/link" => pages::links::follow;
    }
}

fn console() -> Vec<Route> {
    routes! { People:
        GET "/" => pages::home;
        GET "/connections" => pages::connections::show;
        POST "/connections/connect/{key}" => pages::connections::connect;
        POST "/connections/{credential_id}" => pages::connections::change;
        GET "/access" => pages::access::show;
        GET "/access/{app_id}" => pages::access::calls;
        POST "/access/{app_id}" => pages::access::revoke;
        GET "/account" => pages::account::show;
        POST "/account" => pages::account::change;
        GET "/account/authenticator" => pages::account::authenticator;
        POST "/account/authenticator" => pages::account::authenticator;
        POST "/account/passkey/challenge" => pages::account::challenge;

        GET "/apps" => pages::apps::list;
        GET "/apps/new" => pages::apps::settings::create;
        POST "/apps/new" => pages::apps::settings::create;
        GET "/apps/{app_id}" => pages::apps::overview;
        POST "/apps/{app_id}" => pages::apps::act;
        GET "/apps/{app_id}/settings" => pages::apps::settings::edit;
        POST "/apps/{app_id}/settings" => pages::apps::settings::edit;
        GET "/apps/{app_id}/connectors" => pages::apps::connectors;
        GET "/apps/{app_id}/webhooks" => pages::apps::webhooks;

        GET "/admin" => admin::overview::show;
        GET "/admin/connectors" => admin::connectors::list;
        GET "/admin/connectors/new" => admin::connector_form::create;
        POST "/admin/connectors/new" => admin::connector_form::create;
        GET "/admin/connectors/{id}" => admin::connector_form::edit;
        POST "/admin/connectors/{id}" => admin::connector_form::edit;
        GET "/admin/connectors/{id}/access" => admin::connectors::access;
        POST "/admin/connectors/{id}/access" => admin::connectors::access;
        POST "/admin/connectors/{id}/delete" => admin::connectors::remove;
        GET "/admin/users" => admin::users::list;
        POST "/admin/users" => admin::users::list;
        GET "/admin/users/{user_id}" => admin::users::show;
        POST "/admin/users/{user_id}" => admin::users::change;
        GET "/admin/groups" => admin::groups::list;
        POST "/admin/groups" => admin::groups::list;
        GET "/admin/audit/{log}" => admin::audit::show;
        GET "/admin/audit/{log}/export" => admin::audit::export;

        GET "/reference" => pages::reference::show;
    }
}

fn service() -> Vec<Route> {
    routes! { Programs:
        GET "/healthz" => health::live, "200 while the process runs";
        GET "/readyz" => health::ready, "200 while the database answers, else 503";
        GET "/api/openapi.json" => openapi::serve, "Read this document";
        GET "/sdk/procura.js" => assets::sdk, "The browser SDK, an ES module";
        GET "/static/brand.css" => assets::brand;
        GET "/static/{file}" => assets::file;
    }
}
