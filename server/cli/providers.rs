//! `procura providers`.

use std::path::PathBuf;

use clap::Subcommand;
use serde_json::json;

use super::output::{plain, table};
use super::{Invocation, Outcome};
use crate::config::text::files_in;
use crate::http::views::ProviderView;
use crate::providers::{Catalog, Provider};

#[derive(Subcommand)]
pub enum ProvidersCommand {
    /// List the providers: those built in, and those in providers_dir
    List,
    /// Check provider files [default: the built-in ones and providers_dir]
    Check {
        #[arg(value_name = "FILE|DIR")]
        paths: Vec<PathBuf>,
    },
}

impl ProvidersCommand {
    pub(super) fn run(self, cli: &Invocation) -> Outcome {
        let folder = cli.config()?.providers_dir;
        let Self::Check { paths } = self else {
            let catalog = Catalog::load(folder.as_deref())?;
            let row = |provider: &std::sync::Arc<Provider>| {
                let capabilities = provider.capabilities.keys().cloned().collect::<Vec<_>>().join(", ");
                let auth = if provider.api_key.is_some() { "API key" } else { "OAuth" };
                [
                    provider.key.clone(),
                    provider.name.clone(),
                    auth.to_owned(),
                    provider.scopes.len().to_string(),
                    capabilities,
                ]
            };
            let views: Vec<_> = catalog.all().map(|provider| ProviderView::of(provider)).collect();
            return cli
                .out
                .result(&views, table(["KEY", "NAME", "AUTH", "SCOPES", "CAPABILITIES"], catalog.all().map(row)));
        };

        let mut results = if paths.is_empty() { Catalog::read_built_in() } else { Vec::new() };
        for path in if paths.is_empty() { Vec::from_iter(folder) } else { paths } {
            let files = if path.is_dir() { files_in(&path, &["toml"])? } else { vec![path.clone()] };
            results.extend(files.iter().map(|file| Provider::read(file)));
            // Sound files can still clash with each other.
            if path.is_dir() && results.iter().all(Result::is_ok) {
                results.extend(Catalog::load(Some(&path)).err().map(Err));
            }
        }
        let faults: Vec<_> =
            results.iter().filter_map(|result| result.as_ref().err()).map(|fault| plain(&fault.to_string())).collect();
        let sound: Vec<_> = results.iter().flatten().map(ProviderView::of).collect();
        let summary = format!("{} of {} provider files are sound.", sound.len(), results.len());
        cli.out.result(
            &json!({ "providers": sound, "errors": faults }),
            [faults.as_slice(), &[summary]].concat().join("\n"),
        )?;
        if faults.is_empty() { Ok(()) } else { Err("the faults above must be mended".into()) }
    }
}
