//! The OpenAPI document, made from the table of routes.

use actix_web::HttpResponse;
use actix_web::http::Method;
use serde_json::{Map, Value, json};
use utoipa::{IntoParams, ToSchema};

use super::problem::{Document, Result};
use super::router::{Audience, Route};
use super::{State, assets, table};
use crate::config::PublicUrl;
use crate::oauth::scope;

/// One route's entry, as its handler's types fill it in.
#[derive(Default)]
pub struct Operation {
    parameters: Vec<Value>,
    body: Option<Value>,
    security: Vec<Value>,
    responses: Map<String, Value>,
    schemas: Map<String, Value>,
}

impl Operation {
    pub fn needs_token(&mut self, scope: Option<&str>) {
        self.security = vec![json!({ "oauth": Vec::from_iter(scope) })];
    }

    pub fn needs_client(&mut self) {
        self.security = vec![json!({ "client": [] }), json!({})];
    }

    pub fn takes_query<T: IntoParams>(&mut self) {
        self.parameters.extend(T::into_params(|| None).iter().map(|parameter| json!(parameter)));
    }

    pub fn takes_body<T: ToSchema>(&mut self) {
        self.body =
            Some(json!({ "required": true, "content": { "application/json": { "schema": self.schema::<T>() } } }));
    }

    pub fn gives(&mut self, status: &str, description: &str) {
        self.responses.insert(status.to_owned(), json!({ "description": description }));
    }

    pub fn gives_json<T: ToSchema>(&mut self, status: &str) {
        let reply =
            json!({ "description": "Done.", "content": { "application/json": { "schema": self.schema::<T>() } } });
        self.responses.insert(status.to_owned(), reply);
    }

    fn schema<T: ToSchema>(&mut self) -> Value {
        let mut named = Vec::new();
        T::schemas(&mut named);
        self.schemas.extend(named.into_iter().map(|(name, schema)| (name, json!(schema))));
        json!(T::schema())
    }

    fn of(route: &Route) -> Self {
        let mut operation = Self { parameters: path_parameters(route.path), ..Self::default() };
        (route.describe)(&mut operation);
        let text = || json!({ "type": "string" });
        if route.method == Method::GET {
            operation
                .parameters
                .extend(route.parameters.iter().map(|name| json!({ "name": name, "in": "query", "schema": text() })));
        } else if !route.parameters.is_empty() {
            let fields: Map<_, _> = route.parameters.iter().map(|name| ((*name).to_owned(), text())).collect();
            let schema = json!({ "type": "object", "properties": fields });
            operation.body = Some(json!({ "content": { "application/x-www-form-urlencoded": { "schema": schema } } }));
        }
        let error = match route.audience {
            Audience::People => json!({ "text/html": {} }),
            Audience::Programs => {
                json!({ "application/problem+json": { "schema": { "$ref": "#/components/schemas/Problem" } } })
            }
            Audience::OAuthClients => {
                json!({ "application/json": { "schema": { "$ref": "#/components/schemas/OAuthError" } } })
            }
        };
        for class in ["4XX", "5XX"] {
            operation
                .responses
                .insert(class.to_owned(), json!({ "description": "Refused, or a fault.", "content": error }));
        }
        operation
    }
}

pub async fn serve(services: State) -> Result<HttpResponse> {
    Ok(assets::public(300).json(document(&services.cx.url)))
}

pub fn document(url: &PublicUrl) -> Value {
    let (mut paths, mut schemas) = (Map::new(), Map::new());
    paths.insert("/api/v1/proxy/{credential_id}/{path}".to_owned(), proxy());
    for route in table::all().iter().filter(|route| route.summary.is_some()) {
        let mut operation = Operation::of(route);
        schemas.append(&mut operation.schemas);
        let mut entry = Map::from_iter([
            ("summary".to_owned(), json!(route.summary)),
            ("tags".to_owned(), json!([tag(route.path, &operation)])),
            ("parameters".to_owned(), operation.parameters.into()),
            ("security".to_owned(), operation.security.into()),
            ("responses".to_owned(), operation.responses.into()),
        ]);
        entry.extend(operation.body.map(|body| ("requestBody".to_owned(), body)));
        if let Some(methods) = paths.entry(route.path).or_insert_with(|| json!({})).as_object_mut() {
            methods.insert(route.method.as_str().to_lowercase(), entry.into());
        }
    }
    schemas.insert("Problem".to_owned(), Operation::default().schema::<Document>());
    let text = json!({ "type": "string" });
    schemas.insert(
        "OAuthError".to_owned(),
        json!({ "type": "object", "required": ["error"], "properties": { "error": text, "error_description": text } }),
    );
    let scopes: Map<_, _> =
        scope::ALL.iter().map(|(name, _, description)| ((*name).to_owned(), (*description).into())).collect();
    let flow = json!({
        "authorizationUrl": url.join("/oauth/authorize"),
        "tokenUrl": url.join("/oauth/token"),
        "scopes": scopes,
    });
    json!({
        "openapi": "3.1.0",
        "info": {
            "title": "Procura",
            "version": env!("CARGO_PKG_VERSION"),
            "license": { "name": "MIT", "identifier": "MIT" },
        },
        "servers": [{ "url": url.as_str() }],
        "tags": TAGS.map(|name| json!({ "name": name })),
        "paths": paths,
        "components": {
            "schemas": schemas,
            "securitySchemes": {
                "oauth": { "type": "oauth2", "flows": { "authorizationCode": flow } },
                "client": { "type": "http", "scheme": "basic" },
            },
        },
    })
}

pub const TAGS: [&str; 9] = [
    "Sign-in",
    "Connect",
    "Proxy",
    "Connections",
    "Apps",
    "App connectors",
    "Connectors",
    "Users and audit",
    "Service",
];

fn tag(path: &str, operation: &Operation) -> &'static str {
    let [sign_in, connect, proxy, connections, apps, app_connectors, connectors, people, service] = TAGS;
    let starts = |starts: &[&str]| starts.iter().any(|start| path.starts_with(start));
    match operation.security.first().and_then(|security| security.pointer("/oauth/0")?.as_str()) {
        _ if starts(&["/oauth/", "/.well-known/"]) => sign_in,
        _ if starts(&["/integrations/"]) || path.ends_with("/callback") => connect,
        _ if starts(&["/api/v1/"]) => proxy,
        _ if path.contains("/external-auth/") => app_connectors,
        Some(scope::CONNECTIONS_MANAGE) => connections,
        Some(scope::APPS_READ | scope::APPS_WRITE) => apps,
        Some(scope::CONNECTORS_READ | scope::CONNECTORS_WRITE) => connectors,
        Some(scope::ADMIN) => people,
        _ => service,
    }
}

fn path_parameters(path: &str) -> Vec<Value> {
    let names = path.split('/').filter_map(|segment| segment.strip_prefix('{')?.strip_suffix('}'));
    let kind = |name: &str| if name == "id" { "integer" } else { "string" };
    names
        .map(|name| json!({ "name": name, "in": "path", "required": true, "schema": { "type": kind(name) } }))
        .collect()
}

fn proxy() -> Value {
    let call = json!({
        "summary": "Call a provider's API with a stored credential",
        "tags": ["Proxy"],
        "parameters": path_parameters("/{credential_id}/{path}"),
        "security": [{ "oauth": [scope::INTEGRATIONS_USE] }],
        "responses": {
            "default": { "description": "The provider's reply, or a problem document with the header Procura-Error." },
        },
    });
    ["get", "post", "put", "patch", "delete"].into_iter().map(|method| (method, call.clone())).collect()
}
