//! The names behind the ids on one page of a log.

use std::collections::HashMap;

use diesel::QueryResult;

use crate::accounts::users;
use crate::db::Tx;
use crate::ids::{AppId, UserId};
use crate::oauth::apps;

/// What has since been deleted is shown by its id.
#[derive(Default)]
pub struct Names {
    users: HashMap<UserId, String>,
    apps: HashMap<AppId, String>,
}

impl Names {
    pub fn look_up<'a>(
        tx: &mut Tx,
        ids: impl Iterator<Item = (Option<&'a UserId>, Option<&'a AppId>)>,
    ) -> QueryResult<Self> {
        let mut names = Self::default();
        for (user, app) in ids {
            if let Some(id) = user.filter(|id| !names.users.contains_key(id)) {
                names.users.insert(id.clone(), users::find(tx, id)?.map_or_else(|| id.to_string(), |user| user.email));
            }
            if let Some(id) = app.filter(|id| !names.apps.contains_key(id)) {
                names.apps.insert(id.clone(), apps::find(tx, id)?.map_or_else(|| id.to_string(), |app| app.name));
            }
        }
        Ok(names)
    }

    pub fn user(&self, id: Option<&UserId>) -> &str {
        id.and_then(|id| self.users.get(id)).map_or("", String::as_str)
    }

    pub fn app(&self, id: Option<&AppId>) -> &str {
        id.and_then(|id| self.apps.get(id)).map_or("", String::as_str)
    }
}
