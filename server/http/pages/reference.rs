//! The API reference: the OpenAPI document, laid out for reading.

use actix_web::HttpResponse;
use askama::Template;
use serde_json::Value;

use super::components as ui;
use super::page::Page;
use crate::http::openapi::{self, TAGS};
use crate::http::problem::Result;

/// How deep nested objects are spelt out.
const DEPTH: usize = 2;

#[derive(Template)]
#[template(path = "reference.html")]
struct Reference<'a> {
    page: &'a Page,
    sections: Vec<(&'static str, Vec<Entry>)>,
}

struct Entry {
    method: String,
    path: String,
    summary: String,
    scope: Option<String>,
    /// By heading.
    tables: Vec<(&'static str, Vec<Row>)>,
}

struct Row {
    name: String,
    kind: String,
    description: String,
}

pub async fn show(page: Page) -> Result<HttpResponse> {
    let document = Document(openapi::document(&page.services.cx.url));
    let operations: Vec<_> = members(document.0.get("paths"))
        .flat_map(|(path, methods)| members(Some(methods)).map(move |(method, own)| (path, method, own)))
        .collect();
    let section = |tag| {
        let own = operations.iter().filter(|(.., operation)| text(operation, "/tags/0") == tag);
        (tag, own.map(|(path, method, operation)| document.entry(path, method, operation)).collect())
    };
    page.render(&Reference { page: &page, sections: TAGS.into_iter().map(section).collect() })
}

struct Document(Value);

impl Document {
    fn entry(&self, path: &str, method: &str, operation: &Value) -> Entry {
        let fields = |content: Option<&Value>| {
            members(content)
                .filter_map(|(_, media)| media.get("schema"))
                .flat_map(|schema| self.rows("", schema, DEPTH))
                .collect()
        };
        let in_query = items(operation.get("parameters")).filter(|parameter| text(parameter, "/in") == "query");
        let parameter = |own: &Value| Row {
            name: text(own, "/name").to_owned(),
            kind: own.get("schema").map(|schema| self.kind(schema)).unwrap_or_default(),
            description: text(own, "/description").to_owned(),
        };
        let reply = operation.pointer("/responses/200/content").or_else(|| operation.pointer("/responses/201/content"));
        let tables: [(_, Vec<_>); 3] = [
            ("Query", in_query.map(parameter).collect()),
            ("Body", fields(operation.pointer("/requestBody/content"))),
            ("Reply", fields(reply)),
        ];
        Entry {
            method: method.to_uppercase(),
            path: path.to_owned(),
            summary: text(operation, "/summary").to_owned(),
            scope: operation
                .pointer("/security/0/oauth")
                .map(|scopes| Some(text(scopes, "/0")).filter(|scope| !scope.is_empty()).unwrap_or("any").to_owned()),
            tables: tables.into_iter().filter(|(_, rows)| !rows.is_empty()).collect(),
        }
    }

    /// The schema itself, behind a reference or an "or null".
    fn resolve<'a>(&'a self, schema: &'a Value) -> &'a Value {
        let referred = text(schema, "/$ref").strip_prefix('#').and_then(|pointer| self.0.pointer(pointer));
        referred
            .or_else(|| items(schema.get("oneOf")).find(|choice| text(choice, "/type") != "null"))
            .map_or(schema, |inner| self.resolve(inner))
    }

    fn rows(&self, prefix: &str, schema: &Value, depth: usize) -> Vec<Row> {
        let schema = self.resolve(schema);
        if let Some(item) = schema.get("items") {
            return self.rows(&format!("{}[].", prefix.trim_end_matches('.')), item, depth);
        }
        let mut rows: Vec<_> = items(schema.get("allOf")).flat_map(|part| self.rows(prefix, part, depth)).collect();
        for (name, field) in members(schema.get("properties")) {
            let description = ["/description", "/oneOf/0/description", "/oneOf/1/description"]
                .map(|at| text(field, at))
                .concat()
                .replace('`', "");
            rows.push(Row { name: [prefix, name].concat(), kind: self.kind(field), description });
            rows.extend(
                depth
                    .checked_sub(1)
                    .map(|depth| self.rows(&format!("{prefix}{name}."), field, depth))
                    .unwrap_or_default(),
            );
        }
        rows
    }

    fn kind(&self, schema: &Value) -> String {
        let schema = self.resolve(schema);
        match (schema.get("items"), schema.get("enum")) {
            (Some(item), _) => format!("list of {}", self.kind(item)),
            (_, Some(choices)) => items(Some(choices)).filter_map(Value::as_str).collect::<Vec<_>>().join(" | "),
            _ => [text(schema, "/format"), text(schema, "/type"), text(schema, "/type/0"), "object"]
                .into_iter()
                .find(|kind| !kind.is_empty())
                .unwrap_or_default()
                .to_owned(),
        }
    }
}

fn members(object: Option<&Value>) -> impl Iterator<Item = (&String, &Value)> {
    object.and_then(Value::as_object).into_iter().flatten()
}

fn items(list: Option<&Value>) -> impl Iterator<Item = &Value> {
    list.and_then(Value::as_array).into_iter().flatten()
}

fn text<'a>(value: &'a Value, pointer: &str) -> &'a str {
    value.pointer(pointer).and_then(Value::as_str).unwrap_or_default()
}
