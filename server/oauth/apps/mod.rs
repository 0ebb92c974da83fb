//! Apps: the registered OAuth clients.

mod edit;
mod redirects;
pub mod secrets;

use std::sync::Arc;
use std::time::Duration;

use diesel::prelude::*;
use diesel::sql_types::Text;
use serde::{Deserialize, Serialize};

pub use self::edit::{AppDraft, Saved, create, delete, may_register, require_may_register, update};
pub use self::redirects::Origins;
use super::keys::Algorithm;
use super::{OAuth, scope};
use crate::accounts::users::User;
use crate::clock::Timestamp;
use crate::config::Rate;
use crate::crypto::{Digest, Sealed};
use crate::db::paging::{Paged, Paging};
use crate::db::schema::{app_owners, apps, users};
use crate::db::{Json, Tx};
use crate::error::{Error, Fault, Result};
use crate::events::Actor;
use crate::ids::{AppId, UserId};
use crate::scopes::Scopes;

/// The built-in apps that `procura login` signs in as. Nobody owns them or can change them.
pub const CLI_APP: &str = "procura-cli";
pub const CI_APP: &str = "procura-ci";

/// Touched by a change to any app.
const ANY_APP: &str = "apps:any";

#[derive(Debug, Clone, Queryable, Selectable, Insertable, AsChangeset)]
#[diesel(table_name = apps, treat_none_as_null = true)]
pub struct App {
    pub id: AppId,
    pub name: String,
    pub is_public: bool,
    pub is_active: bool,
    pub settings: Json<AppSettings>,
    pub webhook_url: Option<String>,
    webhook_secret: Option<Sealed>,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(default)]
pub struct AppSettings {
    pub description: Option<String>,
    pub logo_url: Option<String>,
    pub redirect_uris: Vec<String>,
    pub post_logout_redirect_uris: Vec<String>,
    pub backchannel_logout_uri: Option<String>,
    /// Where the connect page may be embedded, besides the origins of the redirect URIs.
    pub embed_origins: Vec<String>,
    pub scopes: Scopes,
    pub grant_types: Vec<GrantType>,
    /// Public keys, as a JWK set, for `private_key_jwt`.
    #[schema(value_type = Option<Object>)]
    pub jwks: Option<serde_json::Value>,
    pub require_pkce: bool,
    /// In seconds.
    pub access_token_lifetime: u32,
    /// In seconds without use.
    pub refresh_token_lifetime: u32,
    /// Off only for a client that cannot store a new token, such as a CI job.
    pub rotate_refresh_tokens: bool,
    pub access_token_algorithm: Algorithm,
    pub id_token_algorithm: Algorithm,
    /// Other audiences that the app may ask for tokens for.
    pub resources: Vec<String>,
    /// Audiences whose tokens the app may introspect.
    pub serves_resources: Vec<String>,
    /// In place of `limits.token`.
    #[schema(value_type = Option<String>, example = "100/min")]
    pub token_limit: Option<Rate>,
}

impl Default for AppSettings {
    fn default() -> Self {
        Self {
            description: None,
            logo_url: None,
            redirect_uris: Vec::new(),
            post_logout_redirect_uris: Vec::new(),
            backchannel_logout_uri: None,
            embed_origins: Vec::new(),
            scopes: scope::of_kind(scope::Kind::Basic),
            grant_types: vec![GrantType::AuthorizationCode, GrantType::RefreshToken],
            jwks: None,
            require_pkce: false,
            access_token_lifetime: 3600,
            refresh_token_lifetime: 30 * 86_400,
            rotate_refresh_tokens: true,
            access_token_algorithm: Algorithm::ES256,
            id_token_algorithm: Algorithm::RS256,
            resources: Vec::new(),
            serves_resources: Vec::new(),
            token_limit: None,
        }
    }
}

#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    utoipa::ToSchema,
    strum::EnumString,
    strum::EnumIter,
    strum::Display,
    strum::IntoStaticStr,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum GrantType {
    AuthorizationCode,
    RefreshToken,
    ClientCredentials,
    #[serde(alias = "urn:ietf:params:oauth:grant-type:device_code")]
    #[strum(to_string = "device_code", serialize = "urn:ietf:params:oauth:grant-type:device_code")]
    DeviceCode,
}

impl GrantType {
    pub fn wire_name(self) -> &'static str {
        if self == Self::DeviceCode { "urn:ietf:params:oauth:grant-type:device_code" } else { self.into() }
    }
}

impl App {
    pub fn may_use(&self, grant: GrantType) -> bool {
        self.settings.grant_types.contains(&grant)
    }

    /// `offline_access` is always accepted.
    pub fn may_ask(&self, scope: &str) -> bool {
        self.settings.scopes.contains(scope) || scope == scope::OFFLINE_ACCESS
    }

