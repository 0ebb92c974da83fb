//! The audit record of one call. It is written when it is dropped, so no way of ending a call can skip it.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::{Context, Poll, ready};
use std::time::Instant;

use actix_web::body::{BodySize, MessageBody};
use actix_web::http::{Method, StatusCode};
use bytes::Bytes;
use futures_util::StreamExt;
use procura_proxy::{Download, Fault};

use crate::broker::Denial;
use crate::broker::access::Access;
use crate::clock::millis;
use crate::events::calls::Call;
use crate::http::State;
use crate::http::problem::Problem;
use crate::oauth::Caller;

/// As nginx has it, for a caller who hung up before the reply.
const CALLER_LEFT: i64 = 499;
const MAX_PATH_BYTES: usize = 1000;

pub struct Record {
    cx: Arc<crate::context::Context>,
    /// None once the call turns out to be one that is only counted.
    call: Option<Call>,
    started: Instant,
    uploaded: Option<Arc<AtomicU64>>,
}

impl Record {
    pub fn start(services: &State, caller: &Caller, method: &Method, path: &str) -> Self {
        let start = |text: &str, most| text.get(..text.floor_char_boundary(most)).unwrap_or_default().to_owned();
        let call = Call {
            at: services.cx.clock.now(),
            app_id: caller.app.clone(),
            user_id: caller.user.clone(),
            credential_id: None,
            method: start(method.as_str(), 20),
            path: start(path, MAX_PATH_BYTES),
            status: CALLER_LEFT,
            error: None,
            duration_ms: 0,
            request_bytes: 0,
            response_bytes: 0,
        };
        Self { cx: Arc::clone(&services.cx), call: Some(call), started: Instant::now(), uploaded: None }
    }

    /// On an app's own connector, the user is whoever authorized it.
    pub fn uses(&mut self, access: &Access) {
        self.note(|call| {
            (call.credential_id, call.user_id) = (Some(access.credential_id.clone()), Some(access.user_id.clone()));
        });
    }

    pub fn upload_counter(&mut self) -> Arc<AtomicU64> {
        Arc::clone(self.uploaded.get_or_insert_default())
    }

    pub fn refused(mut self, problem: &Problem) {
        self.call.take_if(|_| problem.status == 429);
        self.note(|call| (call.status, call.error) = (problem.status.into(), Some(problem.code.to_owned())));
    }

    /// The reply's body, which ends this record when it ends.
    pub fn follow(mut self, status: StatusCode, download: Download, length: Option<u64>) -> Recorded {
        self.note(|call| call.status = status.as_u16().into());
        let has_body = !matches!(status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED);
        Recorded {
            download,
            size: if has_body { length.map_or(BodySize::Stream, BodySize::Sized) } else { BodySize::None },
            record: self,
        }
    }

    fn note(&mut self, change: impl FnOnce(&mut Call)) {
        self.call.as_mut().map(change);
    }
}

impl Drop for Record {
    fn drop(&mut self) {
        let Some(call) = self.call.take() else { return };
        let request_bytes = self.uploaded.as_ref().map_or(0, |bytes| bytes.load(Ordering::Relaxed).cast_signed());
        self.cx.recorder.call(Call { duration_ms: millis(self.started.elapsed()), request_bytes, ..call });
    }
}

pub struct Recorded {
    download: Download,
    size: BodySize,
    record: Record,
}

impl MessageBody for Recorded {
    type Error = Denial;

    fn size(&self) -> BodySize {
        self.size
    }

    /// An error makes actix cut the connection, so a broken body never looks whole.
    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Bytes, Denial>>> {
        let chunk = ready!(self.download.poll_next_unpin(cx))
            .map(|chunk| chunk.map_err(|fault: Fault| Denial::Upstream(fault)));
        self.record.note(|call| match &chunk {
            Some(Ok(bytes)) => call.response_bytes += i64::try_from(bytes.len()).unwrap_or(0),
            Some(Err(fault)) => call.error = Some(fault.code().1.to_owned()),
            None => {}
        });
        Poll::Ready(chunk)
    }
}
