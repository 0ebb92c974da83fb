//! Acme: a provider that agrees to everything, has single-use refresh tokens, and misbehaves when told to.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard};

use actix_web::http::header::HeaderMap;
use actix_web::{App, HttpRequest, HttpResponse, HttpServer, web};
use bytes::Bytes;
use serde_json::{Value, json};
use tokio_util::sync::{CancellationToken, DropGuard};

use super::unique;

pub struct Provider {
    pub url: String,
    state: Arc<Mutex<State>>,
}

#[derive(Default)]
pub struct State {
    /// Who signs in at Acme next.
    pub account: u32,
    /// What the next consent grants, whatever it was asked for.
    pub grants: Option<&'static str>,
    /// Laid over every token reply.
    pub token_fields: Value,
    /// Answers to refreshes, and to API calls, that take the place of the usual ones.
    pub refresh_replies: VecDeque<Canned>,
    pub api_replies: VecDeque<Canned>,
    /// The scopes of each consent, as they were asked for.
    pub consents: Vec<String>,
    pub refreshes: usize,
    pub revocations: usize,
    pub calls: Vec<Seen>,
    pub access_tokens: Vec<String>,
    /// Codes and refresh tokens that have not been used, with their scopes.
    pub unspent: HashMap<String, String>,
    gate: Option<CancellationToken>,
}

#[derive(Clone)]
pub struct Seen {
    pub method: String,
    pub target: String,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Seen {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }
}

#[derive(Clone)]
pub struct Canned {
    status: u16,
    headers: Vec<(&'static str, String)>,
    body: Vec<u8>,
}

impl Canned {
    pub fn new(status: u16, body: impl Into<Vec<u8>>) -> Self {
        Self { status, headers: Vec::new(), body: body.into() }
    }

    pub fn json(status: u16, body: Value) -> Self {
        Self::new(status, body.to_string()).header("content-type", "application/json")
    }

    pub fn header(mut self, name: &'static str, value: &str) -> Self {
        self.headers.push((name, value.to_owned()));
        self
    }
}

impl Provider {
    pub fn start() -> Self {
        let (state, listener) = (Arc::<Mutex<State>>::default(), std::net::TcpListener::bind("127.0.0.1:0").unwrap());
        let (url, shared) = (format!("http://{}", listener.local_addr().unwrap()), web::Data::from(Arc::clone(&state)));
        let app = move || {
            App::new()
                .app_data(shared.clone())
                .app_data(web::PayloadConfig::new(1 << 24))
                .default_service(web::to(serve))
        };
        actix_web::rt::spawn(HttpServer::new(app).workers(1).disable_signals().listen(listener).unwrap().run());
        Self { url, state }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub fn answers(&self, reply: Canned) {
        self.state().api_replies.push_back(reply);
    }

    pub fn answers_refresh(&self, reply: Canned) {
        self.state().refresh_replies.push_back(reply);
    }

    /// The next refresh is made, but its reply waits until the guard is dropped.
    pub fn holds_next_refresh(&self) -> DropGuard {
        self.state().gate.insert(CancellationToken::new()).clone().drop_guard()
    }

    pub fn refreshes(&self) -> usize {
        self.state().refreshes
    }

    pub fn api_calls(&self) -> usize {
        self.state().calls.len()
    }

    pub fn last_call(&self) -> Seen {
        self.state().calls.last().unwrap().clone()
    }

    pub fn access_token(&self) -> String {
        self.state().access_tokens.last().unwrap().clone()
    }
}

async fn serve(state: web::Data<Mutex<State>>, request: HttpRequest, body: Bytes) -> HttpResponse {
    let (reply, gate) = state.lock().unwrap().answer(&request, body);
    if let Some(gate) = gate {
        gate.cancelled().await;
    }
    let mut response = HttpResponse::build(reply.status.try_into().unwrap());
    for header in reply.headers {
        response.append_header(header);
    }
    response.body(reply.body)
}

impl State {
    fn answer(&mut self, request: &HttpRequest, body: Bytes) -> (Canned, Option<CancellationToken>) {
        let fields = |text: &[u8]| url::form_urlencoded::parse(text).into_owned().collect::<HashMap<_, _>>();
        let form = fields(&body);
        let reply = match request.path() {
            "/oauth/authorize" => self.consent(&fields(request.query_string().as_bytes())),
            "/oauth/token" if form.contains_key("code") => self.issue(&form["code"]),
            "/oauth/token" => {
                self.refreshes += 1;
                return (
                    self.refresh_replies.pop_front().unwrap_or_else(|| self.issue(&form["refresh_token"])),
                    self.gate.take(),
                );
            }
            "/oauth/revoke" => {
                self.revocations += 1;
                Canned::new(200, "")
            }
            path => {
                if path != "/me" {
                    self.calls.push(Seen {
                        method: request.method().to_string(),
                        target: request.uri().to_string(),
                        headers: request.headers().clone(),
                        body,
                    });
                }
                self.api(request)
            }
        };
        (reply, None)
    }

    fn consent(&mut self, query: &HashMap<String, String>) -> Canned {
        let code = unique("code-");
        let asked = query.get("scope").cloned().unwrap_or_default();
        self.consents.push(asked.clone());
        self.unspent.insert(code.clone(), self.grants.take().map_or(asked, str::to_owned));
        Canned::new(302, "")
            .header("location", &format!("{}?code={code}&state={}", query["redirect_uri"], query["state"]))
    }

    fn issue(&mut self, proof: &str) -> Canned {
        let Some(scope) = self.unspent.remove(proof) else {
            return Canned::json(400, json!({ "error": "invalid_grant" }));
        };
        let (access, refresh) = (unique("acme-access-"), unique("acme-refresh-"));
        let mut reply = json!({ "access_token": access, "refresh_token": refresh, "expires_in": 3600, "scope": scope });
        reply.as_object_mut().unwrap().extend(self.token_fields.as_object().cloned().unwrap_or_default());
        self.access_tokens.push(access);
        self.unspent.insert(refresh, scope);
        Canned::json(200, reply)
    }

    fn api(&mut self, request: &HttpRequest) -> Canned {
        let sent = request.headers().get("authorization").map_or("", |value| value.to_str().unwrap());
        if !self.access_tokens.iter().any(|token| sent == format!("Bearer {token}")) {
            Canned::json(401, json!({ "error": "unknown_token" }))
        } else if request.path() == "/me" {
            Canned::json(200, json!({ "id": self.account, "email": format!("account-{}@acme.example", self.account) }))
        } else {
            self.api_replies.pop_front().unwrap_or_else(|| Canned::json(200, json!({ "ok": true })))
        }
    }
}
