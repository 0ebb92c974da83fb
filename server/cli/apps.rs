//! `procura app`.

use std::path::PathBuf;

use clap::{Args, Subcommand};
use serde_json::json;

use super::output::yes_no;
use super::{Invocation, Outcome};
use crate::broker::removal;
use crate::config::{Rate, text};
use crate::crypto::ExposeSecret;
use crate::db::paging;
use crate::error::Error;
use crate::events::Actor;
use crate::http::views::AppView;
use crate::ids::{AppId, AppSecretId};
use crate::oauth::apps::{self, AppDraft, GrantType, secrets};
use crate::oauth::keys::Algorithm;
use crate::scopes::Scopes;

#[derive(Subcommand)]
pub enum AppCommand {
    /// Register an app, and print its secret this once
    Add {
        name: String,
        #[arg(long, value_name = "ID")]
        client_id: Option<String>,
        /// It has no secret, and must use PKCE
        #[arg(long)]
        public: bool,
        #[command(flatten)]
        options: Options,
    },
    /// List apps
    List,
    /// Change an app; an option that can repeat replaces the whole list
    Set {
        client_id: AppId,
        #[arg(long)]
        name: Option<String>,
        #[command(flatten)]
        options: Options,
    },
    /// Add a second secret, to rotate with no gap
    AddSecret { client_id: AppId },
    /// Remove a secret by its id, which `app list` shows
    RemoveSecret { client_id: AppId, secret_id: AppSecretId },
    /// Delete an app, with its tokens, grants and own connectors
    Remove { client_id: AppId },
}

#[derive(Args)]
pub struct Options {
    #[arg(long = "owner", value_name = "EMAIL")]
    owners: Vec<String>,
    #[arg(long = "redirect-uri", value_name = "URI")]
    redirect_uris: Vec<String>,
    /// An origin that may embed the connect page, such as https://*.example.com
    #[arg(long = "origin", value_name = "ORIGIN")]
    origins: Vec<String>,
    /// A scope that it may ask for [default: the five basic ones]
    #[arg(long = "scope", value_name = "SCOPE")]
    scopes: Vec<String>,
    /// authorization_code, refresh_token, client_credentials or device_code [default: the first two]
    #[arg(long = "grant-type", value_name = "TYPE")]
    grant_types: Vec<GrantType>,
    #[arg(long = "post-logout-redirect-uri", value_name = "URI")]
    post_logout_redirect_uris: Vec<String>,
    #[arg(long, value_name = "URI")]
    backchannel_logout_uri: Option<String>,
    #[arg(long, value_name = "URL")]
    webhook_url: Option<String>,
    /// A JWK set of its public keys, for private_key_jwt
    #[arg(long, value_name = "FILE")]
    jwks_file: Option<PathBuf>,
    /// Another audience that it may ask for tokens for
    #[arg(long = "resource", value_name = "URI")]
    resources: Vec<String>,
    /// An audience whose tokens it may introspect
    #[arg(long = "serves-resource", value_name = "URI")]
    serves_resources: Vec<String>,
    #[arg(long, value_name = "true|false")]
    require_pkce: Option<bool>,
    #[arg(long, value_name = "true|false")]
    rotate_refresh_tokens: Option<bool>,
    #[arg(long, value_name = "SECONDS")]
    access_token_lifetime: Option<u32>,
    /// How long a refresh token lasts unused
    #[arg(long, value_name = "SECONDS")]
    refresh_token_lifetime: Option<u32>,
    #[arg(long, value_name = "ES256|RS256")]
    access_token_algorithm: Option<Algorithm>,
    #[arg(long, value_name = "RS256|ES256")]
    id_token_algorithm: Option<Algorithm>,
    /// In place of limits.token
    #[arg(long, value_name = "RATE")]
    token_limit: Option<Rate>,
    #[arg(long, value_name = "true|false")]
    active: Option<bool>,
}

