//! Registering, changing and deleting apps, and who may do which.

use diesel::prelude::*;
use jsonwebtoken::jwk::{AlgorithmParameters, JwkSet};
use serde::{Deserialize, Serialize};

use super::redirects::{check_embed_origin, check_redirect_uri};
use super::{ANY_APP, App, AppSettings, GrantType, find, owned, owners, secrets};
use crate::accounts::{groups, users};
use crate::config;
use crate::crypto::Secret;
use crate::db::schema::{app_owners, apps, credentials};
use crate::db::{Json, Tx};
use crate::error::{Error, Result};
use crate::events::Actor;
use crate::ids::{AppId, UserId};
use crate::input::{self, MAX_DESCRIPTION_CHARS, MAX_NAME_CHARS};
use crate::oauth::keys::LONGEST_TOKEN_LIFETIME;
use crate::oauth::scope::{self, Kind};

const MAX_LIST_ITEMS: usize = 50;
const MAX_JWKS_BYTES: usize = 16 * 1024;
const LONGEST_IDLE_SECONDS: u32 = 400 * 86_400;

/// An app as its owner describes it.
#[derive(Debug, Clone, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(default)]
pub struct AppDraft {
    /// Made up by the server unless an admin chooses it. It cannot change.
    pub client_id: Option<String>,
    pub name: String,
    /// A public app has no secret and must use PKCE. It cannot change.
    pub is_public: bool,
    pub is_active: bool,
    /// Email addresses.
    pub owners: Vec<String>,
    pub webhook_url: Option<String>,
    #[serde(flatten)]
    pub settings: AppSettings,
}

impl Default for AppDraft {
    fn default() -> Self {
        let settings = AppSettings::default();
        Self {
            client_id: None,
            name: String::new(),
            is_public: false,
            is_active: true,
            owners: Vec::new(),
            webhook_url: None,
            settings,
        }
    }
}

impl AppDraft {
    pub fn of(tx: &mut Tx, app: &App) -> QueryResult<Self> {
        Ok(Self {
            client_id: Some(app.id.to_string()),
            name: app.name.clone(),
            is_public: app.is_public,
            is_active: app.is_active,
            owners: owners(tx, &app.id)?.into_iter().map(|owner| owner.email).collect(),
            webhook_url: app.webhook_url.clone(),
            settings: app.settings.0.clone(),
        })
    }

    /// The draft, trimmed and checked.
    fn checked(mut self) -> Result<Self> {
        self.name = input::required("name", &self.name, MAX_NAME_CHARS)?;
        self.webhook_url = input::web_url("webhook_url", self.webhook_url.as_deref())?;
        self.owners = list("owners", &self.owners, |email| Ok(email.to_lowercase()))?;
        self.owners.sort();
        let settings = &mut self.settings;
        settings.description = input::optional("description", settings.description.as_deref(), MAX_DESCRIPTION_CHARS)?;
        settings.logo_url = input::https_url("logo_url", settings.logo_url.as_deref())?;
        settings.backchannel_logout_uri =
            input::web_url("backchannel_logout_uri", settings.backchannel_logout_uri.as_deref())?;
        settings.redirect_uris = list("redirect_uris", &settings.redirect_uris, check_redirect_uri)?;
        settings.post_logout_redirect_uris =
            list("post_logout_redirect_uris", &settings.post_logout_redirect_uris, check_redirect_uri)?;
        settings.embed_origins = list("embed_origins", &settings.embed_origins, check_embed_origin)?;
        settings.resources = list("resources", &settings.resources, check_resource)?;
        settings.serves_resources = list("serves_resources", &settings.serves_resources, check_resource)?;
        settings.grant_types.sort();
        settings.grant_types.dedup();
        settings.jwks.iter().try_for_each(check_jwks)?;
        within("access_token_lifetime", settings.access_token_lifetime, LONGEST_TOKEN_LIFETIME.as_secs())?;
        within("refresh_token_lifetime", settings.refresh_token_lifetime, LONGEST_IDLE_SECONDS.into())?;
        if self.is_public && (settings.grant_types.contains(&GrantType::ClientCredentials) || settings.jwks.is_some()) {
            return Err(Error::invalid(
                "grant_types",
                "A public app cannot keep a secret or a key, so it cannot use client credentials.",
            ));
        }
        Ok(self)
    }

    /// What decides who gets the app's tokens, and who hears of its users.
    fn keys_to_the_app(&self) -> impl PartialEq {
        let own = &self.settings;
        let addresses =
            (&own.redirect_uris, &own.post_logout_redirect_uris, &own.backchannel_logout_uri, &self.webhook_url);
        (&self.owners, addresses, &own.embed_origins, &own.jwks, &own.grant_types)
    }

    fn admins_part(&self) -> impl PartialEq {
        (
            self.is_active,
            self.settings.token_limit,
            self.settings.rotate_refresh_tokens,
            &self.settings.resources,
            &self.settings.serves_resources,
        )
    }
}

