//! A request path, and the ways in which a provider might read it.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;

/// The longest path and query, together, that the proxy takes.
pub const MAX_TARGET_BYTES: usize = 16 * 1024;

const MAX_DECODINGS: usize = 4;

/// Why a path is refused before any rule sees it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum BadPath {
    #[error("the path must start with a slash")]
    NotAbsolute,
    #[error("the path and query are longer than {MAX_TARGET_BYTES} bytes")]
    TooLong,
    #[error("the path has a segment that means . or ..")]
    DotSegment,
    #[error("the path has an encoding that servers read in different ways")]
    Ambiguous,
}

/// A path that no server could resolve to somewhere else.
#[derive(Debug)]
pub(crate) struct Path<'a> {
    pub raw: &'a str,
    /// The standard reading, which rules that allow must match: split at slashes, then decoded once.
    pub segments: Vec<Cow<'a, str>>,
    /// Laxer readings, where they differ from the standard one. Rules that forbid are tried on these too.
    other_readings: Vec<Vec<Cow<'a, str>>>,
}

impl<'a> Path<'a> {
    pub fn parse(raw: &'a str) -> Result<Self, BadPath> {
        let inner = raw.strip_prefix('/').ok_or(BadPath::NotAbsolute)?;
        if inner.bytes().any(|byte| !byte.is_ascii_graphic() || matches!(byte, b'?' | b'#')) {
            return Err(BadPath::Ambiguous);
        }
        let is_plain = !raw.bytes().any(|byte| matches!(byte, b'%' | b'\\' | b';'))
            && !raw.as_bytes().array_windows().any(|pair| pair == b"//");
        let segments = match inner.strip_suffix('/').unwrap_or(inner) {
            "" => Vec::new(),
            inner if is_plain => inner.split(['/']).map(Cow::Borrowed).collect(),
            inner => inner.split('/').map(decode_once).collect::<Result<_, _>>()?,
        };
        let other_readings = if is_plain { Vec::new() } else { lax_readings(&segments)? };
        let path = Self { raw, segments, other_readings };
        if path.readings().flatten().any(|segment| is_dot_segment(segment)) {
            return Err(BadPath::DotSegment);
        }
        Ok(path)
    }

    pub fn readings(&self) -> impl Iterator<Item = &[Cow<'a, str>]> {
        std::iter::once(&self.segments).chain(&self.other_readings).map(Vec::as_slice)
    }
}

/// A segment without the endings that some servers drop: `;params`, `(arguments)`, `.json`, dots and spaces.
pub(crate) fn stem(segment: &str) -> &str {
    let bare = segment.split([';', '?', '#', '(']).next().unwrap_or(segment).trim_start();
    let bare = bare.trim_end_matches(|c: char| c == '.' || c.is_whitespace());
    match bare.rsplit_once('.') {
        Some((name, format)) if ["json", "xml"].iter().any(|known| format.eq_ignore_ascii_case(known)) => name,
        _ => bare,
    }
}

fn decode_once(segment: &str) -> Result<Cow<'_, str>, BadPath> {
    percent_decode_str(segment).decode_utf8().map_err(|_| BadPath::Ambiguous)
}

/// Decodes as a chain of careless servers would, and folds the letters that fold onto ASCII ones.
fn decode_fully(segment: &str) -> Result<String, BadPath> {
    let mut text = segment.to_owned();
    for _ in 0..MAX_DECODINGS {
        let decoded = percent_decode_str(&text).decode_utf8_lossy();
        if decoded == text {
            let folded = text.to_uppercase().to_lowercase();
            return if folded.contains('\0') || folded.contains("%u00") { Err(BadPath::Ambiguous) } else { Ok(folded) };
        }
        text = decoded.into_owned();
    }
    Err(BadPath::Ambiguous)
}

/// With slashes merged: escaped slashes as text, as separators, and with the path ending at an escaped `?` or `#`.
fn lax_readings<'a>(segments: &[Cow<'_, str>]) -> Result<Vec<Vec<Cow<'a, str>>>, BadPath> {
    fn merged<'a, 'b>(segments: impl Iterator<Item = &'b str>) -> Vec<Cow<'a, str>> {
        let is_empty = |segment: &&str| segment.is_empty() || segment.starts_with(';');
        segments.filter(|segment| !is_empty(segment)).map(|segment| Cow::Owned(segment.to_owned())).collect()
    }
    let decoded = segments.iter().map(|segment| decode_fully(segment)).collect::<Result<Vec<_>, _>>()?;
    let whole = decoded.join("/");
    let before_query = whole.split(['?', '#']).next().unwrap_or(&whole);
    Ok(vec![
        merged(decoded.iter().map(String::as_str)),
        merged(whole.split(['/', '\\'])),
        merged(before_query.split(['/', '\\'])),
    ])
}

fn is_dot_segment(segment: &str) -> bool {
    segment.contains('.') && matches!(segment.split(';').next().map(str::trim), Some("." | ".."))
}
