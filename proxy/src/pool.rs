//! Connections to providers, kept between calls. A pool belongs to one thread, so it takes no lock.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::error::Error;
use std::rc::{Rc, Weak};
use std::time::Duration;

use http::header::HOST;
use http::{HeaderValue, Request, Response, Uri};
use hyper::body::Incoming;
use hyper::client::conn::{http1, http2};
use hyper::rt::{Read, Write};
use hyper_util::client::legacy::connect::Connection;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use tokio::task::spawn_local;
use tower_service::Service;

use crate::fault::Fault;
use crate::upload::Upload;

/// A connection that lies unused from one sweep to the next is closed. Most servers wait a minute before they do.
const SWEEP_EVERY: Duration = Duration::from_secs(25);
const MAX_IDLE_PER_SITE: usize = 256;

/// Also the most that the head of a reply can have.
const READ_BUFFER_BYTES: usize = 128 * 1024;

/// Opens a connection, with TLS if the URL asks for it.
pub trait Connect:
    Service<
        Uri,
        Response: Read + Write + Connection + Unpin + Send + 'static,
        Error: Into<Box<dyn Error + Send + Sync>>,
    > + Clone
{
}

impl<C> Connect for C where
    C: Service<
            Uri,
            Response: Read + Write + Connection + Unpin + Send + 'static,
            Error: Into<Box<dyn Error + Send + Sync>>,
        > + Clone
{
}

pub(crate) struct Pool<C> {
    connector: C,
    sites: Rc<Sites>,
}

type Sites = RefCell<BTreeMap<Box<str>, Rc<Site>>>;

/// The connections to one scheme, host and port.
struct Site {
    url: Uri,
    host: HeaderValue,
    /// The last one in is the first one out, so that those at the bottom are the ones that are not needed.
    idle: RefCell<Vec<Sender>>,
    /// How many at the bottom have not been taken since the last sweep.
    untouched: Cell<usize>,
}

enum Sender {
    Http1(http1::SendRequest<Upload>),
    Http2(http2::SendRequest<Upload>),
}

impl<C: Connect> Pool<C> {
    pub fn new(connector: C) -> Self {
        Self { connector, sites: Rc::default() }
    }

    /// Sends a request to the site at `url`.
    pub async fn send(&self, url: &str, mut request: Request<Upload>) -> Result<Response<Incoming>, Fault> {
        let site = self.site(url)?;
        loop {
            let (sender, was_kept) = match site.take() {
                Some(kept) => (kept, true),
                None => (Box::pin(self.connect(&site.url)).await?, false),
            };
            let outcome = match sender {
                Sender::Http1(mut sender) => {
                    site.name_in_header(&mut request);
                    sender.try_send_request(request).await.inspect(|_| site.keep_once_free(sender))
                }
                Sender::Http2(mut sender) => {
                    site.name_in_uri(&mut request)?;
                    site.keep(Sender::Http2(sender.clone()));
                    sender.try_send_request(request).await
                }
            };
            match outcome {
                Ok(reply) => return Ok(reply),
                // A request comes back only if none of it was written, so it is safe to send on another connection.
                Err(mut failure) => match failure.take_message() {
                    Some(unsent) if was_kept => request = unsent,
                    _ => return Err(failure.into_error().into()),
                },
            }
        }
    }

    fn site(&self, url: &str) -> Result<Rc<Site>, Fault> {
        let mut sites = self.sites.borrow_mut();
        if let Some(site) = sites.get(url) {
            return Ok(Rc::clone(site));
        }
        let site = Rc::new(Site::at(url).ok_or(Fault::NoOrigin)?);
        if sites.is_empty() {
            spawn_local(sweep(Rc::downgrade(&self.sites)));
        }
        sites.insert(url.into(), Rc::clone(&site));
        Ok(site)
    }

