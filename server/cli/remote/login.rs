//! Signing in by the device flow, and the private file that keeps the tokens.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use serde::Deserialize;
use serde_json::{Value, json};

use super::api::{Api, Refused, Tokens, is_passing};
use super::waiting::Waiting;
use crate::cli::output::{note, plain};
use crate::cli::{Invocation, Outcome};
use crate::config::{PublicUrl, text};
use crate::crypto::{ExposeSecret, Secret};
use crate::oauth::apps::{CI_APP, CLI_APP, GrantType};

use crate::oauth::device;

#[derive(Deserialize)]
pub struct Saved {
    pub server: PublicUrl,
    pub tokens: Tokens,
}

impl Saved {
    fn path() -> Outcome<PathBuf> {
        let config = std::env::var_os("XDG_CONFIG_HOME").filter(|folder| !folder.is_empty()).map(PathBuf::from);
        Ok(config
            .or_else(|| Some(std::env::home_dir()?.join(".config")))
            .ok_or("HOME is not set")?
            .join("procura/login.json"))
    }

    pub fn read() -> Outcome<Option<Self>> {
        let path = Self::path()?;
        let read = || {
            Ok(serde_json::from_str(&text::read(&path)?)
                .map_err(|_| format!("{} is damaged; run `procura login`", path.display()))?)
        };
        path.exists().then(read).transpose()
    }

    async fn revoke(&self, cli: &Invocation) -> Outcome {
        let (api, token) = (
            Api::new(cli, self.server.clone(), Tokens::default())?,
            self.tokens.refresh_token.clone().unwrap_or_default(),
        );
        api.post_form::<Value>("/oauth/revoke", &[("client_id", CLI_APP), ("token", token.expose_secret())])
            .await
            .map(drop)
    }

    pub fn write(server: &PublicUrl, tokens: &Tokens) -> Outcome {
        Ok(crate::db::write_private(
            &Self::path()?,
            json!({ "server": server, "tokens": tokens }).to_string().as_bytes(),
        )?)
    }
}

#[derive(Deserialize)]
struct Started {
    device_code: Secret,
    user_code: String,
    verification_uri_complete: String,
    interval: u64,
}

pub async fn sign_in(cli: &Invocation, server: Option<PublicUrl>, is_for_ci: bool) -> Outcome {
    let server = server.or_else(|| Some(Saved::read().ok()??.server)).map_or_else(|| cli.config()?.public_url(), Ok)?;
    let (mut api, client) = (Api::new(cli, server, Tokens::default())?, if is_for_ci { CI_APP } else { CLI_APP });
    let started: Started = api
        .post_form("/oauth/device/code", &[("client_id", client), ("scope", "apps:read apps:write offline_access")])
        .await?;

    note(format_args!("Your code is {}.", console::style(plain(&started.user_code)).for_stderr().bold()));
    let (waiting, mut pace) =
        (Waiting::at(&started.verification_uri_complete, "Waiting for you to confirm the code"), started.interval);
    let form = [
        ("client_id", client),
        ("grant_type", GrantType::DeviceCode.wire_name()),
        ("device_code", started.device_code.expose_secret()),
    ];
    let started_at = Instant::now();
    api.tokens = loop {
        tokio::time::sleep(Duration::from_secs(pace)).await;
        match api.post_form("/oauth/token", &form).await {
            Ok(tokens) => break tokens,
            Err(error) => match error.downcast_ref::<Refused>().map(|refused| refused.error.as_str()) {
                Some("authorization_pending") => {}
                _ if is_passing(&*error) && started_at.elapsed() < device::LIFETIME => {}
                Some("slow_down") => pace += 5,
                _ => return Err(error),
            },
        }
    };
    drop(waiting);

    if is_for_ci {
        note(
            "Set this as PROCURA_TOKEN. It lasts until it goes 30 days unused, or you revoke it under Apps with \
             access.",
        );
        let token = api.tokens.refresh_token.unwrap_or_default();
        return cli.out.result(&json!({ "token": token.expose_secret() }), token.expose_secret());
    }
    let replaced = Saved::read().ok().flatten();
    Saved::write(&api.server, &api.tokens)?;
    if let Some(replaced) = replaced {
        replaced.revoke(cli).await.ok();
    }
    super::whoami(cli, &mut api).await
}

pub async fn sign_out(cli: &Invocation) -> Outcome {
    let Some(saved) = Saved::read()? else {
        return cli.out.result(&json!({ "signed_out": false }), "You are not signed in.");
    };
    std::fs::remove_file(Saved::path()?)?;
    saved
        .revoke(cli)
        .await
        .map_err(|cause| format!("the tokens are gone from this machine, but were not revoked: {cause}"))?;
    cli.out.result(&json!({ "signed_out": true }), format_args!("Signed out of {}.", saved.server.as_str()))
}
