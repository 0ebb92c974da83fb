//! The log, and the id that ties a line in it to the request that caused it.
//!
//! The id is a task-local value and not a span: a span is formatted whether or not anything is logged in it, and most
//! proxied calls log nothing.

use std::fmt;
use std::io::IsTerminal;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};

use tokio::task::futures::TaskLocalFuture;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::field::RecordFields;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::{DefaultFields, Writer};
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

use crate::config::{Log, LogFormat, LogLevel};
use crate::crypto::Random;

/// Counts up from a random start, so that the ids of different nodes and runs do not meet.
static NEXT_ID: LazyLock<AtomicU64> = LazyLock::new(|| AtomicU64::new(u64::from_ne_bytes(Random::default().bytes())));

tokio::task_local! {
    static REQUEST: Option<RequestId>;
}

#[derive(Clone, Copy)]
pub struct RequestId(u64);

impl RequestId {
    pub fn next() -> Self {
        Self(NEXT_ID.fetch_add(1, Ordering::Relaxed))
    }

    /// The request that the running code works for.
    pub fn current() -> Option<Self> {
        REQUEST.try_with(|id| *id).ok().flatten()
    }

    pub fn hex(self) -> [u8; 16] {
        let digit = |nibble: u8| if nibble < 10 { b'0' + nibble } else { b'a' + nibble - 10 };
        std::array::from_fn(|place| digit((self.0 >> (60 - 4 * place) & 0xf) as u8))
    }
}

impl fmt::Display for RequestId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.hex().escape_ascii().fmt(f)
    }
}

/// Has every line that `work` logs carry `id`.
pub fn under<F: Future>(id: Option<RequestId>, work: F) -> TaskLocalFuture<Option<RequestId>, F> {
    REQUEST.scope(id, work)
}

/// The same for work that blocks.
pub fn blocking_under<T>(id: Option<RequestId>, work: impl FnOnce() -> T) -> T {
    REQUEST.sync_scope(id, work)
}

/// Only Procura's own events are logged, since libraries' can hold URLs and headers.
pub fn start(log: &Log) {
    let level = match log.level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
        LogLevel::Debug => Level::DEBUG,
    };
    let lines = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false);
    let lines = match log.format {
        LogFormat::Json => lines.json().flatten_event(true).map_event_format(WithId).boxed(),
        LogFormat::Text => {
            let is_coloured = std::io::stderr().is_terminal() && console::colors_enabled_stderr();
            lines.with_ansi(is_coloured).fmt_fields(WithId(DefaultFields::new())).boxed()
        }
    };
    tracing_subscriber::registry().with(lines).with(Targets::new().with_target("procura", level)).try_init().ok();
}

/// Adds the field `request_id`: to the fields of a text line, or to a JSON line's object.
struct WithId<F>(F);

impl<'w> FormatFields<'w> for WithId<DefaultFields> {
    fn format_fields<R: RecordFields>(&self, mut out: Writer<'w>, fields: R) -> fmt::Result {
        self.0.format_fields(out.by_ref(), fields)?;
        RequestId::current().map_or(Ok(()), |id| write!(out, " request_id={id}"))
    }
}

impl<S, N, F> FormatEvent<S, N> for WithId<F>
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
    F: FormatEvent<S, N>,
{
    fn format_event(&self, context: &FmtContext<'_, S, N>, mut out: Writer<'_>, event: &Event<'_>) -> fmt::Result {
        let mut line = String::new();
        self.0.format_event(context, Writer::new(&mut line), event)?;
        match (line.strip_suffix("}\n"), RequestId::current()) {
            (Some(fields), Some(id)) => writeln!(out, r#"{fields},"request_id":"{id}"}}"#),
            _ => out.write_str(&line),
        }
    }
}