pub fn may_register(tx: &mut Tx, actor: &Actor, config: &config::Apps) -> QueryResult<bool> {
    let (Some(group), Some(user), false) = (&config.developer_group, &actor.user, actor.is_admin) else {
        return Ok(actor.is_admin);
    };
    let group = group.trim().to_lowercase();
    Ok(group == groups::EVERYONE || groups::of_user(tx, user)?.contains(&group))
}

pub fn require_may_register(tx: &mut Tx, actor: &Actor, config: &config::Apps) -> Result<()> {
    if may_register(tx, actor, config)? {
        Ok(())
    } else {
        Err(Error::forbidden("You cannot register an app here. Ask an admin."))
    }
}

/// An app as it was saved, and the secrets that were made for it. This is the only time that they are shown.
pub struct Saved {
    pub app: App,
    pub client_secret: Option<Secret>,
    pub webhook_secret: Option<Secret>,
}

pub fn create(tx: &mut Tx, actor: &Actor, config: &config::Apps, draft: AppDraft) -> Result<Saved> {
    require_may_register(tx, actor, config)?;
    let mut draft = draft.checked()?;
    require_right_to(actor, &AppDraft::default(), &draft)?;
    if let Some(user) = actor.user.as_ref().filter(|_| !actor.is_admin || draft.owners.is_empty()) {
        draft.owners.push(users::get(tx, user)?.email);
    }
    let app = App {
        id: new_id(tx, actor, draft.client_id.as_deref())?,
        name: draft.name,
        is_public: draft.is_public,
        is_active: draft.is_active,
        settings: Json(draft.settings),
        webhook_url: draft.webhook_url,
        webhook_secret: None,
        created_at: tx.now,
        updated_at: tx.now,
    };
    diesel::insert_into(apps::table).values(&app).execute(tx.conn)?;
    let client_secret =
        (!app.is_public && app.settings.jwks.is_none()).then(|| secrets::issue(tx, &app)).transpose()?;
    Ok(Saved {
        client_secret: client_secret.map(|(_, secret)| secret),
        ..saved(tx, actor, "app.created", app, &draft.owners)?
    })
}

pub fn update(
    tx: &mut Tx,
    actor: &Actor,
    id: &AppId,
    edit: impl FnOnce(AppDraft) -> Result<AppDraft>,
) -> Result<Saved> {
    tx.lock(id)?;
    let mut app = owned(tx, actor, id)?;
    let before = AppDraft::of(tx, &app)?.checked()?;
    let draft = edit(before.clone())?.checked()?;
    if draft.is_public != before.is_public || draft.client_id != before.client_id {
        return Err(Error::invalid("client_id", "The client id, and whether an app is public, cannot change."));
    }
    if draft.owners.is_empty() && !actor.is_admin {
        return Err(Error::invalid("owners", "An app needs an owner."));
    }
    require_right_to(actor, &before, &draft)?;
    if draft.keys_to_the_app() != before.keys_to_the_app() {
        guard_if_powerful(tx, actor, &app)?;
    }
    (app.name, app.is_active, app.webhook_url, app.updated_at) =
        (draft.name, draft.is_active, draft.webhook_url, tx.now);
    app.settings = Json(draft.settings);
    diesel::update(apps::table.find(id)).set(&app).execute(tx.conn)?;
    saved(tx, actor, "app.changed", app, &draft.owners)
}

/// Deletes an app that has no connectors of its own left. [`crate::broker::removal`] sees to those first.
pub fn delete(tx: &mut Tx, actor: &Actor, app: &App) -> Result<()> {
    diesel::delete(apps::table.find(&app.id)).execute(tx.conn)?;
    tx.touch(&app.id);
    tx.touch(ANY_APP);
    Ok(actor.did("app.deleted", &app.name).app(&app.id).write(tx)?)
}

fn require_right_to(actor: &Actor, before: &AppDraft, after: &AppDraft) -> Result<()> {
    if after.admins_part() != before.admins_part() && !actor.is_admin {
        return Err(Error::forbidden(
            "Only an admin can switch an app on or off, or set its limit, resources or token rotation.",
        ));
    }
    for added in
        after.settings.scopes.without(&before.settings.scopes).iter().filter(|added| *added != scope::OFFLINE_ACCESS)
    {
        match scope::kind(added) {
            Some(Kind::Basic) => {}
            _ if !actor.is_admin => {
                return Err(Error::forbidden(format!("Only an admin can allow an app the scope {added}.")));
            }
            Some(Kind::Optional) => {}
            Some(Kind::Management) | None => actor.require_presence()?,
        }
    }
    Ok(())
}

/// Taking over an app that manages Procura or has connectors of its own must take more than a token.
pub(super) fn guard_if_powerful(tx: &mut Tx, actor: &Actor, app: &App) -> Result<()> {
    let manages = app.settings.scopes.iter().any(|name| scope::kind(name) == Some(Kind::Management));
    let connectors: i64 = credentials::table.filter(credentials::app_id.eq(&app.id)).count().get_result(tx.conn)?;
    if manages || connectors > 0 { actor.require_presence() } else { Ok(()) }
}

