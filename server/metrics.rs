//! Prometheus metrics. Every label comes from a fixed set, never from a request.

use std::time::Duration;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

type Labels<const N: usize> = [(&'static str, &'static str); N];

pub struct Metrics {
    registry: Registry,
    requests: Family<Labels<2>, Counter>,
    durations: Family<Labels<1>, Histogram>,
    refusals: Family<Labels<1>, Counter>,
    refreshes: Family<Labels<1>, Counter>,
    deliveries: Family<Labels<1>, Counter>,
    pub audit_backlog: Gauge,
}

impl Default for Metrics {
    fn default() -> Self {
        let mut all = Self {
            registry: Registry::with_prefix("procura"),
            requests: Family::default(),
            durations: Family::new_with_constructor(|| Histogram::new(exponential_buckets(0.0005, 4.0, 9))),
            refusals: Family::default(),
            refreshes: Family::default(),
            deliveries: Family::default(),
            audit_backlog: Gauge::default(),
        };
        all.registry.register("requests", "Requests by area and class of status", all.requests.clone());
        all.registry.register("request_duration_seconds", "Time to the head of the reply", all.durations.clone());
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
    pub fn request(&self, area: &'static str, status: u16, took: Duration) {
        let class = ["1xx", "2xx", "3xx", "4xx"].get(usize::from(status / 100).saturating_sub(1)).unwrap_or(&"5xx");
        self.requests.get_or_create(&[("area", area), ("status", class)]).inc();
        self.durations.get_or_create(&[("area", area)]).observe(took.as_secs_f64());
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