    /// The scopes that a request names, or the app's basic ones if it names none. None if the app may not ask.
    pub fn scopes_for_user(&self, asked: Option<&str>) -> Option<Scopes> {
        match Scopes::parse(asked.unwrap_or_default()).ok()? {
            scopes if scopes.is_empty() => Some(self.settings.scopes.intersection(&scope::of_kind(scope::Kind::Basic))),
            scopes => scopes.iter().all(|scope| self.may_ask(scope)).then(|| scopes.clone()),
        }
    }

    pub fn access_token_lifetime(&self) -> Duration {
        Duration::from_secs(self.settings.access_token_lifetime.into())
    }

    pub fn refresh_token_lifetime(&self) -> Duration {
        Duration::from_secs(self.settings.refresh_token_lifetime.into())
    }
}

/// An active app with the hashes of its secrets: what the protocol endpoints need.
pub struct Client {
    pub app: App,
    pub(super) secrets: Vec<Digest>,
}

impl OAuth {
    pub async fn client(&self, id: &str) -> Result<Option<Arc<Client>>, Fault> {
        let Ok(id) = id.parse::<AppId>() else { return Ok(None) };
        if let Some(client) = self.clients.get(&id) {
            return Ok(Some(client));
        }
        let read = self.clients.fill(id.clone(), move |tx| {
            tx.watch(&id);
            let app = active(tx, &id)?.ok_or(Error::NotFound("app"))?;
            Ok(Client { secrets: secrets::of_app(tx, &id)?.into_iter().map(|secret| secret.hash).collect(), app })
        });
        match read.await {
            Err(Error::Fault(fault)) => Err(fault),
            found => Ok(found.ok()),
        }
    }

    /// Whether any active app has registered `origin`. A preflight carries no token to say which is asking.
    pub async fn is_an_apps_origin(&self, origin: &str) -> Result<bool, Fault> {
        let read = |tx: &mut Tx| {
            tx.watch(ANY_APP);
            let all: Vec<Json<AppSettings>> =
                apps::table.filter(apps::is_active.eq(true)).select(apps::settings).load(tx.conn)?;
            Ok::<_, Fault>(Origins::of(all.iter().map(|settings| &settings.0)))
        };
        let origins =
            if let Some(origins) = self.origins.get(&()) { origins } else { self.origins.fill((), read).await? };
        Ok(origins.contains(origin))
    }
}

pub fn find(tx: &mut Tx, id: &AppId) -> QueryResult<Option<App>> {
    apps::table.find(id).select(App::as_select()).first(tx.conn).optional()
}

pub fn active(tx: &mut Tx, id: &AppId) -> QueryResult<Option<App>> {
    Ok(find(tx, id)?.filter(|app| app.is_active))
}

/// An app that the actor may manage. To anyone else it does not exist.
pub fn owned(tx: &mut Tx, actor: &Actor, id: &AppId) -> Result<App> {
    let is_owner = match &actor.user {
        Some(user) => app_owners::table.find((id, user)).count().get_result::<i64>(tx.conn)? > 0,
        None => false,
    };
    find(tx, id)?
        .filter(|_| (actor.is_admin || is_owner) && ![CLI_APP, CI_APP].contains(&id.as_ref()))
        .ok_or(Error::NotFound("app"))
}

/// The apps that the actor may manage, by name.
pub fn list(tx: &mut Tx, actor: &Actor, paging: &Paging) -> Result<Paged<App>> {
    define_sql_function!(fn lower(text: Text) -> Text);
    let key = || lower(apps::name).concat(" ").concat(apps::id);
    let mut query = apps::table
        .filter(apps::id.ne(CLI_APP))
        .filter(apps::id.ne(CI_APP))
        .filter(key().gt(paging.after()))
        .into_boxed();
    if !actor.is_admin {
        let own = app_owners::table.filter(app_owners::user_id.eq(actor.user.as_ref().map_or("", AsRef::as_ref)));
        query = query.filter(apps::id.eq_any(own.select(app_owners::app_id)));
    }
    let rows: Vec<(String, App)> =
        query.select((key(), App::as_select())).order(key()).limit(paging.rows_to_load()).load(tx.conn)?;
    paging.page(rows, |(key, _)| key.clone()).try_map(|(_, app)| Ok(app))
}

pub fn owners(tx: &mut Tx, id: &AppId) -> QueryResult<Vec<User>> {
    app_owners::table
        .inner_join(users::table)
        .filter(app_owners::app_id.eq(id))
        .select(User::as_select())
        .order(users::email)
        .load(tx.conn)
}

pub fn owns_any(tx: &mut Tx, user: &UserId) -> QueryResult<bool> {
    Ok(app_owners::table.filter(app_owners::user_id.eq(user)).count().get_result::<i64>(tx.conn)? > 0)
}
