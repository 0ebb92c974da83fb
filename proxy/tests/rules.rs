//! The rules, against a model of the laxest server that might receive the path.

use http::{HeaderMap, Method};
use percent_encoding::percent_decode_str;
use procura_proxy::{Call, Policy, Reach, Refusal, Rules, ScopeRules};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

#[cfg(test)]
fn policy() -> Policy {
    let rules = |rules: &[&str]| Rules::parse(rules.iter().copied()).unwrap();
    let scope = |allow, except| ScopeRules { allow: rules(allow), except: rules(except), unrestricted: false };
    Policy {
        never: rules(&["/notes/admin/**", "/api/auth.revoke"]),
        batch: rules(&["POST /batch"]),
        method_overrides: vec!["X-HTTP-Method-Override".to_owned()],
        scopes: [
            ("read".to_owned(), scope(&["GET /notes/**", "POST /sheets/*:{get,search}"], &[])),
            ("write".to_owned(), scope(&["POST,DELETE /notes/*"], &["DELETE /notes/trash"])),
            ("all".to_owned(), ScopeRules { unrestricted: true, ..ScopeRules::default() }),
        ]
        .into(),
        ..Policy::default()
    }
}

#[cfg(test)]
fn judge(scope: &str, request: &str, headers: &[(&'static str, &'static str)]) -> Result<(), Option<Refusal>> {
    let (method, target) = request.split_once(' ').unwrap();
    let (path, query) = target.split_once('?').map_or((target, None), |(path, query)| (path, Some(query)));
    let headers: HeaderMap =
        headers.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect();
    let call = Call::new(method.parse::<Method>().unwrap(), path, query, headers).map_err(|_| None)?;
    policy().judge(call, &Reach { scopes: [scope.into()].into(), ..Reach::default() }).map(drop).map_err(Some)
}

/// Where a path leads on a server that decodes twice, takes `\` for `/`, drops `;params`, and resolves dots.
fn resolved(path: &str) -> Vec<String> {
    let decode = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let mut segments = Vec::new();
    for segment in decode(&decode(path)).to_lowercase().split(['/', '\\']) {
        match segment.split(';').next().unwrap_or_default() {
            "" | "." => {}
            ".." => drop(segments.pop()),
            name => segments.push(name.to_owned()),
        }
    }
    segments
}

fn paths() -> impl Strategy<Value = String> {
    let pieces = [
        "/",
        "/",
        "/",
        "//",
        "notes",
        "NOTES",
        "admin",
        "Admin",
        "%61dmin",
        "%2561dmin",
        "a",
        "..",
        ".",
        "%2e",
        "%2E%2e",
        "%252e",
        "%2f",
        "%252F",
        "%5c",
        "\\",
        ";x",
        "%3b",
        "%",
        "%20",
    ];
    (prop::bool::weighted(0.8), prop::collection::vec(prop::sample::select(pieces.to_vec()), 0..7))
        .prop_map(|(under_notes, pieces)| [if under_notes { "/notes/" } else { "/" }, &pieces.concat()].concat())
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 4000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn an_allowed_path_stays_within_its_rule_however_a_server_reads_it(path in paths()) {
        if judge("read", &format!("GET {path}"), &[]).is_ok() {
            let segments = resolved(&path);
            prop_assert_eq!(segments.first().map(String::as_str), Some("notes"));
            prop_assert_ne!(segments.get(1).map(String::as_str), Some("admin"));
        }
    }

    #[test]
    fn no_spelling_of_a_forbidden_path_passes_even_an_unrestricted_scope(path in paths()) {
        if resolved(&path).starts_with(&["notes".to_owned(), "admin".to_owned()]) {
            let verdict = judge("all", &format!("GET {path}"), &[]);
            prop_assert!(verdict.is_err());
        }
    }
}

#[test]
fn ordinary_odd_paths_pass() {
    for request in [
        "GET /notes",
        "GET /notes/",
        "HEAD /notes/1",
        "GET /notes/v1%2e2",
        "GET /notes/a%2Fb%3Ac",
        "GET /notes/a//b",
        "GET /notes/...",
        "POST /sheets/A1:B2:get",
    ] {
        assert_eq!(judge("read", request, &[]), Ok(()), "{request}");
    }
}

#[test]
fn a_forbidden_name_is_known_with_any_ending() {
    for ending in ["", "/", ".json", ".", "%20", ";v=1", "()", "%3Fx", "%23"] {
        assert_eq!(
            judge("all", &format!("GET /api/AUTH.revo%E2%84%AAe{ending}"), &[]),
            Err(Some(Refusal::Never)),
            "{ending}"
        );
    }
}

#[test]
fn an_exception_beats_the_wildcard_around_it() {
    assert_eq!(judge("write", "DELETE /notes/1", &[]), Ok(()));
    assert_eq!(judge("write", "DELETE /notes/Tra%73h", &[]), Err(Some(Refusal::NeedsScope(vec!["all".to_owned()]))));
}

#[test]
fn an_override_replaces_the_method_only_where_the_provider_is_sure_to_honour_it() {
    assert_eq!(judge("read", "POST /notes/1", &[("x-http-method-override", "GET")]), Ok(()));

    let might_be_ignored: [&[_]; 3] = [
        &[("x-method-override", "GET")],
        &[("x-http-method-override", "get")],
        &[("x-http-method-override", "GET"), ("connection", "x-http-method-override")],
    ];
    for headers in might_be_ignored {
        assert!(matches!(judge("read", "POST /notes/1", headers), Err(Some(Refusal::NeedsScope(_)))), "{headers:?}");
    }
    assert!(matches!(
        judge("read", "DELETE /notes/1", &[("x-http-method-override", "GET")]),
        Err(Some(Refusal::NeedsScope(_)))
    ));
}

#[test]
fn a_read_cannot_name_a_write() {
    for query in
        ["_method=DELETE", "a=1;_METHOD=delete", "%5FHttpMethod=DELETE", "$httpMethod=DELETE", ".method=DELETE"]
    {
        assert!(
            matches!(judge("read", &format!("GET /notes/1?{query}"), &[]), Err(Some(Refusal::NeedsScope(_)))),
            "{query}"
        );
    }
    assert!(matches!(
        judge("read", "GET /notes/1", &[("x_http_method_override", "DELETE")]),
        Err(Some(Refusal::NeedsScope(_)))
    ));
}

#[test]
fn a_second_credential_is_refused_in_any_spelling() {
    for query in [
        "access_token=x",
        "ACCESS_TOKEN=x",
        "access%5Ftoken=x",
        "a=1;access_token=x",
        "access.token=x",
        "access_token[]=x",
    ] {
        assert_eq!(
            judge("read", &format!("GET /notes?{query}"), &[]),
            Err(Some(Refusal::SecondCredential("access_token".to_owned()))),
            "{query}"
        );
    }
}

#[test]
fn a_batch_is_not_opened_by_an_unrestricted_scope() {
    assert_eq!(judge("all", "POST /Batch/", &[]), Err(Some(Refusal::Batch)));
}
