//! `procura user` and `procura group`.

use clap::{Args, Subcommand};
use serde_json::json;

use super::output::yes_no;
use super::{Invocation, Outcome, secret_from_stdin};
use crate::accounts::groups;
use crate::accounts::links::Sent;
use crate::accounts::users::{self, NewUser, UserChange, UserSearch};
use crate::broker::removal;
use crate::crypto::ExposeSecret;
use crate::db::paging;
use crate::events::Actor;
use crate::http::views::UserView;

#[derive(Subcommand)]
pub enum UserCommand {
    /// Add a user; with no password, they are invited to choose one
    Add {
        email: String,
        #[arg(long)]
        name: Option<String>,
        #[arg(long)]
        admin: bool,
        /// A group to join, created if need be
        #[arg(long = "group", value_name = "GROUP")]
        groups: Vec<String>,
        /// Read the password from standard input
        #[arg(long)]
        password_stdin: bool,
    },
    /// List users
    List {
        /// Part of an email address or a name
        #[arg(long)]
        search: Option<String>,
        #[arg(long)]
        group: Option<String>,
    },
    /// Change a user's name, role, status or groups
    Set(Set),
    /// Print a one-time link at which a user chooses a password
    Link {
        /// An email address or an id
        user: String,
        /// Print a link that confirms their address instead
        #[arg(long)]
        verify_email: bool,
    },
    /// Remove all of a user's passkeys and their authenticator app
    ResetFactors { user: String },
    /// Delete a user, with their credentials, grants and tokens
    Remove { user: String },
}

#[derive(Args)]
pub struct Set {
    /// An email address or an id
    user: String,
    #[arg(long)]
    name: Option<String>,
    #[arg(long, value_name = "true|false")]
    admin: Option<bool>,
    /// A user who is not active cannot sign in, and their tokens do not work
    #[arg(long, value_name = "true|false")]
    active: Option<bool>,
    #[arg(long, value_name = "GROUP")]
    add_group: Vec<String>,
    #[arg(long, value_name = "GROUP")]
    remove_group: Vec<String>,
}

impl UserCommand {
    pub(super) async fn run(self, cli: &Invocation) -> Outcome {
        let services = cli.open()?;
        match self {
            Self::Add { email, name, admin, groups, password_stdin } => {
                let new = NewUser {
                    email,
                    name,
                    is_admin: admin,
                    groups,
                    password: password_stdin.then(secret_from_stdin).transpose()?,
                };
                let (user, invitation) = services.accounts.add_user(Actor::CLI, new).await?;
                let invited = match &invitation {
                    Some(Sent::ByHand(link)) => {
                        format!("\nGive them this one-time link to choose a password:\n{}", link.expose_secret())
                    }
                    Some(Sent::ByMail) => "\nAn invitation was mailed.".to_owned(),
                    None => String::new(),
                };
                let view = UserView {
                    invitation_url: invitation.and_then(Sent::link),
                    ..services.read(|_, tx| Ok(UserView::of(tx, user)?)).await?
                };
                cli.out.result(&view, format_args!("Added {} ({}).{invited}", view.email, view.id))
            }
            Self::List { search, group } => {
                let search = UserSearch { q: search, group: group.map(|group| group.to_lowercase()) };
                let all = services
                    .read(move |_, tx| {
                        paging::all(|paging| {
                            Ok(users::list(tx, &search, paging)?.try_map(|user| UserView::of(tx, user))?)
                        })
                    })
                    .await?;
                cli.out.list(&all, ["EMAIL", "NAME", "ADMIN", "ACTIVE", "GROUPS", "ID"], |user| {
                    [
                        user.email.clone(),
                        user.name.clone().unwrap_or_default(),
                        yes_no(user.is_admin),
                        yes_no(user.is_active),
                        user.groups.join(", "),
                        user.id.to_string(),
                    ]
                })
            }
            Self::Set(set) => {
                let view = services.write(move |s, tx| {
                    let id = users::named(tx, &set.user)?.id;
                    let mut groups = [groups::of_user(tx, &id)?, set.add_group].concat();
                    groups.retain(|own| !set.remove_group.iter().any(|name| name.trim().to_lowercase() == *own));
                    let user = s.accounts.change_user(
                        tx,
                        &Actor::CLI,
                        &id,
                        &UserChange {
                            name: set.name,
                            is_admin: set.admin,
                            is_active: set.active,
                            groups: Some(groups),
                        },
                    )?;
                    Ok(UserView::of(tx, user)?)
                });
                let view = view.await?;
                cli.out.result(&view, format_args!("Changed {}.", view.email))
            }
            Self::Link { user, verify_email } => {
                let user = services.read(move |_, tx| users::named(tx, &user)).await?;
                let link = if verify_email {
                    services.write(move |s, tx| s.accounts.verification_link(tx, &Actor::CLI, &user)).await?
                } else {
                    services.accounts.password_link(Actor::CLI, user, true).await?.link().unwrap_or_default()
                };
                cli.out.result(&json!({ "url": link.expose_secret() }), link.expose_secret())
            }
            Self::ResetFactors { user } => {
                let user = services
                    .write(move |s, tx| {
                        users::named(tx, &user)
                            .and_then(|user| s.accounts.reset_factors(tx, &Actor::CLI, &user).map(|()| user))
                    })
                    .await?;
                cli.out.result(&json!({ "id": user.id }), format_args!("{} has no second factor now.", user.email))
            }
            Self::Remove { user } => {
                let user = services
                    .write(move |s, tx| {
                        users::named(tx, &user).and_then(|user| {
                            removal::remove_user(tx, &s.accounts, &Actor::CLI, &user.id).map(|()| user)
                        })
                    })
                    .await?;
                cli.out.result(&json!({ "id": user.id }), format_args!("Removed {}.", user.email))
            }
        }
    }
}

#[derive(Subcommand)]
pub enum GroupCommand {
    /// Add a group
    Add { name: String },
    /// List groups
    List,
    /// Delete a group
    Remove { name: String },
}

impl GroupCommand {
    pub(super) async fn run(self, cli: &Invocation) -> Outcome {
        let services = cli.open()?;
        match self {
            Self::Add { name } => {
                let group = services.write(move |_, tx| groups::add(tx, &Actor::CLI, &name)).await?;
                cli.out.result(&group, format_args!("Added {}.", group.name))
            }
            Self::List => {
                cli.out.list(&services.read(|_, tx| Ok(groups::list(tx)?)).await?, ["NAME", "MEMBERS"], |group| {
                    [group.name.clone(), group.members.to_string()]
                })
            }
            Self::Remove { name } => {
                let name = services.write(move |_, tx| groups::remove(tx, &Actor::CLI, &name).map(|()| name)).await?;
                cli.out.result(&json!({ "name": name }), format_args!("Removed {name}."))
            }
        }
    }
}