impl Options {
    fn lay_over(self, mut draft: AppDraft) -> Result<AppDraft, Error> {
        fn replace<T>(list: &mut Vec<T>, given: Vec<T>) {
            if !given.is_empty() {
                *list = given;
            }
        }
        let settings = &mut draft.settings;
        replace(&mut draft.owners, self.owners);
        replace(&mut settings.redirect_uris, self.redirect_uris);
        replace(&mut settings.embed_origins, self.origins);
        replace(&mut settings.grant_types, self.grant_types);
        replace(&mut settings.post_logout_redirect_uris, self.post_logout_redirect_uris);
        replace(&mut settings.resources, self.resources);
        replace(&mut settings.serves_resources, self.serves_resources);
        if !self.scopes.is_empty() {
            settings.scopes = Scopes::typed("scope", &self.scopes)?;
        }
        if let Some(path) = self.jwks_file {
            let json = text::read(&path).map_err(|cause| Error::invalid("jwks", cause.to_string()))?;
            settings.jwks = Some(
                json.parse()
                    .map_err(|cause| Error::invalid("jwks", format!("{} is not JSON: {cause}", path.display())))?,
            );
        }
        settings.backchannel_logout_uri = self.backchannel_logout_uri.or(settings.backchannel_logout_uri.take());
        settings.require_pkce = self.require_pkce.unwrap_or(settings.require_pkce);
        settings.rotate_refresh_tokens = self.rotate_refresh_tokens.unwrap_or(settings.rotate_refresh_tokens);
        settings.access_token_lifetime = self.access_token_lifetime.unwrap_or(settings.access_token_lifetime);
        settings.refresh_token_lifetime = self.refresh_token_lifetime.unwrap_or(settings.refresh_token_lifetime);
        settings.access_token_algorithm = self.access_token_algorithm.unwrap_or(settings.access_token_algorithm);
        settings.id_token_algorithm = self.id_token_algorithm.unwrap_or(settings.id_token_algorithm);
        settings.token_limit = self.token_limit.or(settings.token_limit);
        Ok(AppDraft {
            webhook_url: self.webhook_url.or(draft.webhook_url),
            is_active: self.active.unwrap_or(draft.is_active),
            ..draft
        })
    }
}

impl AppCommand {
    pub(super) async fn run(self, cli: &Invocation) -> Outcome {
        let services = cli.open()?;
        match self {
            Self::Add { name, client_id, public, options } => {
                let draft = options.lay_over(AppDraft { name, client_id, is_public: public, ..AppDraft::default() })?;
                let view = services.write(|s, tx| {
                    apps::create(tx, &Actor::CLI, &s.cx.config.apps, draft)
                        .and_then(|saved| Ok(AppView::of_saved(tx, saved)?))
                });
                show(cli, "Added", &view.await?)
            }
            Self::Set { client_id, name, options } => {
                let edit = |draft: AppDraft| options.lay_over(AppDraft { name: name.unwrap_or(draft.name), ..draft });
                let view = services.write(move |_, tx| {
                    apps::update(tx, &Actor::CLI, &client_id, edit).and_then(|saved| Ok(AppView::of_saved(tx, saved)?))
                });
                show(cli, "Changed", &view.await?)
            }
            Self::List => {
                let all = services
                    .read(|_, tx| {
                        paging::all(|paging| {
                            Ok(apps::list(tx, &Actor::CLI, paging)?.try_map(|app| AppView::of(tx, &app))?)
                        })
                    })
                    .await?;
                cli.out.list(
                    &all,
                    ["NAME", "CLIENT ID", "ACTIVE", "SECRETS", "REDIRECT URIS"],
                    |AppView { draft, secrets, .. }| {
                        let secrets: Vec<_> =
                            secrets.iter().map(|secret| format!("{} (…{})", secret.id, secret.hint)).collect();
                        let secrets = if draft.is_public { "public".to_owned() } else { secrets.join(", ") };
                        [
                            draft.name.clone(),
                            draft.client_id.clone().unwrap_or_default(),
                            yes_no(draft.is_active),
                            secrets,
                            draft.settings.redirect_uris.join(" "),
                        ]
                    },
                )
            }
            Self::AddSecret { client_id } => {
                let (id, secret) = services.write(move |_, tx| secrets::add(tx, &Actor::CLI, &client_id)).await?;
                cli.out.result(
                    &json!({ "id": id, "client_secret": secret.expose_secret() }),
                    format_args!("Client secret:  {}", secret.expose_secret()),
                )
            }
            Self::RemoveSecret { client_id, secret_id } => {
                let id = services
                    .write(move |_, tx| secrets::remove(tx, &Actor::CLI, &client_id, &secret_id).map(|()| secret_id))
                    .await?;
                cli.out.result(&json!({ "id": id }), format_args!("Removed {id}."))
            }
            Self::Remove { client_id } => {
                let id = services
                    .write(move |_, tx| removal::remove_app(tx, &Actor::CLI, &client_id).map(|()| client_id))
                    .await?;
                cli.out.result(&json!({ "client_id": id }), format_args!("Removed {id}."))
            }
        }
    }
}

fn show(cli: &Invocation, verb: &str, view: &AppView) -> Outcome {
    let mut lines = vec![
        format!("{verb} {}.", view.draft.name),
        format!("Client id:      {}", view.draft.client_id.as_deref().unwrap_or_default()),
    ];
    for (label, secret) in [("Client secret: ", &view.client_secret), ("Webhook secret:", &view.webhook_secret)] {
        lines
            .extend(secret.as_ref().map(|secret| format!("{label} {} (shown only this once)", secret.expose_secret())));
    }
    cli.out.result(view, lines.join("\n"))
}
