//! The configuration reference says what the code does.

use std::collections::BTreeMap;

use procura::Config;

/// Each documented setting, with its default if that is a literal.
fn documented() -> BTreeMap<String, Option<String>> {
    let page = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/configuration.md")).unwrap();
    let literal = |cell: &str| {
        Some(cell.trim().strip_prefix('`')?.strip_suffix('`').filter(|text| !text.contains('`'))?.to_owned())
    };
    let row = |line: &str| {
        let mut cells = line.strip_prefix('|')?.split('|');
        Some((literal(cells.next()?)?, literal(cells.next()?)))
    };
    page.lines().filter_map(row).collect()
}

#[test]
fn the_reference_lists_every_setting_and_no_other() {
    let mut names = Config::names();
    names.sort();

    assert_eq!(documented().into_keys().collect::<Vec<_>>(), names);
}

#[test]
fn every_stated_default_is_the_real_one() {
    let variable = |(name, default): (String, Option<String>)| {
        Some((format!("PROCURA_{}", name.to_uppercase().replace('.', "__")), default?))
    };
    let stated: Vec<_> = documented().into_iter().filter_map(variable).collect();
    assert!(stated.len() > 20);

    assert_eq!(format!("{:#?}", Config::load(None, stated).unwrap()), format!("{:#?}", Config::default()));
}
