//! Removing things that credentials and grants hang on, so that apps are told and providers' tokens are revoked.

use diesel::prelude::*;

use super::credentials::{self, Credential};
use super::tokens::Afterwards;
use super::{Broker, connectors, grants};
use crate::accounts::{Accounts, users};
use crate::db::Tx;
use crate::db::paging;
use crate::db::schema;
use crate::error::{Fault, Result};
use crate::events::Actor;
use crate::ids::{AppId, ConnectorId, UserId};
use crate::oauth::{apps, consents};

impl Broker {
    /// Deletes the credential that `find` gives, and waits for one try at revoking its token.
    pub async fn remove_credential(
        &self,
        actor: Actor,
        find: impl FnOnce(&mut Tx, &Actor) -> Result<Credential> + Send + 'static,
    ) -> Result<()> {
        let token = self.write(move |_, tx| {
            let credential = find(tx, &actor)?;
            credentials::delete(tx, &actor, &credential, Afterwards::Revoke)?;
            Ok(credential.token_id)
        });
        let (broker, token) = (self.clone(), token.await?);
        // A failure here is tried again in the background.
        self.cx.detach(async move { broker.revoke_token(token).await.ok() }).await.map_err(Fault::internal)?;
        Ok(())
    }
}

/// Withdraws a consent, which ends the app's tokens and grants for that user.
pub fn remove_consent(tx: &mut Tx, actor: &Actor, user: &UserId, app: &AppId) -> Result<()> {
    tx.lock(user)?;
    grants::of_consent(tx, user, app)?.iter().try_for_each(|grant| grants::revoke(tx, actor, grant))?;
    consents::withdraw(tx, actor, user, app)
}

/// By an admin, or by the user after a recent sign-in.
pub fn remove_user(tx: &mut Tx, accounts: &Accounts, actor: &Actor, id: &UserId) -> Result<()> {
    if actor.user.as_ref() == Some(id) && !(actor.is_admin && matches!(actor.via, crate::events::Via::App(_))) {
        actor.require_presence()?;
    } else {
        actor.require_admin()?;
    }
    tx.lock(id)?;
    let user = users::get(tx, id)?;
    credentials::of_user(tx, id)?
        .iter()
        .try_for_each(|own| credentials::delete(tx, actor, &own.credential, Afterwards::Revoke))?;
    for consent in paging::all(|paging| Ok(consents::of_user(tx, id, paging)?))? {
        consents::withdraw(tx, actor, id, &consent.app_id)?;
    }
    accounts.delete_user(tx, actor, &user)
}

pub fn remove_app(tx: &mut Tx, actor: &Actor, id: &AppId) -> Result<()> {
    let app = apps::owned(tx, actor, id)?;
    credentials::of_app(tx, id)?
        .iter()
        .try_for_each(|own| credentials::delete(tx, actor, &own.credential, Afterwards::Revoke))?;
    apps::delete(tx, actor, &app)
}

/// Its tokens are forgotten, not revoked: the client that could revoke them goes too.
pub fn remove_connector(tx: &mut Tx, actor: &Actor, id: ConnectorId) -> Result<()> {
    actor.require_admin()?;
    let (connector, all) = (connectors::get(tx, id)?, credentials::of_connector(tx, id)?);
    all.iter().try_for_each(|credential| credentials::delete(tx, actor, credential, Afterwards::Forget))?;
    diesel::delete(schema::connectors::table.find(id)).execute(tx.conn)?;
    tx.touch(id);
    Ok(actor.did("connector.deleted", &connector.key).detail(format_args!("credentials: {}", all.len())).write(tx)?)
}
