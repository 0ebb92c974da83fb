//! A running Procura with a provider called Acme, and the people and apps around it.

mod app;
mod browser;
mod provider;
mod wire;

use std::io::Write;
use std::process::{Command, Stdio};
use std::rc::Rc;
use std::time::{Duration, Instant};

use diesel::connection::SimpleConnection;
use diesel::prelude::*;
use procura::{Clock, Config, Server};
use serde_json::Value;

pub use self::app::{App, Credential, Session};
pub use self::browser::Browser;
pub use self::provider::{Canned, Provider};
pub use self::wire::{Call, Raw, Reply};

pub const PASSWORD: &str = "plum trellis orbit canoe";

pub const fn days(count: u64) -> Duration {
    Duration::from_hours(24 * count)
}

pub fn unique(prefix: &str) -> String {
    format!("{prefix}{:x}", std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), 0))
}

#[derive(Clone)]
pub struct World(Rc<Parts>);

pub struct Parts {
    pub url: String,
    pub clock: Clock,
    pub provider: Provider,
    /// An API under `/raw` whose every byte the test writes.
    pub raw: tokio::net::TcpListener,
    environment: Vec<(String, String)>,
    folder: tempfile::TempDir,
    _stop: tokio_util::sync::DropGuard,
}

impl std::ops::Deref for World {
    type Target = Parts;

    fn deref(&self) -> &Parts {
        &self.0
    }
}

impl World {
    pub async fn start() -> Self {
        Self::with(&[], "").await
    }

    /// With these settings, and these lines at the top of Acme's provider file.
    pub async fn with(settings: &[(&str, &str)], provider_lines: &str) -> Self {
        let (folder, provider) = (tempfile::tempdir().unwrap(), Provider::start());
        let raw = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let file = include_str!("acme.toml")
            .replace("ORIGIN", &provider.url)
            .replace("RAW", &format!("http://{}", raw.local_addr().unwrap()));
        std::fs::write(folder.path().join("acme.toml"), format!("{provider_lines}\n{file}")).unwrap();

        let (path, database) = (folder.path().to_str().unwrap(), new_postgres_database());
        let usual = [
            ("listen", "127.0.0.1:0"),
            ("workers", "1"),
            ("data_dir", path),
            ("providers_dir", path),
            ("database_url", database.as_deref().unwrap_or("")),
            ("database_pool", "4"),
            ("master_key", "dGhpcyBrZXkgaXMgZm9yIHRlc3RzIGFuZCBub3RoaW4="),
            ("outbound.allow", "127.0.0.1"),
            ("limits.authorize", "off"),
            ("limits.token", "off"),
            ("limits.proxy", "off"),
            ("limits.refresh", "off"),
        ];
        let variable = |(name, value): &(&str, &str)| {
            (format!("PROCURA_{}", name.to_uppercase().replace('.', "__")), (*value).to_owned())
        };
        let environment: Vec<_> = usual.iter().chain(settings).map(variable).collect();

        let (clock, stop) = (Clock::default(), tokio_util::sync::CancellationToken::new());
        let server = Server::start(Config::load(None, environment.clone()).unwrap(), clock.clone()).await.unwrap();
        let url = server.url().to_owned();
        actix_web::rt::spawn(server.run(stop.clone().cancelled_owned()));
        let world = Self(Rc::new(Parts { url, clock, provider, raw, environment, folder, _stop: stop.drop_guard() }));
        world.cli("connector add acme --provider acme --client-id acme-client --client-secret-stdin").await;
        until("the server is ready", async || world.get("/readyz").await.status == 200).await;
        world
    }

    /// Runs a `procura` command, with [`PASSWORD`] on its standard input.
    pub async fn cli(&self, arguments: &str) -> Value {
        let mut command = Command::new(env!("CARGO_BIN_EXE_procura"));
        command
            .args(arguments.split_whitespace())
            .arg("--json")
            .env_clear()
            .envs(self.environment.clone())
            .current_dir(self.folder.path());
        let run = move || {
            let mut child =
                command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
            child.stdin.take().unwrap().write_all(PASSWORD.as_bytes()).ok();
            child.wait_with_output().unwrap()
        };
        let output = tokio::task::spawn_blocking(run).await.unwrap();
        assert!(output.status.success(), "procura {arguments}: {}", String::from_utf8_lossy(&output.stderr));
        serde_json::from_slice(&output.stdout).unwrap()
    }

    pub async fn user(&self) -> Browser {
        Browser::of_new_user(self, "").await
    }

    pub async fn admin(&self) -> Browser {
        Browser::of_new_user(self, "--admin").await
    }

    pub async fn app(&self) -> App {
        App::register(self, "").await
    }

    /// A new user who has signed in to a new app, and let it use a new Acme connection with these scopes.
    pub async fn connected(&self, scopes: &str) -> Credential {
        self.app().await.signs_in(&self.user().await).await.connects(scopes).await
    }

    pub fn call(&self, method: &str, path: &str) -> Call {
        Call::new(method, &format!("{}{path}", self.url))
    }

    pub fn get(&self, path: &str) -> Call {
        self.call("GET", path)
    }

    /// How many rows a table has. Only the sweeper's work cannot be seen from outside.
    pub fn rows(&self, table: &str) -> i64 {
        let count = || {
            diesel::select(diesel::dsl::sql::<diesel::sql_types::BigInt>(&format!("(SELECT count(*) FROM {table})")))
        };
        match self.environment.iter().find(|(name, url)| name == "PROCURA_DATABASE_URL" && !url.is_empty()) {
            Some((_, url)) => count().get_result(&mut PgConnection::establish(url).unwrap()),
            None => count().get_result(
                &mut SqliteConnection::establish(self.folder.path().join("procura.db").to_str().unwrap()).unwrap(),
            ),
        }
        .unwrap()
    }
}

fn new_postgres_database() -> Option<String> {
    std::env::var("TEST_DATABASE").ok().filter(|kind| kind == "postgres")?;
    let (server, name) =
        (std::env::var("TEST_POSTGRES_URL").expect("TEST_POSTGRES_URL names the server"), unique("suite_"));
    PgConnection::establish(&server).unwrap().batch_execute(&format!("CREATE DATABASE {name}")).unwrap();
    Some(format!("{}/{name}", server.rsplit_once('/').unwrap().0))
}

/// Waits for a condition, and fails if it does not come.
pub async fn until(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let started = Instant::now();
    while !holds().await {
        assert!(started.elapsed() < Duration::from_mins(1), "gave up waiting until {what}");
        tokio::time::sleep(Duration::from_millis(25)).await;
    }
}
