//! A tour that needs no account anywhere: Procura, a notes service as the provider, and a third-party app, each on a
//! site of its own. The app, in `app/`, is the part to copy. Nothing is kept when the demo ends.

mod notes;

use std::hash::{BuildHasher, RandomState};
use std::io::Write;
use std::net::TcpListener;
use std::path::Path;
use std::process::{Command, ExitCode, Stdio};

use actix_web::{App, HttpResponse, HttpServer, web};
use procura::{Clock, Config, Server};

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

const EMAIL: &str = "demo@example.com";
const CLIENT_ID: &str = "daybook";

fn main() -> ExitCode {
    // To set itself up the demo runs `procura` commands, with this same binary standing in.
    if std::env::var_os("PROCURA_CONFIG").is_some() && std::env::args().len() > 2 {
        return procura::cli::main();
    }
    actix_web::rt::System::new().block_on(tour()).map_or_else(
        |error| {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

async fn tour() -> Outcome {
    let folder = tempfile::tempdir()?;
    // Ports do not make sites, so each has its own host. macOS has no 127.0.0.2, but it has ::1.
    let app_site = listen("127.0.0.1", 3000)?;
    let notes_site = listen("127.0.0.2", 3001).or_else(|_| listen("::1", 3001))?;
    let [app_url, notes_url] =
        [app_site.local_addr()?, notes_site.local_addr()?].map(|address| format!("http://{address}"));

    let settings = write_settings(folder.path(), &notes_url)?;
    let server = Server::start(Config::load(Some(&settings), [])?, Clock::default()).await?;
    let password = format!("tour-{}", random_word());
    let redirect_uri = format!("{app_url}/");
    procura(&settings, &["user", "add", EMAIL, "--name", "Demo user", "--admin", "--password-stdin"], &password)?;
    procura(
        &settings,
        &["app", "add", "Daybook", "--client-id", CLIENT_ID, "--public", "--redirect-uri", &redirect_uri],
        "",
    )?;
    procura(
        &settings,
        &["connector", "add", "notes", "--provider", "notes", "--client-id", "procura", "--client-secret-stdin"],
        "demo",
    )?;

    let (notes, issuer) = (notes::Notes::new(), server.url().to_owned());
    let notes = HttpServer::new(move || App::new().app_data(notes.clone()).configure(notes::routes));
    let app = HttpServer::new(move || App::new().configure(|app| app_files(app, &issuer)));
    actix_web::rt::spawn(notes.workers(1).disable_signals().listen(notes_site)?.run());
    actix_web::rt::spawn(app.workers(1).disable_signals().listen(app_site)?.run());

    println!("Open:     {redirect_uri}\nEmail:    {EMAIL}\nPassword: {password}\n");
    println!("The same account is the admin of Procura itself, at {}. Ctrl-C ends the demo.", server.url());
    Ok(server.run(async { tokio::signal::ctrl_c().await.unwrap_or_default() }).await?)
}

/// On the usual port if that is free, else on any.
fn listen(host: &str, usual_port: u16) -> std::io::Result<TcpListener> {
    let port = if std::env::args().any(|argument| argument == "--any-port") { 0 } else { usual_port };
    TcpListener::bind((host, port)).or_else(|_| TcpListener::bind((host, 0)))
}

fn write_settings(folder: &Path, notes_url: &str) -> Outcome<std::path::PathBuf> {
    let (providers, path) = (folder.join("providers"), folder.join("procura.toml"));
    std::fs::create_dir(&providers)?;
    std::fs::write(providers.join("notes.toml"), include_str!("notes.toml").replace("ORIGIN", notes_url))?;
    let settings = serde_json::json!({
        "listen": "127.0.0.1:0",
        "data_dir": folder.join("data"),
        "providers_dir": providers,
        "shutdown_timeout": "1s",
        "outbound": { "allow": ["127.0.0.2", "::1"] },
        "limits": { "authorize": "60/min" },
    });
    std::fs::write(&path, toml::to_string(&settings)?)?;
    Ok(path)
}

fn procura(settings: &Path, arguments: &[&str], input: &str) -> Outcome {
    let mut command = Command::new(std::env::current_exe()?);
    command.args(arguments).env_clear().env("PROCURA_CONFIG", settings).stdin(Stdio::piped()).stdout(Stdio::null());
    let mut child = command.spawn()?;
    child.stdin.take().ok_or("no standard input")?.write_all(input.as_bytes())?;
    if child.wait()?.success() { Ok(()) } else { Err(format!("`procura {}` failed", arguments.join(" ")).into()) }
}

fn app_files(app: &mut web::ServiceConfig, issuer: &str) {
    let config = format!("export const issuer = {issuer:?};\nexport const clientId = {CLIENT_ID:?};\n");
    let files = [
        ("/", "text/html", include_str!("app/index.html").to_owned()),
        ("/app.js", "text/javascript", include_str!("app/app.js").to_owned()),
        ("/style.css", "text/css", include_str!("app/style.css").to_owned()),
        ("/config.js", "text/javascript", config),
    ];
    for (path, kind, content) in files {
        app.route(
            path,
            web::get().to(move || {
                std::future::ready(
                    HttpResponse::Ok().content_type(format!("{kind}; charset=utf-8")).body(content.clone()),
                )
            }),
        );
    }
}

/// Good enough for things that live as long as a demo on one machine.
fn random_word() -> String {
    format!("{:016x}", RandomState::new().hash_one(0))
}
