//! Passkeys. One always verifies its user, so it counts as two factors.

use std::time::Duration;

use diesel::prelude::*;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use webauthn_rs::prelude::{
    DiscoverableAuthentication, PasskeyRegistration, PublicKeyCredential, RegisterPublicKeyCredential, Uuid,
};
use webauthn_rs::{Webauthn, WebauthnBuilder};

use super::logins::{Browser, SignedIn};
use super::sign_in::{self, Progress};
use super::{Accounts, users};
use crate::clock::Timestamp;
use crate::crypto::{Digest, Secret, base64url, exposed, sha256};
use crate::db::schema::passkeys;
use crate::db::tickets::{self, Ticket};
use crate::db::{Json, Tx};
use crate::error::{Error, Fault, Result};
use crate::ids::UserId;
use crate::input;

const MAX_PASSKEYS: usize = 20;
const CEREMONY_LIFETIME: Duration = Duration::from_mins(5);

#[derive(Debug, Queryable, Selectable, Insertable)]
#[diesel(table_name = passkeys)]
pub struct Passkey {
    /// The hash of its credential id.
    pub id: Digest,
    user_id: UserId,
    pub name: String,
    passkey: Json<webauthn_rs::prelude::Passkey>,
    pub created_at: Timestamp,
    pub last_used_at: Option<Timestamp>,
}

/// The options for `navigator.credentials`, and the ticket to send back with its answer.
#[derive(Serialize)]
pub struct Challenge {
    #[serde(serialize_with = "exposed")]
    ticket: Secret,
    options: Value,
}

#[derive(Serialize, Deserialize)]
enum Ceremony {
    Register(UserId, PasskeyRegistration),
    SignIn(Digest, DiscoverableAuthentication),
}

impl Ticket for Ceremony {
    const PURPOSE: &str = "passkey";

    fn lifetime(&self) -> Duration {
        CEREMONY_LIFETIME
    }
}

impl Accounts {
    /// Passkeys belong to a host name, so a server that is known by its address has none.
    pub fn offers_passkeys(&self) -> bool {
        self.cx.url.url().domain().is_some()
    }

    fn webauthn(&self) -> Result<Webauthn> {
        let url = self.cx.url.url();
        let host = url.domain().ok_or_else(|| Error::forbidden("Passkeys need a public_url with a host name."))?;
        Ok(WebauthnBuilder::new(host, url)
            .and_then(|builder| builder.rp_name(&self.cx.config.brand.name).build())
            .map_err(Fault::internal)?)
    }

    pub fn challenge_new_passkey(&self, tx: &mut Tx, who: &SignedIn) -> Result<Challenge> {
        who.actor.require_presence()?;
        let (user, known) = (&who.user, of_user(tx, &who.user.id)?);
        if known.len() >= MAX_PASSKEYS {
            return Err(Error::conflict(format!("An account can have at most {MAX_PASSKEYS} passkeys.")));
        }
        let known = known.iter().map(|own| own.passkey.cred_id().clone()).collect();
        let started = self.webauthn()?.start_passkey_registration(
            handle(&user.id),
            &user.email,
            user.display_name(),
            Some(known),
        );
        let (options, state) = started.map_err(Fault::internal)?;
        let mut options = serde_json::to_value(options.public_key).map_err(Fault::internal)?;
        // Signing in starts with no user name, so the authenticator must keep the key itself.
        if let Some(selection) = options.get_mut("authenticatorSelection").and_then(Value::as_object_mut) {
            selection.extend([
                ("residentKey".to_owned(), "required".into()),
                ("requireResidentKey".to_owned(), true.into()),
            ]);
        }
        Ok(Challenge { ticket: tickets::issue(tx, &Ceremony::Register(user.id.clone(), state))?, options })
    }

