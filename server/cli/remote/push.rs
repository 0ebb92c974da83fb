//! `procura connectors push`: checks everything, asks about deletions, and only then changes anything.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use clap::Args;
use serde_json::Value;

use super::Target;
use super::api::{Connectors, is_passing};
use super::files::{self, Declared};
use super::report::{Line, Status, print};
use super::waiting::Waiting;
use crate::broker::flows;
use crate::broker::own_connectors::{Integration, Progress, Synced};
use crate::cli::output::{confirm, note, plain};
use crate::cli::{Invocation, Outcome};
use crate::config::text::FileError;
use crate::ids::FlowId;

const POLL_EVERY: Duration = Duration::from_secs(2);

#[derive(Args)]
pub struct Push {
    #[command(flatten)]
    target: Target,
    /// The folder of .jsonc files, one for each type
    #[arg(long, default_value = "connectors")]
    dir: PathBuf,
    /// Say what would happen, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Delete connectors that have no file, without asking
    #[arg(long, short)]
    yes: bool,
    /// How long to wait for each consent
    #[arg(long, value_name = "SECONDS", default_value_t = flows::LIFETIME.as_secs())]
    timeout: u64,
}

impl Push {
    pub(super) async fn run(self, cli: &Invocation) -> Outcome {
        let declared = files::read_all(&self.dir).map_err(|faults| refuse(&faults))?;
        let mut remote = self.target.open(cli).await?;
        let (types, stored) = (remote.types().await?, remote.list().await?);
        let unknown = |own: &Declared| {
            let known = types.keys().map(String::as_str).collect::<Vec<_>>().join(", ");
            own.fault(format_args!("there is no type {:?}; the server has: {known}", own.integration_type))
        };
        let faults: Vec<_> =
            declared.iter().filter(|own| !types.contains_key(&own.integration_type)).map(unknown).collect();
        if !faults.is_empty() {
            return Err(refuse(&faults).into());
        }
        if !declared.is_empty() && !remote.has_own_token().await? {
            note(
                "This app lacks the client_credentials grant, and cannot use its connectors until its settings \
                 allow that.",
            );
        }
        let find = |kind: &str| stored.iter().find(|own| own.integration_type == kind);
        let fileless: Vec<_> = stored
            .iter()
            .map(|own| own.integration_type.as_str())
            .filter(|kind| !declared.iter().any(|own| own.integration_type == *kind))
            .collect();

        let mut lines = Vec::new();
        if self.dry_run {
            let me: Value = remote.api.get("/oauth/userinfo").await?;
            lines.extend(declared.iter().map(|own| match types.get(&own.integration_type) {
                Some(Some(obstacle)) => Line::new(&own.integration_type, Status::AuthFailed, obstacle),
                _ => foresee(own, find(&own.integration_type), me.get("email").and_then(Value::as_str)),
            }));
            lines.extend(fileless.iter().map(|kind| Line::new(kind, Status::WouldDelete, "there is no local file")));
            return print(cli, &lines);
        }
        let may_delete = fileless.is_empty()
            || self.yes
            || confirm(format_args!("These have no file: {}. Delete them for good?", plain(&fileless.join(", "))));
        for own in &declared {
            let pushed =
                push(&mut remote, own, find(&own.integration_type).is_some(), Duration::from_secs(self.timeout)).await;
            lines.push(pushed.unwrap_or_else(|cause| Line::new(&own.integration_type, Status::AuthFailed, cause)));
        }
        for kind in fileless {
            lines.push(if may_delete {
                delete(&mut remote, kind).await
            } else {
                Line::new(kind, Status::NotDeleted, "there is no local file, and deleting was not confirmed")
            });
        }
        print(cli, &lines)
    }
}

fn refuse(faults: &[FileError]) -> String {
    faults.iter().fold("nothing was changed, because:".to_owned(), |text, fault| {
        format!("{text}\n  {}", plain(&fault.to_string()))
    })
}

async fn push(remote: &mut Connectors, own: &Declared, was_stored: bool, patience: Duration) -> Outcome<Line> {
    let kind = &own.integration_type;
    let how = match remote.sync(kind, &own.scopes).await? {
        Synced { other_user_email: Some(holder), .. } => return Ok(Line::held_by(kind, &holder)),
        Synced { redirect_url: Some(url), connection_id: Some(flow), .. } => {
            let _waiting = Waiting::at(&url, format!("Waiting for you to authorize {kind}"));
            match wait(remote, kind, &flow, patience).await? {
                Progress::Pending => return Ok(Line::new(kind, Status::PendingAuth, "consent was not finished")),
                Progress::Failed => return Ok(Line::new(kind, Status::AuthFailed, "consent failed or was refused")),
                Progress::Active if was_stored => "authorized again",
                Progress::Active => "authorized",
            }
        }
        _ => "unchanged",
    };
    let stored = remote
        .list()
        .await?
        .into_iter()
        .find(|stored| stored.integration_type == *kind)
        .ok_or("it was removed meanwhile")?;
    Ok(Line::approved(own, &stored, how))
}

async fn wait(remote: &mut Connectors, kind: &str, flow: &FlowId, patience: Duration) -> Outcome<Progress> {
    let started = Instant::now();
    while started.elapsed() + POLL_EVERY <= patience {
        tokio::time::sleep(POLL_EVERY).await;
        match remote.progress(kind, flow).await {
            Ok(Progress::Pending) => {}
            // The user is in the middle of a consent, which a moment's outage need not waste.
            Err(error) if is_passing(&*error) => {}
            ended => return ended,
        }
    }
    Ok(Progress::Pending)
}

async fn delete(remote: &mut Connectors, kind: &str) -> Line {
    match remote.remove(kind).await {
        Ok(()) => Line::new(kind, Status::Deleted, "there is no local file"),
        Err(cause) => Line::new(kind, Status::NotDeleted, cause),
    }
}

/// Only the server knows a scope's other spellings, so a respelt file is foreseen as a change.
fn foresee(own: &Declared, stored: Option<&Integration>, me: Option<&str>) -> Line {
    let kind = &own.integration_type;
    match stored {
        None => Line::new(kind, Status::WouldAuthorize, "it is new"),
        Some(stored) if stored.status != "active" => {
            Line::new(kind, Status::WouldAuthorize, format_args!("it is {}", stored.status))
        }
        Some(stored) if me != Some(&stored.authorized_by) => Line::held_by(kind, &stored.authorized_by),
        Some(stored) if own.scopes.covers(&stored.requested_scopes) && stored.scopes.covers(&own.scopes) => {
            Line::approved(own, stored, "unchanged")
        }
        Some(_) => Line::new(kind, Status::WouldAuthorize, "its scopes are not the approved ones"),
    }
}
