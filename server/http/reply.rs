//! What handlers give.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use actix_web::http::header::LOCATION;
use serde::Serialize;
use utoipa::ToSchema;

use super::openapi::Operation;

pub trait Reply {
    fn into_response(self) -> HttpResponse;

    /// Adds what it gives to the API reference.
    fn describe(operation: &mut Operation);
}

impl Reply for HttpResponse {
    fn into_response(self) -> HttpResponse {
        self
    }

    fn describe(operation: &mut Operation) {
        operation.gives("default", "As the summary says.");
    }
}

pub struct Json<T>(pub T);

impl<T: Serialize + ToSchema> Reply for Json<T> {
    fn into_response(self) -> HttpResponse {
        HttpResponse::Ok().json(self.0)
    }

    fn describe(operation: &mut Operation) {
        operation.gives_json::<T>("200");
    }
}

pub struct Created<T>(pub T);

impl<T: Serialize + ToSchema> Reply for Created<T> {
    fn into_response(self) -> HttpResponse {
        HttpResponse::Created().json(self.0)
    }

    fn describe(operation: &mut Operation) {
        operation.gives_json::<T>("201");
    }
}

impl Reply for () {
    fn into_response(self) -> HttpResponse {
        HttpResponse::NoContent().finish()
    }

    fn describe(operation: &mut Operation) {
        operation.gives("204", "Done.");
    }
}

/// Always 303, so that a form's fields are never sent on (RFC 9700 §4.12).
pub fn redirect(url: impl AsRef<str>) -> HttpResponse {
    HttpResponse::SeeOther().insert_header((LOCATION, url.as_ref())).finish()
}

/// Gives a page another status. A redirect stays one.
pub fn with_status(mut response: HttpResponse, status: StatusCode) -> HttpResponse {
    if response.status().is_success() {
        *response.status_mut() = status;
    }
    response
}
