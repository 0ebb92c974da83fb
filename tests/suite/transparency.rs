//! Bytes arrive as they were sent, and nothing crosses that should not.

use std::time::Duration;

use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::world::{Canned, Credential, Raw, World};

const UNMASKED: &str = "mask_responses = false";

/// The caller's socket and the provider's, with the head of the request as the provider got it.
async fn raw_call(world: &World, credential: &Credential, method: &str, headers: &str) -> (Raw, Raw, String) {
    let caller = credential.raw(method, "/raw/thing", headers).await;
    let mut provider = Raw(world.raw.accept().await.unwrap().0);
    let head = provider.read_head().await;
    (caller, provider, head)
}

#[actix_web::test]
async fn every_status_type_and_encoding_passes_unchanged() {
    let world = World::with(&[], UNMASKED).await;
    let credential = world.connected("notes.read").await;
    let bodies: [(_, &[u8], _); 3] = [
        ("application/json", br#"{"id":9007199254740993}"#, "identity"),
        ("image/png", b"\x00\xff\xfe", "identity"),
        ("text/plain", b"\x1f\x8b not really", "gzip"),
    ];

    for status in [200, 206, 404, 418, 429, 500] {
        for (kind, body, encoding) in bodies {
            world.provider.answers(
                Canned::new(status, body)
                    .header("content-type", kind)
                    .header("content-encoding", encoding)
                    .header("retry-after", "7"),
            );

            let reply = credential.get("/notes").header("accept-encoding", "gzip").header("range", "bytes=0-9").await;

            assert_eq!((reply.verdict(), reply.body.as_ref()), ((status, ""), body));
            assert_eq!(
                ["content-type", "content-encoding", "content-length", "retry-after"].map(|name| reply.header(name)),
                [kind, encoding, &body.len().to_string(), "7"]
            );
            assert_eq!(world.provider.last_call().header("range"), Some("bytes=0-9"));
        }
    }
}

#[actix_web::test]
async fn every_method_body_path_and_query_passes_unchanged() {
    let world = World::with(&[], UNMASKED).await;
    let credential = world.connected("notes.write").await;
    let (target, body) = ("/notes/a%2Fb%3Ac//d:e?q=%7e+x&&y", b"--b\r\n\r\n\x00\xff\r\n--b--".as_slice());

    for method in ["GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "PROPFIND"] {
        assert_eq!(
            credential
                .call(method, target)
                .header("content-type", "multipart/form-data; boundary=b")
                .body(body)
                .await
                .status,
            200
        );

        let seen = world.provider.last_call();
        assert_eq!((seen.method.as_str(), seen.target.as_str(), seen.body.as_ref()), (method, target, body));
        assert_eq!(seen.header("content-type"), Some("multipart/form-data; boundary=b"));
    }
}

#[actix_web::test]
async fn replies_with_no_body_stay_so() {
    let world = World::start().await;
    let credential = world.connected("notes.read").await;

    for (method, status, length) in [("HEAD", 200, "5"), ("GET", 204, ""), ("GET", 304, "")] {
        world.provider.answers(Canned::new(status, if length.is_empty() { "" } else { "hello" }));
        let reply = credential.call(method, "/notes").await;
        assert_eq!((reply.status, reply.header("content-length"), reply.body.len()), (status, length, 0));
    }
}

#[actix_web::test]
async fn the_callers_token_cookies_and_address_stay_behind() {
    let world = World::start().await;
    let credential = world.connected("notes.write").await;
    let private = format!(
        "Cookie: a=1\r\nX-Forwarded-For: 192.0.2.1\r\nForwarded: for=192.0.2.1\r\nConnection: x-hop\r\n\
         X-Hop: 1\r\nTE: trailers\r\nX-Copy: {}\r\n",
        credential.session.access_token
    );

    let (_, _, head) =
        raw_call(&world, &credential, "GET", &format!("{private}x-kept: 1\r\nuser-agent: mine\r\n")).await;

    let mut lines: Vec<_> =
        head.lines().skip(1).filter(|line| !line.is_empty() && !line.starts_with("Host:")).collect();
    lines.sort_unstable();
    let injected = format!("Authorization: Bearer {}", world.provider.access_token());
    assert_eq!(lines, ["Accept-Encoding: identity", "Acme-Version: 2", &injected, "User-Agent: mine", "X-Kept: 1"]);
}

#[actix_web::test]
async fn a_header_that_the_provider_requires_yields_to_the_callers() {
    let world = World::start().await;

    world.connected("notes.read").await.get("/notes").header("acme-version", "3").await;

    assert_eq!(world.provider.last_call().header("acme-version"), Some("3"));
}

#[actix_web::test]
async fn hop_by_hop_headers_end_at_the_proxy_whatever_the_status() {
    let world = World::start().await;
    let (mut caller, mut provider, _) = raw_call(&world, &world.connected("notes.write").await, "GET", "").await;

    provider
        .send(
            "HTTP/1.1 404 Not Found\r\nTransfer-Encoding: chunked\r\nConnection: x-a\r\nX-A: 1\r\n\
             Keep-Alive: timeout=5\r\nX-B: 2\r\n\r\n2\r\nno\r\n0\r\n\r\n",
        )
        .await;

    let head = caller.read_head().await.to_lowercase();
    assert!(head.starts_with("http/1.1 404") && head.contains("x-b: 2"));
    assert!(!head.contains("x-a") && !head.contains("keep-alive"));
    assert_eq!(caller.read_until("0\r\n\r\n").await, "2\r\nno\r\n0\r\n\r\n");
}

#[actix_web::test]
async fn proxied_content_cannot_run_as_our_origin_or_speak_for_it() {
    let world = World::start().await;
    let credential = world.connected("notes.read").await;
    let page = Canned::new(200, "<script>1</script>")
        .header("content-type", "text/html")
        .header("set-cookie", "procura_login=x");
    world.provider.answers(
        page.header("access-control-allow-origin", "*")
            .header("procura-error", "FORGED")
            .header("content-security-policy", "default-src *"),
    );

    let reply = credential.get("/notes").header("origin", "https://elsewhere.example").await;

    assert_eq!(["set-cookie", "access-control-allow-origin", "procura-error"].map(|name| reply.header(name)), [""; 3]);
    assert_eq!(
        [reply.header("content-security-policy"), reply.header("x-content-type-options")],
        ["sandbox; default-src 'none'", "nosniff"]
    );
    assert_eq!(
        credential.session.user.call("GET", &format!("/api/v1/proxy/{}/notes", credential.id)).await.verdict(),
        (401, "UNAUTHENTICATED")
    );
}

#[actix_web::test]
async fn a_browser_app_can_call_from_its_own_origins_only() {
    let world = World::start().await;
    let credential = world.connected("notes.read").await;
    world.cli("app add Other --origin https://other.example").await;
    let preflight = |origin| {
        world
            .call("OPTIONS", "/notes")
            .header("origin", origin)
            .header("access-control-request-method", "GET")
            .header("access-control-request-headers", "authorization,procura-credential")
    };

    assert_eq!(preflight("https://app.example").await.header("access-control-allow-origin"), "https://app.example");
    assert_eq!(preflight("https://nobody.example").await.header("access-control-allow-origin"), "");
    assert_eq!(
        credential.get("/notes").header("origin", "https://app.example").await.header("access-control-allow-origin"),
        "https://app.example"
    );
    assert_eq!(
        credential.get("/notes").header("origin", "https://other.example").await.header("access-control-allow-origin"),
        ""
    );
}

#[actix_web::test]
async fn a_header_can_name_the_credential_and_any_usual_scheme_carries_the_token() {
    let world = World::start().await;
    let credential = world.connected("notes.read").await;

    for scheme in ["Bearer", "bearer", "token"] {
        let call =
            world.get("/notes/1?a=b").header("authorization", &format!("{scheme} {}", credential.session.access_token));
        assert_eq!(call.header("procura-credential", &credential.id).await.status, 200);
    }

    let seen = world.provider.last_call();
    assert_eq!((seen.target.as_str(), seen.header("procura-credential")), ("/notes/1?a=b", None));
}

#[actix_web::test]
async fn redirects_are_not_followed_and_links_to_the_provider_become_proxy_urls() {
    let world = World::start().await;
    let credential = world.connected("notes.read").await;
    let (theirs, ours) = (&world.provider.url, format!("{}/api/v1/proxy/{}", world.url, credential.id));
    let locations = [
        (format!("{theirs}/notes/2?x=%2F"), format!("{ours}/notes/2?x=%2F")),
        ("/notes/3".to_owned(), format!("{ours}/notes/3")),
        ("https://files.example/a".to_owned(), "https://files.example/a".to_owned()),
    ];

    for (location, expected) in locations {
        let links = format!(r#"<{theirs}/notes?page=2>; rel="next", <https://docs.example/>; rel="help""#);
        world
            .provider
            .answers(Canned::new(302, "").header("location", &location).header("link", &links).header("x-total", "8"));

        let reply = credential.get("/notes").await;

        assert_eq!((reply.status, reply.header("location"), reply.header("x-total")), (302, expected.as_str(), "8"));
        assert_eq!(
            reply.header("link"),
            format!(r#"<{ours}/notes?page=2>; rel="next", <https://docs.example/>; rel="help""#)
        );
    }
    assert_eq!(world.provider.api_calls(), 3);
}

#[actix_web::test]
async fn a_url_in_the_path_is_only_a_path() {
    let world = World::with(&[], r#"allow = ["/**"]"#).await;
    let credential = world.connected("notes.read").await;
    let other = world.raw.local_addr().unwrap();

    for path in [format!("/http://{other}/x"), format!("//{other}/x"), format!("/@{other}/x")] {
        assert_eq!(credential.get(&path).await.status, 200);
        assert_eq!(world.provider.last_call().target, path);
    }
}

#[actix_web::test]
async fn a_failed_write_is_not_repeated() {
    let world = World::start().await;
    let credential = world.connected("notes.write").await;
    world.provider.answers(Canned::new(504, ""));

    assert_eq!(credential.call("POST", "/notes").body("once").await.verdict(), (504, ""));
    assert_eq!(world.provider.api_calls(), 1);
}

#[actix_web::test]
async fn an_event_arrives_while_its_stream_stays_open_and_a_hang_up_reaches_the_provider() {
    let world = World::start().await;
    let (mut caller, mut provider, _) =
        raw_call(&world, &world.connected("notes.write").await, "GET", "Accept-Encoding: gzip\r\n").await;

    provider
        .send(
            "HTTP/1.1 200 OK\r\nContent-Type: text/event-stream\r\nTransfer-Encoding: chunked\r\n\r\n\
             9\r\ndata: 1\n\n\r\n",
        )
        .await;
    assert!(caller.read_until("data: 1\n\n").await.starts_with("HTTP/1.1 200"));

    drop(caller);
    assert_eq!(provider.read_to_close().await, "");
}

#[actix_web::test]
async fn a_body_that_breaks_or_stalls_does_not_look_whole() {
    let world = World::with(&[("outbound.idle_timeout", "500ms")], "").await;
    let credential = world.connected("notes.write").await;

    for does_break in [true, false] {
        let (mut caller, mut provider, _) = raw_call(&world, &credential, "GET", "").await;
        provider.send("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n").await;
        caller.read_until("half\r\n").await;
        let _stalled = (!does_break).then_some(provider);

        assert_eq!(caller.read_to_close().await, "");
    }
}

#[actix_web::test]
async fn a_silent_provider_times_out_and_holds_up_no_other() {
    let world = World::with(&[("outbound.first_byte_timeout", "3s")], "").await;
    let credential = world.connected("notes.write").await;
    let (mut waiting, _provider, _) = raw_call(&world, &credential, "GET", "").await;

    assert_eq!(credential.get("/notes").await.status, 200);

    let head = waiting.read_head().await;
    assert!(head.starts_with("HTTP/1.1 504") && head.contains("procura-error: UPSTREAM_TIMEOUT"));
}

#[actix_web::test]
async fn an_upload_that_breaks_off_does_not_look_whole() {
    let world = World::start().await;
    let (mut caller, mut provider, _) =
        raw_call(&world, &world.connected("notes.write").await, "PUT", "Transfer-Encoding: chunked\r\n").await;
    caller.send("4\r\nhalf\r\n").await;
    provider.read_until("half\r\n").await;

    drop(caller);

    assert_eq!(provider.read_to_close().await, "");
}

#[actix_web::test]
async fn a_slow_reader_holds_the_writer_back_in_both_directions_and_loses_nothing() {
    const SIZE: usize = 128 << 20;
    async fn pour(from: &mut Raw, to: &mut Raw) {
        let (block, mut written) = (vec![7; 1 << 16], 0);
        while let Ok(count) = tokio::time::timeout(Duration::from_millis(500), from.0.write(&block)).await {
            written += count.unwrap();
            assert!(written < SIZE / 2, "the proxy took half of the body while nobody was reading");
        }
        let (rest, mut arrived) = (vec![7; SIZE - written], vec![0; SIZE]);
        tokio::try_join!(from.0.write_all(&rest), to.0.read_exact(&mut arrived)).unwrap();
        assert!(arrived == vec![7; SIZE]);
    }
    let world = World::with(&[], UNMASKED).await;
    let (mut caller, mut provider, _) =
        raw_call(&world, &world.connected("notes.write").await, "PUT", &format!("Content-Length: {SIZE}\r\n")).await;

    pour(&mut caller, &mut provider).await;
    provider.send(&format!("HTTP/1.1 200 OK\r\nContent-Length: {SIZE}\r\n\r\n")).await;
    caller.read_head().await;
    pour(&mut provider, &mut caller).await;
}

#[actix_web::test]
async fn an_echoed_token_is_blanked_in_headers_and_across_chunks() {
    let world = World::start().await;
    let (mut caller, mut provider, _) = raw_call(&world, &world.connected("notes.write").await, "GET", "").await;
    let token = world.provider.access_token();
    let ((start, end), blank) = (token.split_at(9), "*".repeat(token.len()));

    provider
        .send(&format!(
            "HTTP/1.1 200 OK\r\nX-Echo: Bearer {token}\r\nContent-Length: {}\r\n\r\n<{start}",
            token.len() + 2
        ))
        .await;
    assert!(caller.read_until("\r\n\r\n<").await.contains(&format!("x-echo: Bearer {blank}")));
    provider.send(&format!("{end}>")).await;

    assert_eq!(caller.read_until(">").await, format!("{blank}>"));
}

#[actix_web::test]
async fn with_masking_on_a_reply_that_cannot_be_searched_is_refused() {
    let world = World::start().await;
    let credential = world.connected("notes.read").await;

    for reply in [Canned::new(200, "x").header("content-encoding", "gzip"), Canned::new(206, "x")] {
        world.provider.answers(reply);
        assert_eq!(credential.get("/notes").header("range", "bytes=0-0").await.verdict(), (502, "UNMASKABLE_RESPONSE"));
        assert_eq!(world.provider.last_call().header("range"), None);
    }
    world.provider.answers(Canned::json(403, json!({ "error": "not_about_the_token" })));
    assert_eq!(credential.get("/notes").await.field("error"), "not_about_the_token");
}

#[actix_web::test]
async fn an_address_that_is_not_listed_is_never_called() {
    let world = World::with(&[("outbound.allow", "127.0.0.9")], "").await;
    let session = world.app().await.signs_in(&world.user().await).await;

    let ending = session.user.allows(&session.asks_for("notes.read").await, &[]).await;

    assert!(ending.redirected("error_description").unwrap().contains("outbound.allow does not list it"));
    assert!(world.provider.state().access_tokens.is_empty());
    let by_name = world.provider.url.replace("127.0.0.1", "localhost");
    let discovery =
        world.admin().await.call("POST", "/api/connectors/discover").json(json!({ "well_known_url": by_name })).await;
    assert!(discovery.field("detail").contains("outbound.allow does not list it"));
    assert_eq!(world.provider.api_calls(), 0);
}
