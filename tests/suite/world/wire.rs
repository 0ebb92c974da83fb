//! HTTP as the tests speak it: calls that are awaited for their reply, and raw sockets where bytes matter.

use std::pin::Pin;
use std::time::Duration;

use bytes::Bytes;
use serde_json::Value;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

pub struct Call(reqwest::RequestBuilder);

impl Call {
    /// No redirect is followed, and nothing is decompressed.
    #[expect(clippy::disallowed_methods, reason = "a test is a client from outside")]
    pub fn new(method: &str, url: &str) -> Self {
        let tls = rustls::ClientConfig::builder_with_provider(rustls::crypto::aws_lc_rs::default_provider().into());
        let tls = tls
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(rustls::RootCertStore::empty())
            .with_no_client_auth();
        let client = reqwest::Client::builder()
            .tls_backend_preconfigured(tls)
            .no_proxy()
            .redirect(reqwest::redirect::Policy::none());
        let client = client.resolve("localhost", ([127, 0, 0, 1], 0).into()).timeout(Duration::from_mins(1));
        Self(client.build().unwrap().request(method.parse().unwrap(), url))
    }

    pub fn header(self, name: &str, value: &str) -> Self {
        Self(self.0.header(name, value))
    }

    pub fn bearer(self, token: &str) -> Self {
        Self(self.0.bearer_auth(token))
    }

    pub fn form(self, fields: &[(&str, &str)]) -> Self {
        Self(self.0.form(fields))
    }

    pub fn json(self, body: Value) -> Self {
        Self(self.0.json(&body))
    }

    pub fn body(self, body: impl Into<Vec<u8>>) -> Self {
        Self(self.0.body(body.into()))
    }
}

impl IntoFuture for Call {
    type Output = Reply;
    type IntoFuture = Pin<Box<dyn Future<Output = Reply>>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(async {
            let reply = self.0.send().await.unwrap();
            Reply {
                url: reply.url().clone(),
                status: reply.status().as_u16(),
                headers: reply.headers().clone(),
                body: reply.bytes().await.unwrap(),
            }
        })
    }
}

pub struct Reply {
    pub url: url::Url,
    pub status: u16,
    pub headers: http::HeaderMap,
    pub body: Bytes,
}

impl Reply {
    /// Empty if it is absent.
    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap_or_else(|_| panic!("the reply, a {}, is not JSON", self.status))
    }

    pub fn field(&self, name: &str) -> String {
        self.json()[name].as_str().unwrap_or_else(|| panic!("the reply, a {}, has no {name}", self.status)).to_owned()
    }

    /// The status, with Procura's own code if it was Procura that answered.
    pub fn verdict(&self) -> (u16, &str) {
        (self.status, self.header("procura-error"))
    }

    pub fn location(&self) -> url::Url {
        self.url.join(self.header("location")).unwrap()
    }

    /// A parameter of the URL that it redirects to.
    pub fn redirected(&self, name: &str) -> Option<String> {
        self.location().query_pairs().find(|(own, _)| own == name).map(|(_, value)| value.into_owned())
    }
}

pub struct Raw(pub TcpStream);

impl Raw {
    pub async fn send(&mut self, text: &str) {
        self.0.write_all(text.as_bytes()).await.unwrap();
    }

    /// Reads up to and including `end`, or until the connection closes.
    pub async fn read_until(&mut self, end: &str) -> String {
        let mut text = Vec::new();
        while !text.ends_with(end.as_bytes())
            && let Ok(byte) =
                tokio::time::timeout(Duration::from_mins(1), self.0.read_u8()).await.expect("the peer went silent")
        {
            text.push(byte);
        }
        String::from_utf8_lossy(&text).into_owned()
    }

    pub async fn read_head(&mut self) -> String {
        self.read_until("\r\n\r\n").await
    }

    pub async fn read_to_close(&mut self) -> String {
        self.read_until("\0").await
    }
}
