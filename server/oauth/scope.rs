//! Procura's own scopes.

use crate::scopes::Scopes;

pub const OPENID: &str = "openid";
pub const PROFILE: &str = "profile";
pub const EMAIL: &str = "email";
pub const INTEGRATIONS_READ: &str = "integrations:read";
pub const INTEGRATIONS_USE: &str = "integrations:use";
pub const OFFLINE_ACCESS: &str = "offline_access";
pub const GROUPS: &str = "groups";
pub const CONNECTIONS_MANAGE: &str = "connections:manage";
pub const APPS_READ: &str = "apps:read";
pub const APPS_WRITE: &str = "apps:write";
pub const CONNECTORS_READ: &str = "connectors:read";
pub const CONNECTORS_WRITE: &str = "connectors:write";
pub const ADMIN: &str = "admin";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// Open to every app.
    Basic,
    Optional,
    /// Lets an app manage Procura for its user.
    Management,
}

pub const ALL: [(&str, Kind, &str); 13] = [
    (OPENID, Kind::Basic, "Know who you are"),
    (PROFILE, Kind::Basic, "See your name and picture"),
    (EMAIL, Kind::Basic, "See your email address"),
    (INTEGRATIONS_READ, Kind::Basic, "See which services you have connected"),
    (INTEGRATIONS_USE, Kind::Basic, "Use the connections that you choose to share with it"),
    (OFFLINE_ACCESS, Kind::Optional, "Keep its access after you sign out"),
    (GROUPS, Kind::Optional, "See which groups you are in"),
    (CONNECTIONS_MANAGE, Kind::Management, "Manage your connections, and take away other apps' access"),
    (APPS_READ, Kind::Management, "See the apps that you own, and your name and email address"),
    (APPS_WRITE, Kind::Management, "Change the apps that you own"),
    (CONNECTORS_READ, Kind::Management, "See this server's connectors, if you are an admin"),
    (CONNECTORS_WRITE, Kind::Management, "Change this server's connectors, if you are an admin"),
    (ADMIN, Kind::Management, "Manage users and groups and read the audit log, if you are an admin"),
];

pub fn of_kind(kind: Kind) -> Scopes {
    ALL.iter().filter(|(_, own, _)| *own == kind).map(|(name, ..)| name).collect()
}

/// None for a scope of an admin's own invention.
pub fn kind(scope: &str) -> Option<Kind> {
    ALL.iter().find(|(name, ..)| *name == scope).map(|(_, kind, _)| *kind)
}

pub fn describe(scope: &str) -> &str {
    ALL.iter().find(|(name, ..)| *name == scope).map_or(scope, |(.., description)| description)
}

/// Whether a token with no user can hold this scope.
pub fn suits_an_app(scope: &str) -> bool {
    matches!(scope, INTEGRATIONS_READ | INTEGRATIONS_USE) || kind(scope).is_none()
}

/// Whether `held` includes `needed`. The right to change something includes the right to see it.
pub fn satisfies(held: &Scopes, needed: &str) -> bool {
    held.contains(needed)
        || (needed == APPS_READ && held.contains(APPS_WRITE))
        || (needed == CONNECTORS_READ && held.contains(CONNECTORS_WRITE))
}