fn new_id(tx: &mut Tx, actor: &Actor, chosen: Option<&str>) -> Result<AppId> {
    let Some(chosen) = input::optional("client_id", chosen, 128)? else { return Ok(AppId::generate(tx.random)) };
    if !actor.is_admin {
        return Err(Error::forbidden("Only an admin can choose a client id."));
    }
    // RFC 9700 §4.15.1: a client's id must not be mistaken for a user's.
    let id = chosen.parse().ok().filter(|_| !chosen.starts_with(UserId::PREFIX) && !chosen.starts_with('.'));
    let id = id.ok_or_else(|| {
        Error::invalid(
            "client_id",
            "A client id has letters, digits, dots, dashes and underscores, and does not start with usr_ or a dot.",
        )
    })?;
    tx.lock(&id)?;
    if find(tx, &id)?.is_some() {
        Err(Error::invalid("client_id", format!("There is already an app with the client id {id}.")))
    } else {
        Ok(id)
    }
}

fn saved(tx: &mut Tx, actor: &Actor, event: &'static str, app: App, owners: &[String]) -> Result<Saved> {
    diesel::delete(app_owners::table.filter(app_owners::app_id.eq(&app.id))).execute(tx.conn)?;
    for email in owners.iter().collect::<std::collections::BTreeSet<_>>() {
        let owner = users::by_email(tx, email)?
            .ok_or_else(|| Error::invalid("owners", format!("There is no user with the address {email}.")))?;
        diesel::insert_into(app_owners::table)
            .values((app_owners::app_id.eq(&app.id), app_owners::user_id.eq(owner.id)))
            .execute(tx.conn)?;
    }
    tx.touch(&app.id);
    tx.touch(ANY_APP);
    let detail = format!(
        "active: {}, scopes: {}, redirects: {}",
        app.is_active,
        app.settings.scopes,
        app.settings.redirect_uris.join(" ")
    );
    actor.did(event, &app.name).app(&app.id).detail(detail).write(tx)?;
    let webhook_secret = (app.webhook_url.is_some() && app.webhook_secret.is_none())
        .then(|| secrets::issue_for_webhooks(tx, &app))
        .transpose()?;
    Ok(Saved { app, client_secret: None, webhook_secret })
}

/// Trims each item, checks it, and drops blanks and repeats.
fn list(field: &str, items: &[String], check: impl Fn(&str) -> Result<String, &'static str>) -> Result<Vec<String>> {
    let mut checked = Vec::new();
    for item in items.iter().map(|item| item.trim()).filter(|item| !item.is_empty()) {
        let item =
            check(item).map_err(|cause| Error::invalid(field, format!("{} {cause}.", input::clip(item, 200))))?;
        if !checked.contains(&item) {
            checked.push(item);
        }
        if checked.len() > MAX_LIST_ITEMS {
            return Err(Error::invalid(field, format!("The list can have at most {MAX_LIST_ITEMS} items.")));
        }
    }
    Ok(checked)
}

fn check_resource(uri: &str) -> Result<String, &'static str> {
    let is_plain = uri.len() <= input::MAX_URL_CHARS && uri.bytes().all(|byte| byte.is_ascii_graphic());
    url::Url::parse(uri)
        .ok()
        .filter(|url| is_plain && url.fragment().is_none())
        .map(|_| uri.to_owned())
        .ok_or("is not an absolute URI with no fragment")
}

fn check_jwks(jwks: &serde_json::Value) -> Result<()> {
    let has_private_part = jwks
        .get("keys")
        .and_then(|keys| keys.as_array())
        .is_some_and(|keys| keys.iter().any(|key| key.get("d").is_some()));
    let is_usable = JwkSet::deserialize(jwks).is_ok_and(|set| {
        let is_asymmetric = |parameters: &_| {
            matches!(
                parameters,
                AlgorithmParameters::RSA(_)
                    | AlgorithmParameters::EllipticCurve(_)
                    | AlgorithmParameters::OctetKeyPair(_)
            )
        };
        (1..=10).contains(&set.keys.len()) && set.keys.iter().all(|key| is_asymmetric(&key.algorithm))
    });
    if is_usable && !has_private_part && jwks.to_string().len() <= MAX_JWKS_BYTES {
        return Ok(());
    }
    Err(Error::invalid(
        "jwks",
        "The keys must be a JWK set of 1 to 10 public RSA, EC or Ed25519 keys, with no private part.",
    ))
}

fn within(field: &str, seconds: u32, most: u64) -> Result<()> {
    if (1..=most).contains(&seconds.into()) {
        Ok(())
    } else {
        Err(Error::invalid(field, format!("The lifetime must be 1 to {most} seconds.")))
    }
}
