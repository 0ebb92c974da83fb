//! Which connection a call to a provider goes on, and how long one is kept.

#![expect(clippy::unwrap_used, reason = "helpers of tests may panic too")]

use std::cell::{Cell, RefCell};
use std::net::Shutdown;
use std::os::fd::AsFd;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use futures_util::TryStreamExt;
use http::{HeaderMap, HeaderValue, Method, header};
use hyper_util::client::legacy::connect::HttpConnector;
use procura_proxy::{Call, Destination, Fault, Injection, Origins, Policy, Reach, Timeouts, Tokens, Upload, Upstream};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{LocalSet, spawn_local};

#[tokio::test]
async fn calls_in_a_row_share_a_connection_and_calls_at_once_do_not() {
    with_provider(async |provider| {
        for path in ["/short", "/long", "/short"] {
            provider.get(path).await;
        }
        assert_eq!(provider.opened.get(), 1);

        tokio::join!(provider.get("/short"), provider.get("/short"), provider.get("/short"));
        assert_eq!(provider.opened.get(), 3);
    })
    .await;
}

#[tokio::test]
async fn two_bases_on_one_host_share_a_connection_and_keep_their_own_paths() {
    with_provider(async |provider| {
        for path in ["/files/1", "/filesystem"] {
            provider.get(path).await;
        }
        assert_eq!(*provider.asked.borrow(), ["/v2/files/1", "/filesystem"]);
        assert_eq!(provider.opened.get(), 1);
    })
    .await;
}

#[tokio::test]
async fn a_connection_that_the_provider_closed_is_not_used_again() {
    with_provider(async |provider| {
        provider.get("/last").await;
        provider.until_closed(1).await;

        assert_eq!(provider.get("/short").await, 2);
        assert_eq!(provider.opened.get(), 2);
    })
    .await;
}

#[tokio::test]
async fn a_call_moves_to_a_new_connection_if_its_own_closes_before_it_is_written() {
    with_provider(async |provider| {
        provider.get("/short").await;
        provider.newest.take().unwrap().shutdown(Shutdown::Write).unwrap();
        // Long enough for the runtime to hear of it, but not for the connection's task to run.
        tokio::task::yield_now().await;

        assert_eq!(provider.get("/long").await, 1_000_000);
        assert_eq!(*provider.asked.borrow(), ["/short", "/long"]);
    })
    .await;
}

#[tokio::test]
async fn only_the_connections_that_are_needed_stay_open() {
    with_provider(async |provider| {
        tokio::join!(provider.get("/short"), provider.get("/short"), provider.get("/short"));

        for _ in 0..3 {
            skip(Duration::from_secs(20)).await;
            provider.get("/short").await;
        }
        provider.until_closed(2).await;
        assert_eq!((provider.opened.get(), provider.closed.get()), (3, 2));

        skip(Duration::from_mins(1)).await;
        provider.until_closed(3).await;
    })
    .await;
}

struct Provider {
    upstream: Upstream<HttpConnector>,
    token: Arc<Injection>,
    asked: RefCell<Vec<String>>,
    /// The provider's end of the last connection that was opened.
    newest: Cell<Option<std::net::TcpStream>>,
    opened: Cell<usize>,
    closed: Cell<usize>,
}

async fn with_provider(test: impl AsyncFnOnce(&Provider)) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let base = |path| format!("http://{}{path}", listener.local_addr().unwrap()).parse().unwrap();
    let origins = Origins::new([("", base("")), ("/files", base("/v2/"))]);
    let header = (header::AUTHORIZATION, HeaderValue::from_static("Bearer secret"));
    let patience = Duration::from_mins(1);
    let provider = Rc::new(Provider {
        upstream: Upstream::new(HttpConnector::new(), Timeouts { first_byte: patience, idle: patience }),
        token: Arc::new(Injection::new(1, "secret", header, origins, HeaderMap::new())),
        asked: RefCell::default(),
        newest: Cell::new(None),
        opened: Cell::new(0),
        closed: Cell::new(0),
    });
    let (tasks, server) = (LocalSet::new(), Rc::clone(&provider));
    tasks.spawn_local(async move {
        while let Ok((stream, _)) = listener.accept().await {
            spawn_local(Rc::clone(&server).serve(stream));
        }
    });
    tasks.run_until(Box::pin(test(&provider))).await;
}

async fn skip(time: Duration) {
    tokio::time::pause();
    tokio::time::sleep(time).await;
    tokio::time::resume();
}

impl Provider {
    async fn serve(self: Rc<Self>, stream: TcpStream) {
        self.opened.update(|count| count + 1);
        self.newest.set(Some(stream.as_fd().try_clone_to_owned().unwrap().into()));
        let (mut stream, mut head) = (BufReader::new(stream), String::new());
        while stream.read_line(&mut head).await.unwrap() > 0 {
            if !head.ends_with("\r\n\r\n") {
                continue;
            }
            let target = std::mem::take(&mut head).split(' ').nth(1).unwrap().to_owned();
            self.asked.borrow_mut().push(target.clone());
            let body = "x".repeat(if target == "/long" { 1_000_000 } else { 2 });
            let reply = format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{body}", body.len());
            stream.write_all(reply.as_bytes()).await.unwrap();
            if target == "/last" {
                stream.shutdown().await.unwrap();
            }
        }
        self.closed.update(|count| count + 1);
    }

    /// Gives the length of the reply.
    async fn get(&self, path: &str) -> usize {
        let call = Call::new(Method::GET, path, None, HeaderMap::new()).unwrap();
        let permit = Policy::default().judge(call, &Reach { unrestricted: true, ..Reach::default() }).unwrap();
        let destination =
            Destination { mask_responses: false, rejected: &[], callers_token: "caller", proxy_url: &String::new };
        let reply = self.upstream.forward(permit, Upload::empty(), &destination, self).await.unwrap();
        let length = reply.into_body().try_fold(0, async |length, chunk| Ok(length + chunk.len())).await.unwrap();
        tokio::task::yield_now().await;
        length
    }

    async fn until_closed(&self, count: usize) {
        let wait = async {
            while self.closed.get() < count {
                tokio::time::sleep(Duration::from_millis(5)).await;
            }
        };
        tokio::time::timeout(Duration::from_secs(10), wait).await.unwrap();
    }
}

impl Tokens for Provider {
    type Error = Fault;

    async fn current(&self) -> Result<Arc<Injection>, Fault> {
        Ok(Arc::clone(&self.token))
    }

    async fn replace(&self, _: &Injection) -> Result<Option<Arc<Injection>>, Fault> {
        Ok(None)
    }

    async fn still_rejected(&self) {}
}
