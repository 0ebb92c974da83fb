//! The reply body on its way to the caller.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use futures_util::{Stream, StreamExt};
use hyper::body::{Body, Incoming};
use tokio::time::{Instant, Sleep, sleep};

use crate::fault::Fault;
use crate::mask::Masker;

/// A provider's reply body. It reads only as fast as it is polled, and ends in an error if the provider breaks off.
pub struct Download {
    /// What `peek` took from `rest`.
    start: Bytes,
    rest: Option<Incoming>,
    masker: Option<Masker>,
    idle: Duration,
    /// Made on the first wait. It runs only while the provider is the one being waited for.
    timer: Option<Pin<Box<Sleep>>>,
    is_waiting: bool,
}

impl Download {
    pub(crate) fn new(body: Incoming, idle: Duration) -> Self {
        Self { start: Bytes::new(), rest: Some(body), masker: None, idle, timer: None, is_waiting: false }
    }

    pub(crate) fn mask_with(&mut self, masker: Masker) {
        self.masker = Some(masker);
    }

    /// The whole body if it is within `limit`. Either way the caller still gets all of it.
    pub(crate) async fn peek(&mut self, limit: usize) -> Result<Option<&[u8]>, Fault> {
        let mut start = BytesMut::new();
        while start.len() <= limit
            && let Some(chunk) = self.next().await
        {
            start.extend_from_slice(&chunk?);
        }
        self.start = start.freeze();
        Ok(self.rest.is_none().then_some(&self.start))
    }

    fn poll_provider(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Bytes, Fault>>> {
        if !self.start.is_empty() {
            return Poll::Ready(Some(Ok(std::mem::take(&mut self.start))));
        }
        let Some(rest) = &mut self.rest else { return Poll::Ready(None) };
        match Pin::new(rest).poll_frame(cx) {
            Poll::Ready(Some(frame)) => {
                self.is_waiting = false;
                Poll::Ready(Some(frame.map(|frame| frame.into_data().unwrap_or_default()).map_err(|_| Fault::Broken)))
            }
            Poll::Ready(None) => {
                self.rest = None;
                Poll::Ready(None)
            }
            Poll::Pending => {
                let timer = self.timer.get_or_insert_with(|| Box::pin(sleep(self.idle)));
                if !std::mem::replace(&mut self.is_waiting, true) {
                    timer.as_mut().reset(Instant::now() + self.idle);
                }
                timer.as_mut().poll(cx).map(|()| Some(Err(Fault::IdleTimeout)))
            }
        }
    }
}

impl Stream for Download {
    type Item = Result<Bytes, Fault>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        loop {
            let Some(chunk) = ready!(self.poll_provider(cx)).transpose()? else {
                return Poll::Ready(self.masker.as_mut().map(Masker::finish).filter(|held| !held.is_empty()).map(Ok));
            };
            let chunk = match &mut self.masker {
                Some(masker) => masker.push(chunk),
                None => chunk,
            };
            // An empty chunk would read as the end of a chunked body.
            if !chunk.is_empty() {
                return Poll::Ready(Some(Ok(chunk)));
            }
        }
    }
}
