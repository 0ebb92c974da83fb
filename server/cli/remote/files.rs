//! Reads an app's connector files: one for each type, as JSON with comments.

use std::path::{Path, PathBuf};

use jsonc_parser::ParseOptions;
use serde::Deserialize;

use crate::config::text::{self, FileError};
use crate::scopes::Scopes;

pub struct Declared {
    pub integration_type: String,
    pub scopes: Scopes,
    path: PathBuf,
    /// Where the type is named.
    line: Option<usize>,
}

/// A misspelt `scopes` would otherwise read as none, so other keys are refused.
#[derive(Deserialize)]
#[serde(deny_unknown_fields, expecting = r#"an object such as {"type": "gmail", "scopes": []}"#)]
struct File {
    #[serde(rename = "type")]
    kind: String,
    #[serde(default)]
    scopes: Scopes,
    #[serde(default, rename = "$schema")]
    _schema: serde::de::IgnoredAny,
}

/// Every file of the folder, or every fault in them. A folder that is not there is a fault, not an empty list.
pub fn read_all(folder: &Path) -> Result<Vec<Declared>, Vec<FileError>> {
    let (mut declared, mut faults) = (Vec::<Declared>::new(), Vec::new());
    for path in text::files_in(folder, &["jsonc", "json"]).map_err(|fault| vec![fault])? {
        match read(path) {
            Ok(own) => match declared.iter().find(|other| other.integration_type == own.integration_type) {
                Some(other) => faults.push(own.fault(format_args!(
                    "the type {} is also declared in {}",
                    own.integration_type,
                    other.path.display()
                ))),
                None => declared.push(own),
            },
            Err(fault) => faults.push(fault),
        }
    }
    if faults.is_empty() { Ok(declared) } else { Err(faults) }
}

fn read(path: PathBuf) -> Result<Declared, FileError> {
    let source = text::read(&path)?;
    let file: File = jsonc_parser::parse_to_serde_value(
        &source,
        &ParseOptions { allow_missing_commas: false, ..ParseOptions::default() },
    )
    .map_err(|error| explain(&path, &source, &error))?;
    let line = line_of(&source, &file.kind);
    Ok(Declared { integration_type: file.kind.trim().to_lowercase(), scopes: file.scopes, path, line })
}

fn explain(path: &Path, source: &str, error: &jsonc_parser::errors::ParseError) -> FileError {
    let cause = error.kind().to_string().replace("unit value", "nothing or null");
    // For an unknown key the parser points at the start of the object.
    let key = cause.strip_prefix("unknown field `").and_then(|rest| rest.split('`').next());
    let line = key.and_then(|key| line_of(source, key)).unwrap_or(error.line_display());
    FileError::new(path, Some(line), cause)
}

fn line_of(source: &str, word: &str) -> Option<usize> {
    source.find(&format!("\"{word}\"")).map(|offset| text::line_at(source, offset))
}

impl Declared {
    pub fn fault(&self, cause: impl ToString) -> FileError {
        FileError::new(&self.path, self.line, cause)
    }
}
