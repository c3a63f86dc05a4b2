//! Every figure of the health register, for Prometheus.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;

use super::Site;
use crate::plumbing::health::{self, Status};

pub(super) async fn metrics(State(site): State<Arc<Site>>) -> Result<Response, StatusCode> {
    let body = encode(site.health.snapshot()).map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?;
    Ok(([(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], body).into_response())
}

fn encode(parts: Vec<Status>) -> Result<String, fmt::Error> {
    let mut registry = Registry::with_prefix("bandskim");
    registry.register_collector(Box::new(Parts(parts)));
    let mut body = String::new();
    text::encode(&mut body, &registry)?;
    Ok(body)
}

#[derive(Debug)]
struct Parts(Vec<Status>);

impl Collector for Parts {
    /// A figure becomes `bandskim_KIND_FIGURE{name="PART"}`.
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        let is_ok = self.0.iter().all(|part| part.state != health::State::Failed);
        let help = "1 unless a part has failed";
        encoder.encode_descriptor("ok", help, None, MetricType::Gauge)?.encode_gauge(&i64::from(is_ok))?;

        let mut families = BTreeMap::<_, Vec<(&str, f64)>>::new();
        for part in &self.0 {
            let state = ("state", f64::from(part.state as u8));
            for (figure, value) in part.figures.iter().map(|(&figure, &value)| (figure, value)).chain([state]) {
                families.entry((part.kind, figure)).or_default().push((&part.name, value));
            }
        }
        for ((kind, figure), samples) in families {
            let counted = figure.strip_suffix("_total");
            let name = format!("{kind}_{}", counted.unwrap_or(figure));
            let help = match figure {
                "state" => "0 for ok, 1 for degraded, 2 for failed".to_owned(),
                _ => format!("{} of each {kind}", figure.replace('_', " ")),
            };
            let metric_type = if counted.is_some() { MetricType::Counter } else { MetricType::Gauge };
            let mut family = encoder.encode_descriptor(&name, &help, None, metric_type)?;
            for (part, value) in samples {
                let labels = [("name", part.replace(['"', '\\', '\n'], "_"))];
                let mut sample = family.encode_family(&labels)?;
                match counted {
                    Some(_) => sample.encode_counter::<[(&str, &str); 0], _, f64>(&value, None)?,
                    None => sample.encode_gauge(&value)?,
                }
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plumbing::health::{Health, Kind};

    #[test]
    fn figures_become_counters_and_gauges() {
        let health = Health::default();
        let probe = health.probe(Kind::Receiver, "the \"big\" loop");
        probe.count("gaps_total", 2.0);
        probe.figure("ppm_estimate", -0.5);
        let body = encode(health.snapshot()).unwrap();
        for line in [
            "bandskim_ok 1",
            "# TYPE bandskim_receiver_gaps counter",
            "bandskim_receiver_gaps_total{name=\"the _big_ loop\"} 2.0",
            "bandskim_receiver_ppm_estimate{name=\"the _big_ loop\"} -0.5",
        ] {
            assert!(body.lines().any(|found| found == line), "{line} is not in\n{body}");
        }
    }
}
