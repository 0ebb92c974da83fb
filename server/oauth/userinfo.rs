//! The claims about a user that a token's scopes open (OpenID Connect Core §5.4).

use serde::Serialize;

use super::{BearerError, Caller, scope};
use crate::accounts::{groups, users};
use crate::db::Tx;
use crate::ids::UserId;

/// A claim with no value is left out, never null.
#[derive(Serialize)]
pub struct UserInfo {
    pub sub: UserId,
    #[serde(skip_serializing_if = "Option::is_none")]
    name: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    picture: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    updated_at: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    email: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    email_verified: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    groups: Option<Vec<String>>,
}

impl UserInfo {
    pub fn read(tx: &mut Tx, caller: &Caller) -> Result<Self, BearerError> {
        let has = |name| scope::satisfies(&caller.scopes, name);
        // Command-line tools sign in with `apps:read` alone, and show who that is.
        let is_tool = has(scope::APPS_READ);
        let user = caller
            .user
            .as_ref()
            .filter(|_| has(scope::OPENID) || is_tool)
            .ok_or(BearerError::NeedsScope(scope::OPENID))?;
        let user = users::active(tx, user)?.ok_or(BearerError::Invalid)?;
        let (has_profile, has_email) = (has(scope::PROFILE), has(scope::EMAIL) || is_tool);
        Ok(Self {
            groups: has(scope::GROUPS).then(|| groups::of_user(tx, &user.id)).transpose()?,
            name: if is_tool { Some(user.display_name().to_owned()) } else { user.name.filter(|_| has_profile) },
            picture: user.picture.filter(|_| has_profile),
            updated_at: has_profile.then(|| user.updated_at.seconds()),
            email: has_email.then_some(user.email),
            email_verified: has_email.then_some(user.email_verified),
            sub: user.id,
        })
    }
}
