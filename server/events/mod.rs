//! What happened: the audit log, usage counts, and the notices sent to apps.

mod actor;
pub mod audit;
pub mod calls;
pub mod deliveries;
mod recorder;
pub mod sender;
pub mod usage;

pub use self::actor::{Actor, Via};
pub use self::recorder::Recorder;
