//! Pages of a list. A page starts after a key, not at an offset, so the last is as quick as the first.

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};

const DEFAULT_LIMIT: u16 = 50;
pub const MAX_LIMIT: u16 = 1000;

#[derive(Debug, Clone, Default, Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Paging {
    /// The `next` of the page before.
    pub after: Option<String>,
    /// How many items to give: 50 unless set, and at most 1000.
    pub limit: Option<u16>,
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Paged<T> {
    pub items: Vec<T>,
    /// Pass this as `after` for the next page. It is null on the last.
    pub next: Option<String>,
}

impl Paging {
    /// The largest page after `after`.
    pub fn largest(after: Option<String>) -> Self {
        Self { after, limit: Some(MAX_LIMIT) }
    }

    pub fn after(&self) -> &str {
        self.after.as_deref().unwrap_or_default()
    }

    /// For lists that run from the highest number down.
    pub fn below(&self) -> Result<i64> {
        self.after
            .as_deref()
            .map_or(Ok(i64::MAX), str::parse)
            .map_err(|_| Error::invalid("after", "after must be the next of a page."))
    }

    /// One more row than the page holds, which shows whether another page follows.
    pub fn rows_to_load(&self) -> i64 {
        i64::from(self.size()) + 1
    }

    pub fn page<T>(&self, mut items: Vec<T>, key: impl Fn(&T) -> String) -> Paged<T> {
        let has_more = items.len() > usize::from(self.size());
        items.truncate(self.size().into());
        Paged { next: items.last().filter(|_| has_more).map(key), items }
    }

    fn size(&self) -> u16 {
        self.limit.unwrap_or(DEFAULT_LIMIT).clamp(1, MAX_LIMIT)
    }
}

impl<T> Paged<T> {
    pub fn try_map<U, E>(self, convert: impl FnMut(T) -> Result<U, E>) -> Result<Paged<U>, E> {
        Ok(Paged { items: self.items.into_iter().map(convert).collect::<Result<_, E>>()?, next: self.next })
    }
}

/// The items of every page.
pub fn all<T>(mut page: impl FnMut(&Paging) -> Result<Paged<T>>) -> Result<Vec<T>> {
    let (mut items, mut after) = (Vec::new(), None);
    loop {
        let mut next = page(&Paging::largest(after))?;
        items.append(&mut next.items);
        after = next.next;
        if after.is_none() {
            return Ok(items);
        }
    }
}
