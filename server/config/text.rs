//! Reads the text files that people write, however their editor saved them.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

pub const MAX_FILE_BYTES: u64 = 1024 * 1024;

/// A fault in a file, as `path:line: cause`.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{path}{}: {cause}", .line.map(|line| format!(":{line}")).unwrap_or_default())]
pub struct FileError {
    pub path: String,
    pub line: Option<usize>,
    pub cause: String,
}

impl FileError {
    pub fn new(path: &Path, line: Option<usize>, cause: impl ToString) -> Self {
        Self { path: path.display().to_string(), line, cause: cause.to_string() }
    }
}

pub fn read(path: &Path) -> Result<String, FileError> {
    let file = File::open(path).map_err(|error| FileError::new(path, None, error))?;
    read_from(file).map_err(|(line, cause)| FileError::new(path, line, cause))
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and makes every line end in `\n`.
pub fn read_from(source: impl Read) -> Result<String, (Option<usize>, String)> {
    let mut bytes = Vec::new();
    source.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes).map_err(|error| (None, error.to_string()))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err((None, format!("it is larger than {MAX_FILE_BYTES} bytes")));
    }
    let unmarked: &'static Encoding = match bytes.as_slice() {
        [1..=127, 0, ..] => UTF_16LE,
        [0, 1..=127, ..] => UTF_16BE,
        _ => UTF_8,
    };
    let (text, _, is_malformed) = unmarked.decode(&bytes);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if is_malformed || text.contains('\0') {
        let line = text.find([char::REPLACEMENT_CHARACTER, '\0']).map(|offset| line_at(&text, offset));
        return Err((line, "it is neither UTF-8 nor UTF-16; save it as UTF-8".to_owned()));
    }
    Ok(text)
}

pub fn line_at(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|byte| *byte == b'\n').count()
}

/// The line of the value at `path` in a TOML document, or of its nearest ancestor that is there.
pub fn toml_line(text: &str, path: &[&str]) -> Option<usize> {
    let root = toml::de::DeTable::parse(text).ok()?;
    let (first, rest) = path.split_first()?;
    let mut value = root.get_ref().get(*first)?;
    for step in rest {
        let child = step.parse::<usize>().ok().and_then(|index| value.get_ref().get(index));
        let Some(child) = child.or_else(|| value.get_ref().get(*step)) else { break };
        value = child;
    }
    Some(line_at(text, value.span().start))
}

/// The files in a folder that have one of these extensions, in order. Hidden files, which editors leave, do not count.
pub fn files_in(folder: &Path, extensions: &[&str]) -> Result<Vec<PathBuf>, FileError> {
    let paths = std::fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = paths.map_err(|error| FileError::new(folder, None, error))?;
    paths.retain(|path| {
        let is_hidden = path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        !is_hidden
            && path.extension().is_some_and(|own| extensions.iter().any(|wanted| own.eq_ignore_ascii_case(wanted)))
    });
    paths.sort();
    Ok(paths)
}
