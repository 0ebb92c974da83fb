//! The form that registers an app or changes it.

use actix_web::HttpResponse;
use askama::Template;

use crate::accounts::logins::SignedIn;
use crate::error::Error;
use crate::http::extract::Path;
use crate::http::pages::components as ui;
use crate::http::pages::message::Reveal;
use crate::http::pages::page::Page;
use crate::http::problem::Result;
use crate::ids::AppId;
use crate::oauth::apps::{self, App, AppDraft, AppSettings, GrantType, Saved};
use crate::oauth::keys::Algorithm;
use crate::oauth::scope::{self, Kind};
use crate::params::Params;
use crate::scopes::Scopes;

pub const SHOWN_ONCE: &str = "Copy it now, and keep it on your server. It will not be shown again.";

const GRANT_TYPES: [(GrantType, &str); 4] = [
    (GrantType::AuthorizationCode, "Sign users in from a browser"),
    (GrantType::RefreshToken, "Renew tokens without the user"),
    (GrantType::ClientCredentials, "Get a token for the app itself, to use its own connectors"),
    (GrantType::DeviceCode, "Sign users in on a device or in a terminal"),
];

#[derive(Template)]
#[template(path = "apps/settings.html")]
struct Settings<'a> {
    page: &'a Page,
    /// None while it is being registered.
    existing: Option<App>,
    is_admin: bool,
}

impl Settings<'_> {
    /// The scopes that this user can tick, and those that an admin gave the app before.
    fn scopes(&self) -> Vec<(&'static str, &'static str)> {
        let is_offered = |name: &str, kind| {
            kind == Kind::Basic
                || self.is_admin
                || self.existing.as_ref().is_some_and(|app| app.settings.scopes.contains(name))
        };
        scope::ALL
            .iter()
            .filter(|(name, kind, _)| *name != scope::OFFLINE_ACCESS && is_offered(name, *kind))
            .map(|(name, _, words)| (*name, *words))
            .collect()
    }
}

pub async fn create(who: SignedIn, mut page: Page) -> Result<HttpResponse> {
    let actor = who.actor.clone();
    page.services.read(move |s, tx| apps::require_may_register(tx, &actor, &s.cx.config.apps)).await?;
    if page.is_post {
        let (form, actor) = (page.form.clone(), who.actor.clone());
        let create = move |s: &crate::services::Services, tx: &mut crate::db::Tx| {
            let blank = AppDraft {
                is_public: form.text("kind") == "public",
                client_id: form.owned("client_id"),
                ..AppDraft::default()
            };
            apps::create(tx, &actor, &s.cx.config.apps, read(&form, blank, actor.is_admin)?)
        };
        match page.services.write(create).await {
            Ok(saved) => return finish(&page, saved, "", "created"),
            Err(error) => page = page.again(error)?,
        }
    }
    let page = page.filled(|| fill(&AppDraft { owners: vec![who.user.email.clone()], ..AppDraft::default() }));
    page.render(&Settings { page: &page, existing: None, is_admin: who.user.is_admin })
}

pub async fn edit(who: SignedIn, mut page: Page, Path(id): Path<AppId>) -> Result<HttpResponse> {
    if page.is_post {
        let (form, actor, id) = (page.form.clone(), who.actor.clone(), id.clone());
        match page
            .services
            .write(move |_, tx| apps::update(tx, &actor, &id, |draft| read(&form, draft, actor.is_admin)))
            .await
        {
            Ok(saved) => return finish(&page, saved, "/settings", "saved"),
            Err(error) => page = page.again(error)?,
        }
    }
    let (app, draft) = page
        .services
        .read(move |_, tx| apps::owned(tx, &who.actor, &id).and_then(|app| Ok((app.clone(), AppDraft::of(tx, &app)?))))
        .await?;
    let page = page.filled(|| fill(&draft));
    page.render(&Settings { page: &page, existing: Some(app), is_admin: who.user.is_admin })
}

