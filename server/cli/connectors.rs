//! `procura connector`.

use clap::{Args, Subcommand};
use serde_json::json;

use super::output::yes_no;
use super::{Invocation, Outcome, secret_from_stdin};
use crate::accounts::groups::{self, EVERYONE};
use crate::broker::connectors::{self, ConnectorDraft, ConnectorStatus};
use crate::broker::removal;
use crate::config::Rate;
use crate::db::Tx;
use crate::events::Actor;
use crate::http::views::ConnectorView;

#[derive(Subcommand)]
pub enum ConnectorCommand {
    /// Add a connector: your registration at a provider
    Add {
        /// What apps will call it
        key: String,
        /// A key from `procura providers list`; leave it out for a custom connector
        #[arg(long)]
        provider: Option<String>,
        #[command(flatten)]
        options: Options,
    },
    /// List connectors
    List,
    /// Change a connector; an option that can repeat replaces the whole list
    Set {
        key: String,
        /// Agree to expire its credentials, if the change sends tokens somewhere else
        #[arg(long)]
        confirm: bool,
        #[command(flatten)]
        options: Options,
    },
    /// Delete a connector, with its credentials and grants
    Remove { key: String },
}

#[derive(Args)]
pub struct Options {
    #[arg(long)]
    name: Option<String>,
    #[arg(long, value_name = "ID")]
    client_id: Option<String>,
    /// Read the client secret from standard input
    #[arg(long)]
    client_secret_stdin: bool,
    /// A scope that apps may ask for [default: all that the provider's file lists]
    #[arg(long = "scope", value_name = "SCOPE")]
    scopes: Vec<String>,
    /// A group that may use it, created if need be [default: everyone]
    #[arg(long = "group", value_name = "GROUP")]
    groups: Vec<String>,
    /// A value that the provider's file asks for, such as tenant=organizations
    #[arg(long = "value", value_name = "NAME=VALUE", value_parser = name_and_value)]
    values: Vec<(String, String)>,
    /// For a custom connector: its discovery document
    #[arg(long, value_name = "URL")]
    well_known_url: Option<String>,
    /// For a custom connector with no discovery document
    #[arg(long, value_name = "URL")]
    authorization_endpoint: Option<String>,
    /// For a custom connector with no discovery document
    #[arg(long, value_name = "URL")]
    token_endpoint: Option<String>,
    /// For a custom connector: where the proxy sends calls
    #[arg(long, value_name = "URL")]
    api_base_url: Option<String>,
    /// Hold apps' own connectors to its scopes too
    #[arg(long, value_name = "true|false")]
    restrict_scopes: Option<bool>,
    /// In place of limits.proxy
    #[arg(long, value_name = "RATE")]
    proxy_limit: Option<Rate>,
    #[arg(long, value_name = "true|false")]
    active: Option<bool>,
}

fn name_and_value(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=').map(|(name, value)| (name.trim().to_owned(), value.to_owned())).ok_or("expected NAME=VALUE")
}

impl Options {
    fn lay_over(self, draft: ConnectorDraft) -> Outcome<ConnectorDraft> {
        Ok(ConnectorDraft {
            name: self.name.or(draft.name),
            oauth2_client_id: self.client_id.or(draft.oauth2_client_id),
            oauth2_client_secret: self.client_secret_stdin.then(secret_from_stdin).transpose()?,
            oauth2_scopes: if self.scopes.is_empty() { draft.oauth2_scopes } else { Some(self.scopes.join(" ")) },
            oauth2_well_known_url: self.well_known_url.or(draft.oauth2_well_known_url),
            oauth2_authorization_endpoint: self.authorization_endpoint.or(draft.oauth2_authorization_endpoint),
            oauth2_token_endpoint: self.token_endpoint.or(draft.oauth2_token_endpoint),
            api_base_url: self.api_base_url.or(draft.api_base_url),
            values: draft.values.into_iter().chain(self.values).collect(),
            restrict_scopes: self.restrict_scopes.unwrap_or(draft.restrict_scopes),
            proxy_limit: self.proxy_limit.or(draft.proxy_limit),
            status: self.active.map_or(draft.status, ConnectorStatus::of),
            groups: if self.groups.is_empty() { draft.groups } else { self.groups },
            ..draft
        })
    }
}

impl ConnectorCommand {
    pub(super) async fn run(self, cli: &Invocation) -> Outcome {
        let services = cli.open()?;
        let broker = &services.broker;
        match self {
            Self::Add { key, provider, options } => {
                let name = provider.is_none().then(|| key.clone());
                let draft = options.lay_over(ConnectorDraft {
                    key: Some(key),
                    provider,
                    name,
                    groups: vec![EVERYONE.to_owned()],
                    ..ConnectorDraft::default()
                })?;
                let connector = broker.create_connector(Actor::CLI, draft).await?;
                let view = ConnectorView::of(broker, &connector);
                let next = view
                    .draft
                    .oauth2_redirect_uri
                    .as_ref()
                    .map(|uri| format!("\nRegister this redirect URI at the provider: {uri}"));
                cli.out.result(&view, format_args!("Added {}.{}", connector.key, next.unwrap_or_default()))
            }
            Self::Set { key, confirm, options } => {
                let before = services.read(move |_, tx| connectors::named(tx, &key)).await?;
                let draft = options.lay_over(ConnectorDraft { confirm, ..broker.draft_of(&before) })?;
                let (id, names) = (before.id, draft.groups.clone());
                let connector = broker.update_connector(Actor::CLI, before, draft).await?;
                if !names.is_empty() {
                    let open_to = move |_: &_, tx: &mut Tx| {
                        let names = names
                            .iter()
                            .map(|name| groups::ensure(tx, "group", name))
                            .collect::<Result<Vec<_>, _>>()?;
                        connectors::access::replace(tx, &Actor::CLI, id, &names)
                    };
                    services.write(open_to).await?;
                }
                cli.out.result(&ConnectorView::of(broker, &connector), format_args!("Changed {}.", connector.key))
            }
            Self::List => {
                let all: Vec<_> = services
                    .read(|_, tx| Ok(connectors::list(tx)?))
                    .await?
                    .iter()
                    .map(|connector| ConnectorView::of(broker, connector))
                    .collect();
                cli.out.list(
                    &all,
                    ["KEY", "NAME", "PROVIDER", "ACTIVE", "TROUBLE"],
                    |ConnectorView { draft, trouble, .. }| {
                        let (provider, is_active) = (
                            draft.provider.clone().or(Some("custom".to_owned())),
                            Some(yes_no(draft.status == ConnectorStatus::Active)),
                        );
                        [draft.key.clone(), draft.name.clone(), provider, is_active, trouble.clone()]
                            .map(Option::unwrap_or_default)
                    },
                )
            }
            Self::Remove { key } => {
                let gone = services
                    .write(move |_, tx| {
                        connectors::named(tx, &key)
                            .and_then(|own| removal::remove_connector(tx, &Actor::CLI, own.id).map(|()| own))
                    })
                    .await?;
                cli.out.result(&json!({ "id": gone.id, "key": gone.key }), format_args!("Removed {}.", gone.key))
            }
        }
    }
}
