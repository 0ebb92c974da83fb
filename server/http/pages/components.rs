//! The small parts that templates are built from.

use askama::Template;
use askama::filters::HtmlSafe;

use super::Page;
use crate::clock::Timestamp;
use crate::config::with_query;

/// What a page may say after a redirect. The URL holds only the key, so nobody can make a page say anything else.
const NOTICES: [(&str, &str); 13] = [
    ("saved", "Saved."),
    ("created", "Created."),
    ("deleted", "Deleted."),
    ("connector-created", "The connector is ready. Try it under Connections."),
    ("enabled", "Connected again, with the tokens that were kept."),
    ("disconnected", "Disconnected. The tokens are kept, so you can switch it back on."),
    ("cleared", "Disconnected, and the tokens are deleted."),
    ("revoked", "Access revoked."),
    ("secured", "Saved. Your other devices are signed out."),
    ("signed-out", "That device is signed out."),
    ("mailed", "The email is on its way."),
    ("joined", "You can now sign in that way too."),
    ("resent", "The webhook is queued again."),
];

/// A labelled input. It shows what was typed into it, and its own error.
#[derive(Template)]
#[template(path = "parts/field.html")]
pub struct Field<'a> {
    name: String,
    label: String,
    value: &'a str,
    error: Option<&'a str>,
    kind: &'static str,
    hint: Option<String>,
    placeholder: String,
    autocomplete: &'static str,
    is_required: bool,
    is_first: bool,
}

impl Field<'_> {
    /// An input's type, or `lines` for a text area.
    pub fn kind(self, kind: &'static str) -> Self {
        Self { kind, value: if kind == "password" { "" } else { self.value }, ..self }
    }

    pub fn hint(self, hint: impl ToString) -> Self {
        Self { hint: Some(hint.to_string()), ..self }
    }

    pub fn placeholder(self, placeholder: impl ToString) -> Self {
        Self { placeholder: placeholder.to_string(), ..self }
    }

    pub fn autocomplete(self, autocomplete: &'static str) -> Self {
        Self { autocomplete, ..self }
    }

    pub fn required(self) -> Self {
        Self { is_required: true, ..self }
    }

    /// Takes the focus, unless another field has an error.
    pub fn first(self) -> Self {
        Self { is_first: true, ..self }
    }
}

/// A logo, or else an initial on a colour that follows from the name.
#[derive(Template)]
#[template(path = "parts/avatar.html")]
pub struct Avatar {
    url: Option<String>,
    initial: String,
    hue: usize,
}

/// A value with a button that copies it.
#[derive(Template)]
#[template(path = "parts/copy.html")]
pub struct Copyable {
    label: String,
    value: String,
}

#[derive(Template)]
#[template(ext = "html", source = r#"<time datetime="{{ at }}">{{ at.format("%b %-d, %Y, %H:%M UTC") }}</time>"#)]
pub struct Time {
    at: Timestamp,
}

#[derive(Template)]
#[template(ext = "html", source = r#"<input type="hidden" name="{{ name }}" value="{{ value }}">"#)]
pub struct Hidden {
    name: &'static str,
    value: String,
}

// Each of these escapes its own values.
impl HtmlSafe for Field<'_> {}
impl HtmlSafe for Avatar {}
impl HtmlSafe for Copyable {}
impl HtmlSafe for Time {}
impl HtmlSafe for Hidden {}

impl Page {
    pub fn field(&self, name: impl ToString, label: impl ToString) -> Field<'_> {
        let name = name.to_string();
        Field {
            value: self.form.text(&name),
            error: self.error_at(&name),
            name,
            label: label.to_string(),
            kind: "text",
            hint: None,
            placeholder: String::new(),
            autocomplete: "off",
            is_required: false,
            is_first: false,
        }
    }

    /// The error that belongs beside `field`.
    pub fn error_at(&self, field: &str) -> Option<&str> {
        let problem = self.problem.as_ref().filter(|problem| problem.field.as_deref() == Some(field))?;
        self.is_problem_at_field.set(true);
        Some(&problem.detail)
    }

    /// The error that no field shows.
    pub fn alert(&self) -> Option<&str> {
        self.problem.as_ref().filter(|_| !self.is_problem_at_field.get()).map(|problem| problem.detail.as_str())
    }

    pub fn has_problem(&self) -> bool {
        self.problem.is_some()
    }

    pub fn notice(&self) -> Option<&'static str> {
        NOTICES.iter().find(|(key, _)| self.query.get("notice") == Some(key)).map(|(_, text)| *text)
    }

    pub fn is_ticked(&self, name: &str, value: impl ToString) -> bool {
        let value = value.to_string();
        self.form.all(name).any(|own| own == value)
    }

    pub fn csrf(&self) -> Hidden {
        Hidden { name: "csrf_token", value: self.form_token.clone() }
    }

    /// Carries `next` on to the following step of a sign-in.
    pub fn keep_next(&self) -> Hidden {
        Hidden { name: "next", value: self.next().unwrap_or_default().to_owned() }
    }

    /// A link to another step of a sign-in.
    pub fn onward(&self, path: &str) -> String {
        with_query(&[self.base(), path].concat(), self.next().map(|next| ("next", next)))
    }

    /// This list's following page.
    pub fn link_after(&self, after: &str) -> String {
        let kept = self.query.pairs().filter(|(name, _)| !matches!(*name, "after" | "notice"));
        with_query(&[self.base(), &self.path].concat(), kept.chain([("after", after)]))
    }

    /// For `aria-current`: whether this page is `path`, or with a final `*` lies under it.
    pub fn is_at(&self, path: impl AsRef<str>) -> &'static str {
        let path = path.as_ref();
        if path.strip_suffix('*').map_or(self.path == path, |start| self.path.starts_with(start)) {
            "page"
        } else {
            "false"
        }
    }
}

pub fn avatar(name: &str, url: Option<&str>) -> Avatar {
    let initial = name.chars().find(|letter| letter.is_alphanumeric()).unwrap_or('?').to_uppercase().to_string();
    Avatar { url: url.map(str::to_owned), initial, hue: name.bytes().map(usize::from).sum::<usize>() % 8 }
}

pub fn copyable(label: impl ToString, value: impl ToString) -> Copyable {
    Copyable { label: label.to_string(), value: value.to_string() }
}

pub fn time(at: &Timestamp) -> Time {
    Time { at: *at }
}

/// As "1 call" or "12,345 calls".
pub fn count(number: impl ToString, noun: &str) -> String {
    let digits = number.to_string();
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    let plural = if digits == "1" || noun.is_empty() { "" } else { "s" };
    format!("{} {noun}{plural}", groups.join(",")).trim_end().to_owned()
}
