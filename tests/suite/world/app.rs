//! A third-party app, a user's session in it, and a credential that it may use.

use serde_json::Value;
use tokio::net::TcpStream;

use super::{Browser, Call, Raw, Reply, World};

/// Nothing listens here, and nothing is ever sent.
const REDIRECT_URI: &str = "https://app.example/callback";

#[derive(Clone)]
pub struct App {
    pub id: String,
    secret: String,
    world: World,
}

impl App {
    /// Its access tokens last a day, so that a test can let a provider's token expire first.
    pub async fn register(world: &World, flags: &str) -> Self {
        let added = world
            .cli(&format!("app add Notebook --redirect-uri {REDIRECT_URI} --access-token-lifetime 86400 {flags}"))
            .await;
        let [id, secret] = ["client_id", "client_secret"].map(|name| added[name].as_str().unwrap().to_owned());
        Self { id, secret, world: world.clone() }
    }

    /// Calls an endpoint under `/oauth/` with the app's secret.
    pub fn posts(&self, endpoint: &str, fields: &[(&str, &str)]) -> Call {
        self.world
            .call("POST", &format!("/oauth/{endpoint}"))
            .form(&[fields, &[("client_id", &self.id), ("client_secret", &self.secret)]].concat())
    }

    pub fn authorize_path(&self, more: &str) -> String {
        format!("/oauth/authorize?response_type=code&client_id={}&state=s&{more}", self.id)
    }

    pub async fn gets_code(&self, user: &Browser, more: &str) -> String {
        let mut reply = user.opens(&self.authorize_path(more)).await;
        if reply.status == 200 {
            reply = user.allows(&reply, &[]).await;
        }
        reply
            .redirected("code")
            .unwrap_or_else(|| panic!("no code but a {}: {:?}", reply.status, reply.redirected("error_description")))
    }

    pub fn redeems(&self, code: &str) -> Call {
        self.posts("token", &[("grant_type", "authorization_code"), ("code", code)])
    }

    pub fn refreshes(&self, token: &str) -> Call {
        self.posts("token", &[("grant_type", "refresh_token"), ("refresh_token", token)])
    }

    pub async fn signs_in(&self, user: &Browser) -> Session {
        self.signs_in_with(user, "").await
    }

    pub async fn signs_in_with(&self, user: &Browser, more: &str) -> Session {
        let tokens = self.redeems(&self.gets_code(user, more).await).await;
        Session {
            app: self.clone(),
            user: user.clone(),
            access_token: tokens.field("access_token"),
            refresh_token: tokens.field("refresh_token"),
        }
    }
}

#[derive(Clone)]
pub struct Session {
    pub app: App,
    pub user: Browser,
    pub access_token: String,
    pub refresh_token: String,
}

impl Session {
    pub fn call(&self, method: &str, path: &str) -> Call {
        self.app.world.call(method, path).bearer(&self.access_token)
    }

    /// The page that asks the user, in redirect mode.
    pub async fn asks_for(&self, scopes: &str) -> Reply {
        self.user
            .opens(&format!(
                "/integrations/acme/login?client_id={}&redirect_uri={REDIRECT_URI}&state=s&scopes={scopes}",
                self.app.id
            ))
            .await
    }

    pub async fn connects(&self, scopes: &str) -> Credential {
        self.connects_with(scopes, &[]).await
    }

    pub async fn connects_with(&self, scopes: &str, answers: &[(&str, &str)]) -> Credential {
        let ending = self.user.allows(&self.asks_for(scopes).await, answers).await;
        self.using(
            &ending
                .redirected("credential_id")
                .unwrap_or_else(|| panic!("not connected: {:?}", ending.redirected("error"))),
        )
    }

    /// By an id or a reference, whether or not the app may use it.
    pub fn using(&self, id: &str) -> Credential {
        Credential { id: id.to_owned(), session: self.clone() }
    }
}

#[derive(Clone)]
pub struct Credential {
    pub id: String,
    pub session: Session,
}

impl Credential {
    pub fn call(&self, method: &str, path: &str) -> Call {
        self.session.call(method, &format!("/api/v1/proxy/{}{path}", self.id))
    }

    pub fn get(&self, path: &str) -> Call {
        self.call("GET", path)
    }

    pub async fn status(&self) -> Value {
        self.session.call("GET", &format!("/api/v1/credentials/{}/status", self.id)).await.json()
    }

    pub fn refresh(&self) -> Call {
        self.session.call("POST", &format!("/api/v1/credentials/{}/refresh", self.id))
    }

    /// Sends the head of a call exactly as given, which no HTTP client would.
    pub async fn raw(&self, method: &str, path: &str, headers: &str) -> Raw {
        let port = self.session.app.world.url.rsplit(':').next().unwrap().parse().unwrap();
        let mut socket = Raw(TcpStream::connect(("127.0.0.1", port)).await.unwrap());
        let (id, token) = (&self.id, &self.session.access_token);
        socket
            .send(&format!(
                "{method} /api/v1/proxy/{id}{path} HTTP/1.1\r\nHost: x\r\n\
                 Authorization: Bearer {token}\r\n{headers}\r\n"
            ))
            .await;
        socket
    }

    /// The same credential, after the app has renewed its own access token.
    pub async fn renewed(&self) -> Self {
        let tokens = self.session.app.refreshes(&self.session.refresh_token).await;
        Session {
            access_token: tokens.field("access_token"),
            refresh_token: tokens.field("refresh_token"),
            ..self.session.clone()
        }
        .using(&self.id)
    }
}