    pub fn add_passkey(
        &self,
        tx: &mut Tx,
        who: &SignedIn,
        ticket: &Secret,
        answer: &str,
        name: Option<&str>,
    ) -> Result<()> {
        self.changing_factors(tx, who)?;
        let Some(Ceremony::Register(user_id, state)) = tickets::spend(tx, ticket)? else {
            return Err(refused("no such ceremony"));
        };
        let answer: RegisterPublicKeyCredential = serde_json::from_str(answer).map_err(refused)?;
        let passkey = self.webauthn()?.finish_passkey_registration(&answer, &state).map_err(refused)?;
        let id = Digest::of_text(&base64url(passkey.cred_id()));
        if user_id != who.user.id || find(tx, &id)?.is_some() {
            return Err(refused("it is another user's, or known already"));
        }
        let name = input::optional("name", name, input::MAX_NAME_CHARS)?.unwrap_or_else(|| "Passkey".to_owned());
        who.actor.did("user.passkey_added", &who.user.email).detail(&name).write(tx)?;
        let row = Passkey { id, user_id, name, passkey: Json(passkey), created_at: tx.now, last_used_at: None };
        diesel::insert_into(passkeys::table).values(&row).execute(tx.conn)?;
        Ok(())
    }

    pub fn remove_passkey(&self, tx: &mut Tx, who: &SignedIn, id: &str) -> Result<()> {
        self.changing_factors(tx, who)?;
        if diesel::delete(passkeys::table.find(id).filter(passkeys::user_id.eq(&who.user.id))).execute(tx.conn)? == 0 {
            return Err(Error::NotFound("passkey"));
        }
        self.keep_required_factor(tx, &who.user.id)?;
        Ok(who.actor.did("user.passkey_removed", &who.user.email).write(tx)?)
    }

    pub fn challenge_passkey(&self, tx: &mut Tx, browser: &Browser) -> Result<Challenge> {
        let (options, state) = self.webauthn()?.start_discoverable_authentication().map_err(Fault::internal)?;
        let options = serde_json::to_value(options.public_key).map_err(Fault::internal)?;
        Ok(Challenge { ticket: tickets::issue(tx, &Ceremony::SignIn(browser.id.clone(), state))?, options })
    }

    pub fn sign_in_with_passkey(
        &self,
        tx: &mut Tx,
        browser: &Browser,
        ticket: &Secret,
        answer: &str,
        halfway: &Secret,
    ) -> Result<Progress> {
        let Some(Ceremony::SignIn(asker, state)) = tickets::spend(tx, ticket)? else {
            return Err(refused("no such ceremony"));
        };
        let answer: PublicKeyCredential = serde_json::from_str(answer).map_err(refused)?;
        let own = find(tx, &Digest::of_text(&base64url(answer.get_credential_id())))?.filter(|_| asker == browser.id);
        let mut own = own.ok_or_else(|| refused("it is unknown, or another browser asked"))?;
        let result =
            self.webauthn()?.finish_discoverable_authentication_v2(&answer, state, &own.passkey.0).map_err(refused)?;
        own.passkey.update_credential(&result);
        let used = (passkeys::passkey.eq(&own.passkey), passkeys::last_used_at.eq(tx.now));
        diesel::update(passkeys::table.find(&own.id)).set(used).execute(tx.conn)?;
        let user = users::get(tx, &own.user_id)?;
        let first_factor = sign_in::spend_halfway(tx, halfway, &user.id)?;
        if first_factor.is_none() && self.is_directory_only(tx, &user)? {
            return Err(Error::forbidden(format!("Continue with {} first.", self.cx.config.sso.name)));
        }
        let amr = if result.backup_eligible() { "swk mfa" } else { "hwk mfa" };
        self.advance(tx, browser, &user, &first_factor.map_or(amr.to_owned(), |first| format!("{first} {amr}")))
    }
}

pub fn of_user(tx: &mut Tx, user: &UserId) -> QueryResult<Vec<Passkey>> {
    passkeys::table
        .filter(passkeys::user_id.eq(user))
        .select(Passkey::as_select())
        .order(passkeys::created_at)
        .load(tx.conn)
}

pub(super) fn remove_all(tx: &mut Tx, user: &UserId) -> QueryResult<()> {
    diesel::delete(passkeys::table.filter(passkeys::user_id.eq(user))).execute(tx.conn).map(drop)
}

fn find(tx: &mut Tx, id: &Digest) -> QueryResult<Option<Passkey>> {
    passkeys::table.find(id).select(Passkey::as_select()).first(tx.conn).optional()
}

/// WebAuthn's user handle: steady for a user, and telling nothing about them.
fn handle(user: &UserId) -> Uuid {
    Uuid::from_bytes(sha256(user.as_ref()).first_chunk().copied().unwrap_or_default())
}

fn refused(cause: impl std::fmt::Display) -> Error {
    tracing::info!(%cause, "refused a passkey");
    Error::invalid("passkey", "That passkey was not accepted. Try again, or use another way.")
}
