//! The commands for app developers. They work against a server over HTTP, not on its database.

mod api;
mod files;
mod login;
mod push;
mod report;
mod waiting;

use clap::{Args, Subcommand};
use serde_json::Value;

use self::api::Api;
use super::{Invocation, Outcome, output};
use crate::config::PublicUrl;
use crate::ids::AppId;

#[derive(Subcommand)]
pub enum RemoteCommand {
    /// Sign in to a server, to manage your apps' own connectors
    Login {
        #[command(flatten)]
        server: Server,
        /// Print a token for PROCURA_TOKEN, and store nothing
        #[arg(long)]
        ci: bool,
    },
    /// Sign out, and revoke the stored tokens
    Logout,
    /// Show who you are signed in as
    Whoami(Server),
    /// Manage an app's own connectors
    #[command(subcommand)]
    Connectors(ConnectorsCommand),
}

#[derive(Subcommand)]
pub enum ConnectorsCommand {
    /// Make an app's connectors match the files in a folder
    Push(push::Push),
    /// List an app's connectors
    List(Target),
}

#[derive(Args)]
pub struct Server {
    /// The server's URL [default: the one that you last signed in to]
    #[arg(long, env = "PROCURA_SERVER", value_name = "URL")]
    #[arg(value_parser = |url: &str| PublicUrl::try_from(url.to_owned()))]
    server: Option<PublicUrl>,
}

#[derive(Args)]
pub struct Target {
    #[command(flatten)]
    server: Server,
    /// The app's client id [default: your only app]
    #[arg(long, env = "PROCURA_APP", value_name = "ID")]
    app: Option<AppId>,
}

impl RemoteCommand {
    pub(super) async fn run(self, cli: &Invocation) -> Outcome {
        match self {
            Self::Login { server, ci } => login::sign_in(cli, server.server, ci).await,
            Self::Logout => login::sign_out(cli).await,
            Self::Whoami(server) => whoami(cli, &mut Api::signed_in(cli, server.server)?).await,
            Self::Connectors(ConnectorsCommand::Push(push)) => push.run(cli).await,
            Self::Connectors(ConnectorsCommand::List(target)) => {
                let all = target.open(cli).await?.list().await?;
                cli.out.list(&all, ["TYPE", "STATUS", "ACCOUNT", "AUTHORIZED BY", "SCOPES"], |own| {
                    [
                        own.integration_type.clone(),
                        own.status.clone(),
                        own.user_email.clone().unwrap_or_default(),
                        own.authorized_by.clone(),
                        own.scopes.to_string(),
                    ]
                })
            }
        }
    }
}

async fn whoami(cli: &Invocation, api: &mut Api) -> Outcome {
    let mut me: serde_json::Map<String, Value> = api.get("/oauth/userinfo").await?;
    me.insert("server".to_owned(), api.server.as_str().into());
    let email = me.get("email").and_then(Value::as_str).unwrap_or_default();
    cli.out.result(&me, format_args!("Signed in to {} as {}.", api.server.as_str(), output::plain(email)))
}
