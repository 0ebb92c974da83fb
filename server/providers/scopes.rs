//! What a provider's scopes mean: their spellings, what each implies, and which cannot be told apart.

use super::file::Provider;
use crate::scopes::Scopes;

impl Provider {
    /// Scopes by the names that the file gives them. Others stay as they were spelt.
    pub fn canonical(&self, spelt: &Scopes) -> Scopes {
        spelt.iter().map(|scope| self.canonical_name(scope)).collect()
    }

    pub fn canonical_name<'a>(&'a self, spelt: &'a str) -> &'a str {
        let prefix = spelt
            .split_at_checked(self.scope_prefix.len())
            .filter(|(start, _)| start.eq_ignore_ascii_case(&self.scope_prefix));
        let short = prefix.map_or(spelt, |(_, short)| short);
        if self.scopes.contains_key(short) {
            return short;
        }
        let same = |name: &String| name.eq_ignore_ascii_case(short) || name.eq_ignore_ascii_case(spelt);
        let listed =
            self.scopes.iter().find(|(name, scope)| same(name) || scope.aliases.iter().chain(&scope.sent_as).any(same));
        listed.map_or(spelt, |(name, _)| name)
    }

    /// Canonical scopes, each as it was written in `spelt`.
    pub fn respell(&self, scopes: &Scopes, spelt: &Scopes) -> Scopes {
        scopes
            .iter()
            .map(|name| spelt.iter().find(|spelt| self.canonical_name(spelt) == name).unwrap_or(name))
            .collect()
    }

    /// Scopes as the provider wants them spelt.
    pub(super) fn on_the_wire(&self, scopes: &Scopes) -> Scopes {
        let spell = |name: &str| match self.scopes.get(name) {
            Some(scope) => scope.sent_as.clone().unwrap_or_else(|| format!("{}{name}", self.scope_prefix)),
            None => name.to_owned(),
        };
        scopes.iter().map(spell).collect()
    }

    /// What Procura asks for on its own account: to learn who connected, and to get a refresh token.
    pub fn added_scopes(&self) -> Scopes {
        self.identity.scopes.iter().chain(self.oauth.iter().flat_map(|oauth| oauth.extra_scopes.iter())).collect()
    }

    /// Scopes with all that they imply.
    pub fn expand(&self, scopes: &Scopes) -> Scopes {
        let implied = scopes.iter().filter_map(|name| self.scopes.get(name)).flat_map(|scope| scope.implies.iter());
        let wider: Scopes = scopes.iter().chain(implied).collect();
        if wider.len() == scopes.len() { wider } else { self.expand(&wider) }
    }

    /// As much of `wanted` as `held` covers: each wanted scope, or else those that it implies.
    pub fn cut(&self, wanted: &Scopes, held: &Scopes) -> Scopes {
        // Providers seldom report the scopes that ask for a refresh token.
        let held: Scopes =
            self.expand(held).iter().chain(self.oauth.iter().flat_map(|oauth| oauth.extra_scopes.iter())).collect();
        let whole = wanted.intersection(&held);
        whole.union(&self.expand(&wanted.without(&held)).intersection(&held).without(&self.expand(&whole)))
    }

    /// The token's scopes that a grant does not name but can use, because paths do not tell them apart.
    pub fn wider_access(&self, granted: &Scopes, held: &Scopes) -> Scopes {
        let beyond = self.expand(held).without(&self.expand(granted)).without(&self.added_scopes());
        let widens = |other: &&str| {
            granted.iter().any(|name| {
                self.is_unrestricted(name)
                    || self.scopes.get(name).is_some_and(|scope| scope.widened_by.contains(other))
            })
        };
        beyond.iter().filter(widens).collect()
    }

    pub fn is_unrestricted(&self, name: &str) -> bool {
        self.scopes.get(name).map_or(self.is_custom, |scope| scope.unrestricted)
    }

    /// In plain words, or by its name if no file describes it.
    pub fn describe<'a>(&'a self, name: &'a str) -> &'a str {
        self.scopes.get(name).map_or(name, |scope| &scope.description)
    }

    pub fn listed_scopes(&self) -> Scopes {
        self.scopes.keys().collect()
    }
}
