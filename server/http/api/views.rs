//! Users, apps and connectors as JSON. The API and the command line's `--json` show the same.

use diesel::QueryResult;
use serde::Serialize;
use utoipa::ToSchema;

use crate::accounts::groups;
use crate::accounts::users::User;
use crate::broker::Broker;
use crate::broker::connectors::{Connector, ConnectorDraft};
use crate::clock::Timestamp;
use crate::crypto::{Secret, exposed_if_any};
use crate::db::Tx;
use crate::ids::{ConnectorId, UserId};
use crate::oauth::apps::secrets::{self, AppSecret};
use crate::oauth::apps::{App, AppDraft, Saved};

#[derive(Serialize, ToSchema)]
#[schema(as = User)]
pub struct UserView {
    pub id: UserId,
    pub email: String,
    pub email_verified: bool,
    pub name: Option<String>,
    pub is_admin: bool,
    pub is_active: bool,
    /// Besides `everyone`.
    pub groups: Vec<String>,
    pub created_at: Timestamp,
    /// For a new user with no password, when it could not be mailed: the link to hand out. It is shown once.
    #[serde(serialize_with = "exposed_if_any", skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub invitation_url: Option<Secret>,
}

impl UserView {
    pub fn of(tx: &mut Tx, user: User) -> QueryResult<Self> {
        let User { id, email, email_verified, name, is_admin, is_active, created_at, .. } = user;
        Ok(Self {
            groups: groups::of_user(tx, &id)?,
            id,
            email,
            email_verified,
            name,
            is_admin,
            is_active,
            created_at,
            invitation_url: None,
        })
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = App)]
pub struct AppView {
    #[serde(flatten)]
    pub draft: AppDraft,
    pub secrets: Vec<AppSecret>,
    /// Shown once, when it is made.
    #[serde(serialize_with = "exposed_if_any", skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub client_secret: Option<Secret>,
    /// Shown once, when it is made.
    #[serde(serialize_with = "exposed_if_any", skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub webhook_secret: Option<Secret>,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

impl AppView {
    pub fn of(tx: &mut Tx, app: &App) -> QueryResult<Self> {
        let (draft, secrets) = (AppDraft::of(tx, app)?, secrets::of_app(tx, &app.id)?);
        Ok(Self {
            draft,
            secrets,
            client_secret: None,
            webhook_secret: None,
            created_at: app.created_at,
            updated_at: app.updated_at,
        })
    }

    pub fn of_saved(tx: &mut Tx, saved: Saved) -> QueryResult<Self> {
        Ok(Self {
            client_secret: saved.client_secret,
            webhook_secret: saved.webhook_secret,
            ..Self::of(tx, &saved.app)?
        })
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = Connector)]
pub struct ConnectorView {
    pub id: ConnectorId,
    #[serde(flatten)]
    pub draft: ConnectorDraft,
    pub has_oauth2_secret: bool,
    /// Set while something needs an admin's attention.
    pub trouble: Option<String>,
    pub created_at: Timestamp,
    pub updated_at: Timestamp,
}

impl ConnectorView {
    pub fn of(broker: &Broker, connector: &Connector) -> Self {
        Self {
            id: connector.id,
            draft: broker.draft_of(connector),
            has_oauth2_secret: connector.has_secret(),
            trouble: broker.trouble(connector),
            created_at: connector.created_at,
            updated_at: connector.updated_at,
        }
    }
}
pub use super::credentials::ProviderView;
