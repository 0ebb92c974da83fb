//! The request body on its way to the provider: held whole when it is small, streamed when it is not.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use futures_util::{Stream, StreamExt};
use hyper::body::{Body, Frame, SizeHint};
use tokio::sync::mpsc;
use tokio::time::timeout;

use crate::fault::Fault;

/// A body whose declared length is at most this is held, so that it can be sent again with a fresh token.
pub const MAX_HELD_BYTES: u64 = 256 * 1024;

/// A request body.
pub struct Upload(Kind);

enum Kind {
    Held(Bytes),
    /// `None` in the channel marks the end, so that a sender that vanishes never looks like a whole body.
    Streamed {
        chunks: mpsc::Receiver<Option<Bytes>>,
        length: Option<u64>,
        sent: Arc<AtomicU64>,
    },
}

impl Upload {
    pub fn empty() -> Self {
        Self(Kind::Held(Bytes::new()))
    }

    /// Takes the caller's body, counting its bytes in `sent`. It must be called inside a `LocalSet`.
    pub async fn receive<S, E>(
        mut body: S,
        length: Option<u64>,
        idle: Duration,
        sent: Arc<AtomicU64>,
    ) -> Result<Self, Fault>
    where
        S: Stream<Item = Result<Bytes, E>> + Unpin + 'static,
    {
        let mut next = async move || match timeout(idle, body.next()).await {
            Ok(chunk) => chunk.transpose().map_err(|_| Fault::Upload),
            Err(_) => Err(Fault::Upload),
        };
        if length.is_some_and(|length| length <= MAX_HELD_BYTES) {
            let mut held = BytesMut::new();
            while let Some(chunk) = next().await? {
                held.extend_from_slice(&chunk);
            }
            sent.store(held.len() as u64, Ordering::Relaxed);
            return if length == Some(held.len() as u64) {
                Ok(Self(Kind::Held(held.freeze())))
            } else {
                Err(Fault::Upload)
            };
        }
        let (sender, chunks) = mpsc::channel(2);
        tokio::task::spawn_local(async move {
            while let Ok(chunk) = next().await {
                let is_last = chunk.is_none();
                if sender.send(chunk).await.is_err() || is_last {
                    break;
                }
            }
        });
        Ok(Self(Kind::Streamed { chunks, length, sent }))
    }

    pub(crate) fn copy(&self) -> Option<Self> {
        match &self.0 {
            Kind::Held(bytes) => Some(Self(Kind::Held(bytes.clone()))),
            Kind::Streamed { .. } => None,
        }
    }

    /// A count that grows while the body is still going out.
    pub(crate) fn progress(&self) -> Option<Arc<AtomicU64>> {
        match &self.0 {
            Kind::Held(_) => None,
            Kind::Streamed { sent, .. } => Some(Arc::clone(sent)),
        }
    }
}

impl Body for Upload {
    type Data = Bytes;
    type Error = Fault;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Fault>>> {
        let chunk = match &mut self.0 {
            Kind::Held(bytes) => Some(std::mem::take(bytes)).filter(|bytes| !bytes.is_empty()),
            Kind::Streamed { chunks, sent, .. } => {
                ready!(chunks.poll_recv(cx)).ok_or(Fault::Upload)?.inspect(|chunk| {
                    sent.fetch_add(chunk.len() as u64, Ordering::Relaxed);
                })
            }
        };
        Poll::Ready(chunk.map(|chunk| Ok(Frame::data(chunk))))
    }

    fn is_end_stream(&self) -> bool {
        matches!(&self.0, Kind::Held(bytes) if bytes.is_empty())
    }

    fn size_hint(&self) -> SizeHint {
        match &self.0 {
            Kind::Held(bytes) => SizeHint::with_exact(bytes.len() as u64),
            Kind::Streamed { length, .. } => length.map_or_else(SizeHint::new, SizeHint::with_exact),
        }
    }
}
