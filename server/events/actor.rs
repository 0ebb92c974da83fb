//! Who is doing something, as the audit log records it and as permission checks see it.

use std::net::IpAddr;

use crate::error::{Error, Result};
use crate::ids::{AppId, UserId};

#[derive(Debug, Clone)]
pub struct Actor {
    pub user: Option<UserId>,
    pub is_admin: bool,
    pub via: Via,
    pub address: Option<IpAddr>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Via {
    /// The command line on the server, which can read the database anyway.
    Cli,
    /// Procura's own work.
    System,
    Browser {
        signed_in_recently: bool,
    },
    App(AppId),
}

impl Actor {
    pub const CLI: Self = Self { user: None, is_admin: true, via: Via::Cli, address: None };
    pub const SYSTEM: Self = Self { user: None, is_admin: false, via: Via::System, address: None };

    /// An app acting at a protocol endpoint, for a user or for itself.
    pub fn app(app: &AppId, user: Option<&UserId>, address: IpAddr) -> Self {
        Self { user: user.cloned(), is_admin: false, via: Via::App(app.clone()), address: Some(address) }
    }

    /// A browser that has no login, acting for `user` or trying to.
    pub fn visitor(user: Option<&UserId>, address: IpAddr) -> Self {
        Self {
            user: user.cloned(),
            is_admin: false,
            via: Via::Browser { signed_in_recently: false },
            address: Some(address),
        }
    }

    pub fn require_admin(&self) -> Result<()> {
        if self.is_admin { Ok(()) } else { Err(Error::forbidden("Only an admin can do this.")) }
    }

    /// For changes that a stolen token or an unattended browser must not be able to make.
    pub fn require_presence(&self) -> Result<()> {
        match self.via {
            Via::Cli | Via::Browser { signed_in_recently: true } => Ok(()),
            _ => Err(Error::NeedsRecentSignIn),
        }
    }
}
