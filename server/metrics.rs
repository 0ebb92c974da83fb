//! Prometheus metrics. Every label comes from a fixed set, never from a request.

use std::time::Duration;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use strum::IntoEnumIterator;

type Labels<const N: usize> = [(&'static str, &'static str); N];

const CLASSES: [&str; 5] = ["1xx", "2xx", "3xx", "4xx", "5xx"];

/// The part of the server that a request is for.
#[derive(Clone, Copy, PartialEq, Eq, strum::EnumIter, strum::IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
pub enum Area {
    Proxy,
    OAuth,
    Health,
    Api,
    Static,
    Page,
}

pub struct Metrics {
    registry: Registry,
    /// Each area's durations, and its count for each class of status. Every request needs them, so they are at hand.
    requests: Vec<(Histogram, [Counter; CLASSES.len()])>,
    refusals: Family<Labels<1>, Counter>,
    refreshes: Family<Labels<1>, Counter>,
    deliveries: Family<Labels<1>, Counter>,
    pub audit_backlog: Gauge,
}

impl Default for Metrics {
    fn default() -> Self {
        let counts = Family::<Labels<2>, Counter>::default();
        let durations = Family::<Labels<1>, Histogram>::new_with_constructor(|| {
            Histogram::new(exponential_buckets(0.0005, 4.0, 9))
        });
        let series = |area| {
            let count = |class| counts.get_or_create_owned(&[("area", area), ("status", class)]);
            (durations.get_or_create_owned(&[("area", area)]), CLASSES.map(count))
        };
        let mut all = Self {
            registry: Registry::with_prefix("procura"),
            requests: Area::iter().map(Into::into).map(series).collect(),
            refusals: Family::default(),
            refreshes: Family::default(),
            deliveries: Family::default(),
            audit_backlog: Gauge::default(),
        };
        all.registry.register("requests", "Requests by area and class of status", counts);
        all.registry.register("request_duration_seconds", "Time to the head of the reply", durations);
        all.registry.register(
            "proxy_refusals",
            "Proxy calls that Procura answered itself, by code",
            all.refusals.clone(),
        );
        all.registry.register("provider_refreshes", "Refreshes of provider tokens, by outcome", all.refreshes.clone());
        all.registry.register(
            "deliveries",
            "Attempts at webhooks and logout notices, by outcome",
            all.deliveries.clone(),
        );
        all.registry.register("audit_backlog", "Audit records that wait to be written", all.audit_backlog.clone());
        all
    }
}

impl Metrics {
    pub fn request(&self, area: Area, status: u16, took: Duration) {
        let Some((durations, counts @ [.., errors])) = self.requests.get(area as usize) else { return };
        counts.get(usize::from(status / 100).saturating_sub(1)).unwrap_or(errors).inc();
        durations.observe(took.as_secs_f64());
    }

    pub fn refusal(&self, code: &'static str) {
        self.refusals.get_or_create(&[("code", code)]).inc();
    }

    pub fn refresh(&self, outcome: &'static str) {
        self.refreshes.get_or_create(&[("outcome", outcome)]).inc();
    }

    pub fn delivery(&self, outcome: &'static str) {
        self.deliveries.get_or_create(&[("outcome", outcome)]).inc();
    }

    pub fn render(&self) -> String {
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &self.registry).ok();
        text
    }
}
