//! Every provider that this server knows: those built in, and those in `providers_dir`.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use include_dir::{Dir, File, include_dir};

use super::file::{Capability, Provider};
use crate::config::text::{FileError, files_in};

static BUILT_IN: Dir = include_dir!("$CARGO_MANIFEST_DIR/providers");

pub struct Catalog(BTreeMap<String, Entry>);

enum Entry {
    /// Parsed when it is first used, which keeps start-up quick and idle memory small.
    BuiltIn(&'static File<'static>, OnceLock<Option<Arc<Provider>>>),
    Read(Arc<Provider>),
}

impl Catalog {
    pub fn load(folder: Option<&Path>) -> Result<Self, FileError> {
        let built_in = |file: &'static File| {
            Some((file.path().file_stem()?.to_str()?.to_owned(), Entry::BuiltIn(file, OnceLock::new())))
        };
        let mut entries: BTreeMap<_, _> = BUILT_IN.files().filter_map(built_in).collect();
        for path in folder.map(|folder| files_in(folder, &["toml"])).transpose()?.unwrap_or_default() {
            let provider = Provider::read(&path)?;
            let key = provider.key.clone();
            if let Some(Entry::Read(_)) = entries.insert(key.clone(), Entry::Read(Arc::new(provider))) {
                return Err(FileError::new(&path, None, format!("key: another file in this folder has the key {key}")));
            }
        }
        Ok(Self(entries))
    }

    /// Every built-in file, read now.
    pub fn read_built_in() -> Vec<Result<Provider, FileError>> {
        BUILT_IN.files().map(parse).collect()
    }

    pub fn get(&self, key: &str) -> Option<&Arc<Provider>> {
        match self.0.get(key)? {
            Entry::BuiltIn(file, parsed) => parsed.get_or_init(|| parse(file).ok().map(Arc::new)).as_ref(),
            Entry::Read(provider) => Some(provider),
        }
    }

    /// In the order of their keys.
    pub fn all(&self) -> impl Iterator<Item = &Arc<Provider>> {
        self.0.keys().filter_map(|key| self.get(key))
    }

    pub fn integration_types(&self) -> impl Iterator<Item = (&str, &Arc<Provider>, &Capability)> {
        self.all().flat_map(|provider| {
            provider
                .capabilities
                .values()
                .filter_map(move |capability| Some((capability.integration_type.as_deref()?, provider, capability)))
        })
    }
}

fn parse(file: &File) -> Result<Provider, FileError> {
    Provider::parse(file.path(), file.contents_utf8().unwrap_or_default())
}