fn finish(
    page: &Page,
    Saved { app, client_secret, webhook_secret }: Saved,
    tab: &str,
    notice: &str,
) -> Result<HttpResponse> {
    let then = format!("/apps/{}{tab}", app.id);
    let secrets = [("Client secret", client_secret), ("Webhook secret", webhook_secret)]
        .into_iter()
        .filter_map(|(name, secret)| Some((name, secret?)));
    let values: Vec<_> = [("Client id", app.id.to_string().into())].into_iter().chain(secrets).collect();
    if values.len() == 1 {
        Ok(page.done(&then, notice))
    } else {
        page.render(&Reveal { page, title: "Your app's secret", text: SHOWN_ONCE, values, then })
    }
}

fn fill(draft: &AppDraft) -> Params {
    let settings = &draft.settings;
    let (known, invented): (Vec<_>, Vec<_>) = settings.scopes.iter().partition(|name| scope::kind(name).is_some());
    Params::default()
        .with("name", &draft.name)
        .with("kind", if draft.is_public { "public" } else { "confidential" })
        .with_all("is_active", draft.is_active.then_some("on"))
        .with("owners", draft.owners.join("\n"))
        .with_all("webhook_url", &draft.webhook_url)
        .with_all("description", &settings.description)
        .with_all("logo_url", &settings.logo_url)
        .with("redirect_uris", settings.redirect_uris.join("\n"))
        .with("embed_origins", settings.embed_origins.join("\n"))
        .with("post_logout_redirect_uris", settings.post_logout_redirect_uris.join("\n"))
        .with_all("backchannel_logout_uri", &settings.backchannel_logout_uri)
        .with_all("scope", known)
        .with("scopes", invented.join(" "))
        .with_all("grant_type", &settings.grant_types)
        .with_all("jwks", &settings.jwks)
        .with_all("require_pkce", settings.require_pkce.then_some("on"))
        .with("access_token_lifetime", settings.access_token_lifetime)
        .with("refresh_token_lifetime", settings.refresh_token_lifetime)
        .with("access_token_algorithm", settings.access_token_algorithm)
        .with("id_token_algorithm", settings.id_token_algorithm)
        .with("resources", settings.resources.join("\n"))
        .with("serves_resources", settings.serves_resources.join("\n"))
        .with_all("token_limit", settings.token_limit)
}

/// The form laid over `before`, which keeps what only admins are shown.
fn read(form: &Params, before: AppDraft, is_admin: bool) -> Result<AppDraft, Error> {
    let lines = |name| form.text(name).split_whitespace().map(str::to_owned).collect();
    let old = before.settings;
    let mut settings = AppSettings {
        description: form.owned("description"),
        logo_url: form.owned("logo_url"),
        redirect_uris: lines("redirect_uris"),
        embed_origins: lines("embed_origins"),
        post_logout_redirect_uris: lines("post_logout_redirect_uris"),
        backchannel_logout_uri: form.owned("backchannel_logout_uri"),
        scopes: Scopes::typed("scopes", form.all("scope").chain(form.get("scopes")))?,
        grant_types: form.all("grant_type").filter_map(|name| name.parse().ok()).collect(),
        jwks: form.parsed("jwks")?,
        require_pkce: form.has("require_pkce"),
        access_token_lifetime: form.parsed("access_token_lifetime")?.unwrap_or(old.access_token_lifetime),
        refresh_token_lifetime: form.parsed("refresh_token_lifetime")?.unwrap_or(old.refresh_token_lifetime),
        access_token_algorithm: form
            .parsed::<Algorithm>("access_token_algorithm")?
            .unwrap_or(old.access_token_algorithm),
        id_token_algorithm: form.parsed::<Algorithm>("id_token_algorithm")?.unwrap_or(old.id_token_algorithm),
        ..old
    };
    if is_admin {
        (settings.resources, settings.serves_resources, settings.token_limit) =
            (lines("resources"), lines("serves_resources"), form.parsed("token_limit")?);
    }
    Ok(AppDraft {
        name: form.text("name").to_owned(),
        is_active: if is_admin { form.has("is_active") } else { before.is_active },
        owners: form.text("owners").split([',', ';', ' ', '\n']).map(str::to_owned).collect(),
        webhook_url: form.owned("webhook_url"),
        settings,
        ..before
    })
}
