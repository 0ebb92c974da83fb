//! Daily calls and errors, as bars.

use askama::Template;

use super::components as ui;
use crate::events::usage::DayUsage;

const HEIGHT: i64 = 100;

#[derive(Template)]
#[template(path = "parts/chart.html")]
pub struct Chart {
    days: Vec<DayUsage>,
    pub calls: i64,
    pub errors: i64,
    peak: i64,
}

impl askama::filters::HtmlSafe for Chart {}

impl Chart {
    pub fn new(days: Vec<DayUsage>) -> Self {
        let peak = days.iter().map(|day| day.calls).max().unwrap_or(0);
        Self {
            calls: days.iter().map(|day| day.calls).sum(),
            errors: days.iter().map(|day| day.errors).sum(),
            peak,
            days,
        }
    }

    /// Rounded up, so that a single call still shows.
    fn height(&self, count: &i64) -> i64 {
        (count * HEIGHT + self.peak - 1) / self.peak.max(1)
    }
}
