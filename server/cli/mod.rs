//! The way in from a terminal. A command parses, calls the layers below, and presents.

mod apps;
mod connectors;
mod data;
mod doctor;
mod keys;
mod output;
mod providers;
mod remote;
mod serve;
mod users;

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use clap::{CommandFactory, Parser, Subcommand};

use self::output::Output;
use crate::clock::Clock;
use crate::config::{Config, ConfigError, text};
use crate::crypto::Secret;
use crate::services::Services;

type Outcome<T = ()> = Result<T, Box<dyn std::error::Error>>;

/// An OAuth 2.0 and OpenID Connect server, and a broker that lets apps use users' accounts without their tokens.
#[derive(Parser)]
#[command(name = "procura", version)]
struct Cli {
    /// The settings file [default: ./procura.toml, if there is one]
    #[arg(long, global = true, env = "PROCURA_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// Print the result as JSON
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Option<Command>,
}

#[derive(Subcommand)]
enum Command {
    /// Run the server (the default)
    Serve,
    /// Manage users
    #[command(subcommand)]
    User(users::UserCommand),
    /// Manage groups
    #[command(subcommand)]
    Group(users::GroupCommand),
    /// Manage apps
    #[command(subcommand)]
    App(Box<apps::AppCommand>),
    /// Manage this server's connectors
    #[command(subcommand)]
    Connector(Box<connectors::ConnectorCommand>),
    /// Show and check provider files
    #[command(subcommand)]
    Providers(providers::ProvidersCommand),
    /// Show and rotate the master key and the signing keys
    #[command(subcommand)]
    Keys(keys::KeysCommand),
    /// Copy the SQLite database to a file; the server can keep running
    Backup { file: PathBuf },
    /// Replace all data with a backup's; the server can keep running
    Restore {
        file: PathBuf,
        /// Do not ask first
        #[arg(long, short)]
        yes: bool,
    },
    /// Move between databases
    #[command(subcommand)]
    Db(data::DbCommand),
    /// Check the settings, keys, database and connectors
    Doctor,
    #[command(flatten)]
    Remote(remote::RemoteCommand),
    /// Print the completion script for a shell
    Completions { shell: clap_complete::Shell },
}

/// Runs the command that the process was started with.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let invocation = Invocation { config: cli.config, out: Output { is_json: cli.json } };
    let work = Box::pin(run(cli.command.unwrap_or(Command::Serve), &invocation));
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    match runtime.map_err(Into::into).and_then(|runtime| runtime.block_on(work)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            output::note(format_args!("{} {error}", console::style("error:").for_stderr().red().bold()));
            ExitCode::FAILURE
        }
    }
}

async fn run(command: Command, cli: &Invocation) -> Outcome {
    match command {
        Command::Serve => serve::run(cli.config()?).await,
        Command::User(command) => command.run(cli).await,
        Command::Group(command) => command.run(cli).await,
        Command::App(command) => command.run(cli).await,
        Command::Connector(command) => command.run(cli).await,
        Command::Providers(command) => command.run(cli),
        Command::Keys(command) => command.run(cli).await,
        Command::Backup { file } => data::backup(cli, &file),
        Command::Restore { file, yes } => data::restore(cli, &file, yes).await,
        Command::Db(command) => command.run(cli).await,
        Command::Doctor => doctor::run(cli).await,
        Command::Remote(command) => command.run(cli).await,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "procura", &mut script);
            output::print(String::from_utf8_lossy(&script));
            Ok(())
        }
    }
}

/// What every command is given.
struct Invocation {
    config: Option<PathBuf>,
    out: Output,
}

impl Invocation {
    fn config(&self) -> Result<Config, ConfigError> {
        let file = self.config.as_deref().or(Some(Path::new("procura.toml")).filter(|usual| usual.exists()));
        Config::load(file, environment())
    }

    /// The database itself, whether or not a server is running on it.
    fn open(&self) -> Outcome<Arc<Services>> {
        let config = self.config()?;
        crate::log::start(&crate::config::Log { level: crate::config::LogLevel::Warn, ..config.log });
        Ok(Services::open(config, Clock::default())?)
    }
}

fn environment() -> impl Iterator<Item = (String, String)> {
    std::env::vars_os().filter_map(|(name, value)| Some((name.into_string().ok()?, value.into_string().ok()?)))
}

/// Secrets come on standard input, since arguments show in the list of processes. The final newline is not part of one.
fn secret_from_stdin() -> Outcome<Secret> {
    let text = text::read_from(std::io::stdin()).map_err(|(_, cause)| format!("standard input: {cause}"))?;
    match text.trim_end_matches('\n') {
        "" => Err("standard input is empty".into()),
        secret => Ok(secret.into()),
    }
}
