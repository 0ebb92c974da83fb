//! Sends the user to a page, and shows a spinner until it is dropped.

use std::io::IsTerminal;
use std::time::Duration;

use indicatif::ProgressBar;

use crate::cli::output::{note, plain};

pub struct Waiting(ProgressBar);

impl Waiting {
    /// The URL is always printed, since no browser may open. The spinner shows only on a terminal.
    pub fn at(url: &str, message: impl Into<String>) -> Self {
        note(format_args!("Open {}", plain(url)));
        if url::Url::parse(url).is_ok_and(|url| crate::input::is_private_channel(&url)) {
            open_browser(url);
        }
        let spinner = ProgressBar::new_spinner().with_message(message.into());
        spinner.enable_steady_tick(Duration::from_millis(100));
        Self(spinner)
    }
}

impl Drop for Waiting {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}

fn open_browser(url: &str) {
    let is_set = |name| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    let has_desktop = cfg!(any(windows, target_os = "macos")) || is_set("DISPLAY") || is_set("WAYLAND_DISPLAY");
    match std::env::var("BROWSER") {
        Ok(browser) if !browser.is_empty() => open::with_detached(url, browser).ok(),
        _ if has_desktop && std::io::stderr().is_terminal() => open::that_detached(url).ok(),
        _ => None,
    };
}
