//! Creating and changing connectors.

use diesel::prelude::*;

use super::draft::{Checked, ConnectorDraft};
use super::{Connector, access, by_key, get, hold, whereabouts};
use crate::accounts::groups;
use crate::broker::{Broker, credentials, tokens};
use crate::crypto::{ExposeSecret, Sealed};
use crate::db::schema::connectors;
use crate::db::{Json, SealedField, Tx};
use crate::error::{Error, Result};
use crate::events::Actor;

impl Broker {
    pub async fn create_connector(&self, actor: Actor, draft: ConnectorDraft) -> Result<Connector> {
        actor.require_admin()?;
        let new = self.check(&draft, None).await?;
        self.write(move |_, tx| {
            tx.lock("connectors")?;
            if by_key(tx, &new.key)?.is_some() {
                return Err(Error::invalid(
                    "key",
                    format!("There is already a connector with the key {}. Choose another.", new.key),
                ));
            }
            let row = (connectors::key.eq(&new.key), connectors::created_at.eq(tx.now), columns(tx, &new, None)?);
            let id =
                diesel::insert_into(connectors::table).values(row).returning(connectors::id).get_result(tx.conn)?;
            actor.did("connector.created", &new.key).detail(&new.scopes).write(tx)?;
            let names =
                draft.groups.iter().map(|name| groups::ensure(tx, "groups", name)).collect::<Result<Vec<_>>>()?;
            if !names.is_empty() {
                access::replace(tx, &actor, id, &names)?;
            }
            get(tx, id)
        })
        .await
    }

    pub async fn update_connector(&self, actor: Actor, before: Connector, draft: ConnectorDraft) -> Result<Connector> {
        actor.require_admin()?;
        let new = self.check(&draft, Some(&before)).await?;
        self.write(move |_, tx| {
            let before = hold(tx, before.id)?;
            if before.whereabouts() != whereabouts(new.provider.as_deref(), &new.client_id, &new.settings) {
                cut_off(tx, &actor, &before, &new, draft.confirm)?;
            }
            diesel::update(connectors::table.find(before.id))
                .set(columns(tx, &new, before.client_secret.clone())?)
                .execute(tx.conn)?;
            if before.fault.is_some() {
                tokens::end_backoffs(tx, before.id)?;
            }
            tx.touch(before.id);
            let detail = format!(
                "active: {}, new secret: {}, scopes: {}",
                new.is_active,
                new.client_secret.is_some(),
                new.scopes
            );
            actor.did("connector.changed", &before.key).detail(detail).write(tx)?;
            get(tx, before.id)
        })
        .await
    }
}

#[derive(Insertable, AsChangeset)]
#[diesel(table_name = connectors, treat_none_as_null = true)]
struct Columns {
    provider: Option<String>,
    name: String,
    client_id: String,
    client_secret: Option<Sealed>,
    scopes: crate::scopes::Scopes,
    settings: Json<super::ConnectorSettings>,
    is_active: bool,
    fault: Option<String>,
    updated_at: crate::clock::Timestamp,
}

fn columns(tx: &Tx, new: &Checked, stored_secret: Option<Sealed>) -> Result<Columns> {
    let secret = new
        .client_secret
        .as_ref()
        .map(|secret| tx.seal(SealedField::ConnectorSecret, &new.key, &secret.expose_secret()));
    Ok(Columns {
        provider: new.provider.clone(),
        name: new.name.clone(),
        client_id: new.client_id.clone(),
        client_secret: secret.transpose()?.or(stored_secret),
        scopes: new.scopes.clone(),
        settings: Json(new.settings.clone()),
        is_active: new.is_active,
        fault: None,
        updated_at: tx.now,
    })
}

/// Nothing that was stored for one place may be sent to another, or editing a connector would be a way to read it.
fn cut_off(tx: &mut Tx, actor: &Actor, before: &Connector, new: &Checked, is_confirmed: bool) -> Result<()> {
    if before.has_secret() && new.client_secret.is_none() {
        return Err(Error::invalid(
            "oauth2_client_secret",
            "This changes where the secret is sent, so enter the client secret again.",
        ));
    }
    let count = credentials::count_on(tx, before.id)?;
    if count > 0 && !is_confirmed {
        let connections = if count == 1 { "1 connection".to_owned() } else { format!("{count} connections") };
        return Err(Error::invalid(
            "confirm",
            format!("This changes where tokens are sent, so {connections} will expire. Confirm to go on."),
        ));
    }
    let endpoints = new.settings.endpoints.iter().flat_map(|own| [&own.authorization_endpoint, &own.token_endpoint]);
    let places = new
        .provider
        .iter()
        .chain([&new.client_id])
        .chain(new.settings.values.values())
        .chain(endpoints)
        .chain(&new.settings.api_base_url);
    actor
        .did("connector.changed", &before.key)
        .detail(format_args!("now at: {}", places.cloned().collect::<Vec<_>>().join(" ")))
        .write(tx)?;
    Ok(tokens::expire_all(tx, actor, before.id)?)
}
