//! Probes for whatever runs the server.

use serde::Serialize;

use super::State;
use super::problem::{Problem, Result};
use super::reply::Json;

#[derive(Serialize, utoipa::ToSchema)]
pub struct Health {
    status: &'static str,
}

pub async fn live(_: State) -> Result<Json<Health>> {
    Ok(Json(Health { status: "ok" }))
}

/// It asks the change feed's reader rather than the pool, so that a node that is merely busy stays in service.
pub async fn ready(services: State) -> Result<Json<Health>> {
    if services.cx.db.is_following() {
        live(services).await
    } else {
        Err(Problem::new(503, "UNAVAILABLE", "The database does not answer."))
    }
}