    async fn connect(&self, uri: &Uri) -> Result<Sender, Fault> {
        let (mut connector, unconnected) =
            (self.connector.clone(), |cause: C::Error| Fault::unconnected(&*cause.into()));
        std::future::poll_fn(|cx| connector.poll_ready(cx)).await.map_err(unconnected)?;
        let stream = connector.call(uri.clone()).await.map_err(unconnected)?;
        if stream.connected().is_negotiated_h2() {
            let (sender, connection) = http2::Builder::new(TokioExecutor::new())
                .timer(TokioTimer::new())
                // A wide connection window keeps one slow reader from stalling the streams beside it.
                .initial_stream_window_size(1 << 20)
                .initial_connection_window_size(1 << 28)
                .keep_alive_interval(Duration::from_secs(30))
                .handshake(stream)
                .await?;
            spawn_local(connection);
            Ok(Sender::Http2(sender))
        } else {
            let (sender, connection) = http1::Builder::new()
                .title_case_headers(true)
                .max_buf_size(READ_BUFFER_BYTES)
                .handshake(stream)
                .await?;
            spawn_local(connection);
            Ok(Sender::Http1(sender))
        }
    }
}

impl Site {
    fn at(url: &str) -> Option<Self> {
        let url: Uri = url.parse().ok()?;
        let host = url.authority()?.as_str().rsplit('@').next()?.parse().ok()?;
        Some(Self { url, host, idle: RefCell::default(), untouched: 0.into() })
    }

    /// As HTTP/1.1 has it.
    fn name_in_header(&self, request: &mut Request<Upload>) {
        let target = std::mem::take(request.uri_mut()).into_parts().path_and_query;
        *request.uri_mut() = target.map(Uri::from).unwrap_or_default();
        request.headers_mut().insert(HOST, self.host.clone());
    }

    /// As HTTP/2 has it.
    fn name_in_uri(&self, request: &mut Request<Upload>) -> Result<(), Fault> {
        let mut parts = self.url.clone().into_parts();
        parts.path_and_query = request.uri().path_and_query().cloned();
        *request.uri_mut() = parts.try_into().map_err(|_| Fault::NoOrigin)?;
        request.headers_mut().remove(HOST);
        Ok(())
    }

    fn take(&self) -> Option<Sender> {
        let mut idle = self.idle.borrow_mut();
        let sender = std::iter::from_fn(|| idle.pop()).find(|sender| match sender {
            Sender::Http1(sender) => sender.is_ready(),
            Sender::Http2(sender) => sender.is_ready(),
        });
        self.untouched.set(self.untouched.get().min(idle.len()));
        sender
    }

    fn keep(&self, sender: Sender) {
        let mut idle = self.idle.borrow_mut();
        if idle.len() < MAX_IDLE_PER_SITE {
            idle.push(sender);
        }
    }

    /// An HTTP/1.1 connection is free when both bodies have ended, which for a short reply is at once.
    fn keep_once_free(self: &Rc<Self>, mut sender: http1::SendRequest<Upload>) {
        if sender.is_ready() {
            return self.keep(Sender::Http1(sender));
        }
        let site = Rc::clone(self);
        spawn_local(async move { sender.ready().await.map(|()| site.keep(Sender::Http1(sender))) });
    }

    /// Lets go of the connections that were not needed since the last time. Calls that are under way on them go on.
    fn trim(&self) {
        let mut idle = self.idle.borrow_mut();
        idle.drain(..self.untouched.get());
        self.untouched.set(idle.len());
    }
}

/// Runs for as long as the pool has a site.
async fn sweep(sites: Weak<Sites>) {
    loop {
        tokio::time::sleep(SWEEP_EVERY).await;
        let Some(sites) = sites.upgrade() else { return };
        let mut sites = sites.borrow_mut();
        sites.retain(|_, site| {
            site.trim();
            Rc::strong_count(site) > 1 || !site.idle.borrow().is_empty()
        });
        if sites.is_empty() {
            return;
        }
    }
}
