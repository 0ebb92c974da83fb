//! The device flow (RFC 8628): a device gets a code, and its user confirms that code in a browser.

use std::time::Duration;

use diesel::prelude::*;
use serde::Serialize;

use super::apps::{self, App, GrantType};
use super::{ClientRequest, OAuth, TokenError, consents, families};
use crate::accounts::logins::SignedIn;
use crate::clock::Timestamp;
use crate::crypto::{Digest, Secret, exposed};
use crate::db::schema::device_codes;
use crate::db::{Json, Tx};
use crate::error::{Error, Fault, Result};
use crate::ids::{AppId, FamilyId, LoginId};
use crate::limits::Budget;
use crate::scopes::Scopes;

pub const LIFETIME: Duration = Duration::from_mins(15);

const PACE_SECONDS: i64 = 5;

/// §6.1: no vowels, so no words, and nothing that looks like a digit.
const ALPHABET: &[u8] = b"BCDFGHJKLMNPQRSTVWXZ";

#[derive(Debug, Queryable, Selectable, Insertable)]
#[diesel(table_name = device_codes)]
pub(super) struct DeviceCode {
    hash: Digest,
    user_code_hash: Digest,
    app_id: AppId,
    scopes: Scopes,
    resources: Json<Vec<String>>,
    pub is_decided: bool,
    pub family_id: Option<FamilyId>,
    pub pace_seconds: i64,
    pub polled_at: Option<Timestamp>,
    pub created_at: Timestamp,
    expires_at: Timestamp,
}

/// §3.2.
#[derive(Serialize)]
pub struct Started {
    #[serde(serialize_with = "exposed")]
    device_code: Secret,
    user_code: String,
    verification_uri: String,
    verification_uri_complete: String,
    expires_in: u64,
    interval: i64,
}

/// A device that waits for its user.
pub struct Waiting {
    pub user_code: String,
    pub app: App,
    pub scopes: Scopes,
}

impl OAuth {
    pub async fn start_device(&self, request: ClientRequest<'_>) -> Result<Started, TokenError> {
        let client = self.authenticate(&request).await?;
        let (app, cx) = (&client.app, &self.cx);
        if !app.may_use(GrantType::DeviceCode) {
            return Err(TokenError::GrantNotAllowed);
        }
        self.admit(&client, request.address).await?;
        let (device_code, user_code, now) =
            (cx.random.secret("pca_dc_"), spell(&cx.random.text::<8>(ALPHABET)), cx.clock.now());
        let row = DeviceCode {
            hash: Digest::of(&device_code),
            user_code_hash: Digest::of_text(&user_code),
            app_id: app.id.clone(),
            scopes: app.scopes_for_user(request.params.get("scope")).ok_or(TokenError::BadScope)?,
            resources: Json(families::resources_for(&request.params, app, &cx.url).ok_or(TokenError::BadResource)?),
            is_decided: false,
            family_id: None,
            pace_seconds: PACE_SECONDS,
            polled_at: None,
            created_at: now,
            // Kept past its end, so that a late poll is told that it expired.
            expires_at: now + LIFETIME * 4,
        };
        cx.db
            .write(move |tx| Ok::<_, Fault>(diesel::insert_into(device_codes::table).values(row).execute(tx.conn)?))
            .await?;
        Ok(Started {
            verification_uri: cx.url.join("/oauth/device"),
            verification_uri_complete: cx.url.link("/oauth/device", &[("user_code", &user_code)]),
            expires_in: LIFETIME.as_secs(),
            interval: PACE_SECONDS,
            device_code,
            user_code,
        })
    }

    /// Looks up what a user typed, and records their answer if they gave one.
    pub async fn answer_device(&self, who: SignedIn, typed: &str, is_allowed: Option<bool>) -> Result<Waiting> {
        let user_code = spell(typed);
        let found = self.cx.db.write(move |tx| {
            // §5.1: a short code is safe only while guesses are few.
            let guesses = Budget { name: format!("user code {}", who.user.id), capacity: 5, period: LIFETIME };
            guesses.draw(tx, 1)?.map_err(Error::Throttled)?;
            let Some((code, app)) = undecided(tx, &user_code)? else { return Ok(None) };
            guesses.refund(tx)?;
            is_allowed.map(|is_allowed| decide(tx, &who, &code, is_allowed)).transpose()?;
            Ok::<_, Error>(Some(Waiting { user_code, app, scopes: code.scopes }))
        });
        found.await?.ok_or_else(unknown)
    }
}

fn undecided(tx: &mut Tx, user_code: &str) -> QueryResult<Option<(DeviceCode, App)>> {
    let code = device_codes::table.filter(device_codes::user_code_hash.eq(Digest::of_text(user_code)));
    let code = code.select(DeviceCode::as_select()).first(tx.conn).optional()?;
    let Some(code) = code.filter(|code| !code.is_decided && tx.now < code.created_at + LIFETIME) else {
        return Ok(None);
    };
    Ok(apps::active(tx, &code.app_id)?.map(|app| (code, app)))
}

fn decide(tx: &mut Tx, who: &SignedIn, code: &DeviceCode, is_allowed: bool) -> Result<()> {
    who.require_still_held(tx)?;
    let mut family = None;
    if is_allowed {
        consents::give(tx, &who.actor, &who.user.id, &code.app_id, &code.scopes)?;
        // A device has a session of its own, which outlasts the browser that approved it.
        let mut login = who.login.clone();
        login.id = LoginId::generate(tx.random);
        family = Some(families::start(tx, &login, &code.app_id, code.scopes.clone(), code.resources.0.clone())?);
    }
    let open = device_codes::table.find(&code.hash).filter(device_codes::is_decided.eq(false));
    let decided = diesel::update(open)
        .set((device_codes::is_decided.eq(true), device_codes::family_id.eq(family)))
        .execute(tx.conn)?;
    if decided == 1 { Ok(()) } else { Err(unknown()) }
}

/// As `BCDF-GHJK`, however it was typed.
fn spell(typed: &str) -> String {
    let letters = || typed.chars().filter(char::is_ascii_alphanumeric).map(|letter| letter.to_ascii_uppercase());
    letters().take(4).chain(['-']).chain(letters().skip(4).take(20)).collect()
}

fn unknown() -> Error {
    Error::invalid("user_code", "That code is wrong, has been used or has expired.")
}
