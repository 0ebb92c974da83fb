//! The rule language of provider files: `GET,POST /notes/{mine,shared}/**`.

use std::borrow::Cow;

use http::Method;
use serde::Deserialize;

use crate::path::{Path, stem};

const MAX_ALTERNATIVES: usize = 4096;

/// A rule that cannot be read.
#[derive(Debug, thiserror::Error)]
#[error("the rule {rule:?} {cause}")]
pub struct BadRule {
    rule: String,
    cause: &'static str,
}

/// A list of rules. It matches when any of them does.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(transparent)]
pub struct Rules(Vec<Rule>);

impl Rules {
    pub fn parse<'a>(rules: impl IntoIterator<Item = &'a str>) -> Result<Self, BadRule> {
        rules.into_iter().map(|rule| Rule::try_from(rule.to_owned())).collect::<Result<_, _>>().map(Self)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether a rule matches the standard reading of the path: the test for allowing.
    pub(crate) fn certainly_match(&self, method: &Method, path: &Path, case: Case) -> bool {
        self.patterns(method).any(|pattern| pattern.matches(&path.segments, |glob, text| glob.matches(text, case)))
    }

    /// Whether a rule matches any reading of the path: the test for forbidding.
    pub(crate) fn might_match(&self, method: &Method, path: &Path) -> bool {
        let laxly =
            |glob: &Glob, text: &str| glob.matches(text, Case::Ignored) || glob.matches(stem(text), Case::Ignored);
        self.patterns(method).any(|pattern| path.readings().any(|reading| pattern.matches(reading, laxly)))
    }

    fn patterns(&self, method: &Method) -> impl Iterator<Item = &Pattern> {
        self.0.iter().filter(move |rule| rule.covers(method)).flat_map(|rule| &rule.patterns)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Case {
    Exact,
    Ignored,
}

#[derive(Debug, Clone, Deserialize)]
#[serde(try_from = "String")]
struct Rule {
    /// Empty means any.
    methods: Vec<Method>,
    patterns: Vec<Pattern>,
}

impl Rule {
    fn covers(&self, method: &Method) -> bool {
        self.methods.is_empty()
            || self.methods.iter().any(|own| own == method || (own == Method::GET && method == Method::HEAD))
    }

    fn parse(rule: &str) -> Result<Self, &'static str> {
        let (methods, path) = match rule.trim().rsplit_once(' ') {
            Some((methods, path)) => (methods.split(',').map(parse_method).collect::<Result<_, _>>()?, path),
            None => (Vec::new(), rule.trim()),
        };
        let patterns = alternatives(path)?.iter().map(|path| Pattern::parse(path)).collect::<Result<_, _>>()?;
        Ok(Self { methods, patterns })
    }
}

impl TryFrom<String> for Rule {
    type Error = BadRule;

    fn try_from(rule: String) -> Result<Self, BadRule> {
        Self::parse(&rule).map_err(|cause| BadRule { rule, cause })
    }
}

fn parse_method(name: &str) -> Result<Method, &'static str> {
    let name = Some(name.trim()).filter(|name| name.bytes().all(|byte| byte.is_ascii_uppercase()));
    name.and_then(|name| name.parse().ok()).ok_or("must be methods in capitals, a space, and a path")
}

/// Spells out every `{a,b}`.
fn alternatives(path: &str) -> Result<Vec<String>, &'static str> {
    let Some((before, rest)) = path.split_once('{') else {
        return if path.contains('}') { Err("has a } with no {") } else { Ok(vec![path.to_owned()]) };
    };
    let (choices, after) = rest.split_once('}').ok_or("has a { with no }")?;
    let endings = alternatives(after)?;
    if endings.len() * choices.split(',').count() > MAX_ALTERNATIVES {
        return Err("has too many alternatives");
    }
    Ok(choices.split(',').flat_map(|choice| endings.iter().map(move |end| format!("{before}{choice}{end}"))).collect())
}

#[derive(Debug, Clone)]
struct Pattern(Vec<Step>);

#[derive(Debug, Clone)]
enum Step {
    AnySegments,
    One(Glob),
}

impl Pattern {
    fn parse(path: &str) -> Result<Self, &'static str> {
        let path = path.strip_prefix('/').ok_or("needs a path that starts with a slash")?;
        if path.contains('?') {
            return Err("has a query, which rules never see");
        }
        let step = |segment: &str| match segment {
            "**" => Ok(Step::AnySegments),
            _ if segment.contains("**") => Err("has ** inside a segment"),
            _ => Ok(Step::One(Glob(segment.as_bytes().into()))),
        };
        path.split('/').filter(|segment| !segment.is_empty()).map(step).collect::<Result<_, _>>().map(Self)
    }

    fn matches(&self, segments: &[Cow<'_, str>], same: impl Fn(&Glob, &str) -> bool) -> bool {
        let is_wild = |step: &Step| matches!(step, Step::AnySegments);
        wildcard_match(&self.0, segments, is_wild, |step, text| matches!(step, Step::One(glob) if same(glob, text)))
    }
}

/// One segment of a pattern, in which `*` is any text.
#[derive(Debug, Clone)]
struct Glob(Box<[u8]>);

impl Glob {
    fn matches(&self, text: &str, case: Case) -> bool {
        let same = |own: &u8, other: &u8| own == other || (case == Case::Ignored && own.eq_ignore_ascii_case(other));
        !text.is_empty() && wildcard_match(&self.0, text.as_bytes(), |byte| *byte == b'*', same)
    }
}

/// Backs up only to the latest wildcard, so no input takes longer than pattern length times input length.
fn wildcard_match<P, T>(
    pattern: &[P],
    input: &[T],
    is_wild: impl Fn(&P) -> bool,
    same: impl Fn(&P, &T) -> bool,
) -> bool {
    let (mut step, mut at, mut retry) = (0, 0, None);
    while let Some(item) = input.get(at) {
        match (pattern.get(step), retry) {
            (Some(wild), _) if is_wild(wild) => {
                step += 1;
                retry = Some((step, at + 1));
            }
            (Some(own), _) if same(own, item) => (step, at) = (step + 1, at + 1),
            (_, Some((after_wild, next))) => {
                (step, at) = (after_wild, next);
                retry = Some((after_wild, next + 1));
            }
            (_, None) => return false,
        }
    }
    pattern.iter().skip(step).all(is_wild)
}
