//! Some providers keep one token for an account, and end it in giving the next. Every connection to the account shares
//! one row, and the new token goes there whatever becomes of the flow that brought it.

use crate::broker::credentials;
use crate::broker::tokens::{self, Fresh, StoredToken};
use crate::db::Tx;
use crate::error::Result;
use crate::events::Actor;
use crate::ids::{ConnectorId, CredentialId};
use crate::providers::Provider;
use crate::scopes::Scopes;

/// A shared token that was just replaced.
pub(super) struct Replacement {
    old: StoredToken,
    new: StoredToken,
    /// All that the account's other connections need, if the new token was neither asked for that nor given it.
    pub lacks: Option<Scopes>,
}

impl Replacement {
    /// Stores `fresh` over its account's shared token, if there is one. `redone` is a connection whose needs are past.
    /// The connector must be held, so that two flows for one account take turns.
    pub fn make(
        tx: &mut Tx,
        provider: &Provider,
        connector: ConnectorId,
        fresh: &Fresh,
        redone: Option<&CredentialId>,
    ) -> Result<Option<Self>> {
        let Some(account) = fresh.account.id.as_deref().filter(|_| provider.keeps_one_token()) else { return Ok(None) };
        let Some(found) = tokens::of_account(tx, connector, account)?.pop() else { return Ok(None) };
        let Some(old) = tokens::hold(tx, &found.id)?.filter(|old| old.revoke_at.is_none()) else { return Ok(None) };

        let needed = credentials::needed_by_others(tx, provider, &old.id, redone)?;
        let new = tokens::store(tx, provider, connector, Some(&old), fresh)?;
        let is_enough = fresh.asked.covers(&needed) || provider.expand(&new.scopes).covers(&needed);
        Ok(Some(Self { old, new, lacks: (!is_enough).then_some(needed) }))
    }

    /// Cuts the connections' grants to the new token. Until then a later consent can restore what they had.
    pub fn accept(self, tx: &mut Tx, actor: &Actor, provider: &Provider) -> Result<StoredToken> {
        for credential in credentials::of_token(tx, &self.new.id)? {
            credentials::follow_token(tx, actor, provider, &credential, &self.old, &self.new)?;
        }
        Ok(self.new)
    }
}
