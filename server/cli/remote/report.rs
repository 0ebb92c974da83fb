//! What `connectors push` says: a line for each connector, then what needs attention and how to mend it.

use console::Style;
use serde::Serialize;
use serde_json::json;

use super::files::Declared;
use crate::broker::own_connectors::Integration;
use crate::cli::output::plain;
use crate::cli::{Invocation, Outcome};

#[derive(Clone, Copy, Serialize, strum::Display)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
#[strum(serialize_all = "SCREAMING_SNAKE_CASE")]
pub enum Status {
    Active,
    ScopeMismatch,
    PendingAuth,
    AuthFailed,
    DifferentUser,
    Deleted,
    NotDeleted,
    WouldAuthorize,
    WouldDelete,
}

impl Status {
    fn style(self) -> Style {
        match self {
            Self::Active => Style::new().green(),
            Self::ScopeMismatch | Self::NotDeleted => Style::new().yellow(),
            Self::PendingAuth | Self::AuthFailed | Self::DifferentUser => Style::new().red(),
            Self::Deleted | Self::WouldDelete => Style::new().dim(),
            Self::WouldAuthorize => Style::new().cyan(),
        }
    }

    fn remedy(self) -> Option<&'static str> {
        match self {
            Self::ScopeMismatch => {
                Some("Push again and approve every scope, or take the refused ones out of the file.")
            }
            Self::PendingAuth => Some("Push again, and finish the consent in the browser."),
            Self::AuthFailed => Some("Mend the cause above, then push again."),
            Self::DifferentUser => Some("Ask them to disconnect it on their Connections page, then push again."),
            Self::NotDeleted => Some("Put its file back, or push with --yes to delete it."),
            Self::Active | Self::Deleted | Self::WouldAuthorize | Self::WouldDelete => None,
        }
    }
}

#[derive(Serialize)]
pub struct Line {
    #[serde(rename = "type")]
    kind: String,
    status: Status,
    message: String,
    remedy: Option<&'static str>,
}

impl Line {
    pub fn new(kind: &str, status: Status, message: impl ToString) -> Self {
        Self { kind: plain(kind), status, message: plain(&message.to_string()), remedy: status.remedy() }
    }

    pub fn held_by(kind: &str, holder: &str) -> Self {
        Self::new(kind, Status::DifferentUser, format_args!("{holder} holds it, and must disconnect first"))
    }

    /// Compares what was approved with what the file asks for.
    pub fn approved(own: &Declared, stored: &Integration, how: &str) -> Self {
        let (kind, requested) = (&own.integration_type, own.scopes.len());
        let missing =
            stored.missing_scopes.union(&own.scopes.without(&stored.requested_scopes).without(&stored.scopes));
        if how == "unchanged" || missing.is_empty() {
            return Self::new(
                kind,
                Status::Active,
                format_args!("{requested} {}, {how}", if requested == 1 { "scope" } else { "scopes" }),
            );
        }
        Self::new(
            kind,
            Status::ScopeMismatch,
            format_args!(
                "{requested} requested, {} approved; missing: {}",
                requested.saturating_sub(missing.len()),
                missing.join(", ")
            ),
        )
    }
}

pub fn print(cli: &Invocation, lines: &[Line]) -> Outcome {
    let width = lines.iter().map(|line| line.kind.len()).max().unwrap_or(0);
    let show = |line: &Line| {
        format!(
            "{:width$}  {}  {}",
            line.kind,
            line.status.style().apply_to(format!("{:15}", line.status)),
            line.message
        )
    };
    let mut text: Vec<_> = lines.iter().map(show).collect();
    let attention: Vec<_> =
        lines.iter().filter_map(|line| Some(format!("  {}: {}", line.kind, line.remedy?))).collect();
    if lines.is_empty() {
        text.push("There are no connector files, and the app has no connectors.".to_owned());
    } else if !attention.is_empty() {
        text.push(format!("\nNeeds attention:\n{}", attention.join("\n")));
    }
    cli.out.result(&json!({ "results": lines, "needs_attention": attention.len() }), text.join("\n"))?;
    if attention.is_empty() {
        Ok(())
    } else {
        Err(format!("{} of {} connectors need attention", attention.len(), lines.len()).into())
    }
}
