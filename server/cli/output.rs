//! Results go to standard output, for people or as JSON. Everything else goes to standard error.

use std::fmt::Display;
use std::io::{IsTerminal, Write};

use console::{Alignment, measure_text_width, pad_str, style};
use serde::Serialize;

use super::Outcome;

pub struct Output {
    pub is_json: bool,
}

impl Output {
    pub fn result(&self, value: &impl Serialize, in_words: impl Display) -> Outcome {
        if self.is_json {
            print(serde_json::to_string_pretty(value)?);
        } else {
            print(in_words);
        }
        Ok(())
    }

    pub fn list<T: Serialize, const N: usize>(
        &self,
        items: &[T],
        headings: [&str; N],
        row: impl Fn(&T) -> [String; N],
    ) -> Outcome {
        self.result(
            &items,
            if items.is_empty() { "There are none.".to_owned() } else { table(headings, items.iter().map(row)) },
        )
    }
}

pub fn table<const N: usize>(headings: [&str; N], rows: impl Iterator<Item = [String; N]>) -> String {
    let headings = headings.map(|heading| style(heading).bold().to_string());
    let rows: Vec<_> = [headings].into_iter().chain(rows.map(|row| row.map(|cell| plain(&cell)))).collect();
    let widths: Vec<_> = (0..N)
        .map(|column| {
            rows.iter().filter_map(|row| row.get(column)).map(|cell| measure_text_width(cell)).max().unwrap_or(0)
        })
        .collect();
    let line = |row: &[String; N]| {
        let cells: Vec<_> =
            row.iter().zip(&widths).map(|(cell, width)| pad_str(cell, *width, Alignment::Left, None)).collect();
        cells.join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

/// Text from elsewhere, without the control characters that a terminal would act on.
pub fn plain(text: &str) -> String {
    crate::input::clip(text, usize::MAX)
}

pub fn yes_no(flag: bool) -> String {
    if flag { "yes" } else { "no" }.to_owned()
}

/// A reader that has gone, as with `| head`, is no error.
pub fn print(line: impl Display) {
    writeln!(std::io::stdout(), "{line}").ok();
}

pub fn note(line: impl Display) {
    writeln!(std::io::stderr(), "{line}").ok();
}

/// With nobody at a terminal to ask, the answer is no.
pub fn confirm(question: impl Display) -> bool {
    let mut answer = String::new();
    std::io::stdin().is_terminal()
        && write!(std::io::stderr(), "{question} [y/N] ").is_ok()
        && std::io::stdin().read_line(&mut answer).is_ok()
        && matches!(answer.trim().to_lowercase().as_str(), "y" | "yes")
}
