//! The demo's provider: just enough of an OAuth server and an API to be connected to. It is not one to copy.
//!
//! Its API takes any of its tokens for any call. So when a write is refused in the demo, that was Procura.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use actix_web::{HttpRequest, HttpResponse, web};
use serde::Deserialize;
use serde_json::json;

pub struct Notes(Mutex<Store>);

struct Store {
    notes: Vec<String>,
    /// Codes and tokens alike.
    issued: Vec<String>,
}

type State = web::Data<Notes>;
type Fields = HashMap<String, String>;

impl Notes {
    pub fn new() -> State {
        let notes =
            ["Renew the passport", "Oat milk, lemons, coffee", "Book the train for Friday"].map(str::to_owned).into();
        State::new(Self(Mutex::new(Store { notes, issued: Vec::new() })))
    }

    fn store(&self) -> MutexGuard<'_, Store> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn issue(&self, kind: &str) -> String {
        let secret = format!("{kind}-{}", crate::random_word());
        self.store().issued.push(secret.clone());
        secret
    }

    fn with_token(&self, request: &HttpRequest, answer: impl FnOnce(&mut Store) -> serde_json::Value) -> HttpResponse {
        let token =
            request.headers().get("authorization").and_then(|value| value.to_str().ok()?.strip_prefix("Bearer "));
        let mut store = self.store();
        if store.issued.iter().any(|own| Some(own.as_str()) == token) {
            HttpResponse::Ok().json(answer(&mut store))
        } else {
            HttpResponse::Unauthorized().finish()
        }
    }
}

pub fn routes(app: &mut web::ServiceConfig) {
    app.service(web::resource("/oauth/authorize").get(ask).post(decide))
        .service(web::resource("/oauth/token").post(token))
        .service(web::resource("/me").get(me))
        .service(web::resource("/notes").get(list).post(add));
}

async fn ask() -> HttpResponse {
    // As real providers do, this cuts the window off from whatever opened it.
    HttpResponse::Ok()
        .insert_header(("cross-origin-opener-policy", "same-origin"))
        .content_type("text/html")
        .body(include_str!("consent.html"))
}

#[derive(Deserialize)]
struct Request {
    redirect_uri: url::Url,
    state: String,
}

async fn decide(notes: State, request: web::Query<Request>, form: web::Form<Fields>) -> HttpResponse {
    let is_allowed = form.get("decision").is_some_and(|decision| decision == "allow");
    let (name, value) = if is_allowed { ("code", notes.issue("code")) } else { ("error", "access_denied".to_owned()) };
    let mut back = request.redirect_uri.clone();
    back.query_pairs_mut().append_pair(name, &value).append_pair("state", &request.state);
    HttpResponse::SeeOther().insert_header(("location", back.as_str())).finish()
}

async fn token(notes: State, form: web::Form<Fields>) -> HttpResponse {
    let proof = form.get("code").or(form.get("refresh_token"));
    if notes.store().issued.extract_if(.., |own| Some(&*own) == proof).count() == 0 {
        return HttpResponse::BadRequest().json(json!({ "error": "invalid_grant" }));
    }
    HttpResponse::Ok().json(
        json!({ "access_token": notes.issue("access"), "refresh_token": notes.issue("refresh"), "expires_in": 3600 }),
    )
}

async fn me(notes: State, request: HttpRequest) -> HttpResponse {
    notes.with_token(&request, |_| json!({ "id": "1", "email": "you@notes.example" }))
}

async fn list(notes: State, request: HttpRequest) -> HttpResponse {
    notes.with_token(&request, |store| {
        let all: Vec<_> = store.notes.iter().zip(1..).map(|(text, id)| json!({ "id": id, "text": text })).collect();
        json!({ "notes": all })
    })
}

#[derive(Deserialize)]
struct Note {
    text: String,
}

async fn add(notes: State, request: HttpRequest, note: web::Json<Note>) -> HttpResponse {
    notes.with_token(&request, |store| {
        store.notes.push(note.text.clone());
        json!({ "id": store.notes.len(), "text": note.text })
    })
}
