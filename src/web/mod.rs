//! The dashboard and its API. Everything here only reads.

mod api;
mod assets;
mod connection;
mod metrics;
mod query;
mod request;
mod streams;

use std::io::ErrorKind;
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context as _;
use axum::extract::Request;
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::{Router, routing::get};
use serde::Deserialize;
use tokio::sync::Semaphore;

use crate::ham::geo::Locator;
use crate::plumbing::health::Health;
use crate::plumbing::worker::{Stop, Workers};
use crate::scope::Scope;
use crate::store::Store;
use request::HttpRefusal;

const DEFAULT_LISTEN: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), 8174);

/// Queries that run at once. More would serve a crowd sooner, at the decoders' expense.
const QUERY_THREADS: usize = 2;
/// Above the decoders' 10, so that they have the processor first.
const NICENESS: i32 = 15;
const MAX_URL_BYTES: usize = 2048;

/// The `[web]` section of the configuration.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    pub enabled: bool,
    pub listen: SocketAddr,
}

impl Default for Settings {
    fn default() -> Self {
        Self { enabled: true, listen: DEFAULT_LISTEN }
    }
}

/// What the dashboard shows.
pub(crate) struct Site {
    pub call: String,
    pub grid: Locator,
    pub is_hub: bool,
    pub store: Store,
    pub health: Health,
    pub scope: Scope,
}

/// Returns the address at which it listens, if it is enabled.
pub(crate) fn start(settings: &Settings, site: Site, workers: &Workers) -> anyhow::Result<Option<SocketAddr>> {
    if !settings.enabled {
        return Ok(None);
    }
    let listener = bind(settings.listen)
        .with_context(|| format!("cannot serve the dashboard at {}; set another web.listen", settings.listen))?;
    let address = listener.local_addr()?;
    listener.set_nonblocking(true)?;
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .max_blocking_threads(QUERY_THREADS)
        .thread_name("web-query")
        .on_thread_start(|| _ = rustix::process::nice(NICENESS))
        .build()?;
    let listener = runtime.block_on(async { connection::LimitedListener::new(listener) })?;
    workers.spawn("web", move |stop| {
        runtime.spawn(axum::serve(listener, router(site)).into_future());
        runtime.block_on(until(&stop));
        runtime.shutdown_background();
    })?;
    Ok(Some(address))
}

/// A port that the user never chose is no reason to keep a station off the air.
fn bind(address: SocketAddr) -> std::io::Result<TcpListener> {
    match TcpListener::bind(address) {
        Err(error) if error.kind() == ErrorKind::AddrInUse && address == DEFAULT_LISTEN => {
            tracing::warn!("{address} is in use, so the dashboard takes a free port; set web.listen to choose one");
            TcpListener::bind((address.ip(), 0))
        }
        outcome => outcome,
    }
}

async fn until(stop: &Stop) {
    while !stop.is_requested() {
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
}

fn router(site: Site) -> Router {
    let streams = Router::new()
        .route("/api/events", get(streams::events))
        .route("/api/spots.csv", get(streams::csv))
        .layer(axum::Extension(Arc::new(Semaphore::new(streams::MAX_STREAMS))));
    Router::new()
        .route("/api/station", get(api::station))
        .route("/api/health", get(api::health))
        .route("/api/spots", get(api::spots))
        .route("/api/heard", get(api::heard))
        .route("/api/activity", get(api::activity))
        .route("/api/noise", get(api::noise))
        .route("/api/receivers", get(api::receivers))
        .route("/api/transmissions", get(api::transmissions))
        .route("/api/spectrum", get(api::spectrum))
        .route("/api/waterfall", get(api::waterfall))
        .route("/metrics", get(metrics::metrics))
        .merge(streams)
        .fallback(get(assets::asset))
        .layer(middleware::from_fn(guard))
        .with_state(Arc::new(site))
}

/// Refuses what is too large, and tells the browser to run and load nothing but the page's own files.
async fn guard(request: Request, next: Next) -> Response {
    let url_bytes = request.uri().path_and_query().map_or(0, |url| url.as_str().len());
    let mut response = if url_bytes > MAX_URL_BYTES {
        HttpRefusal(StatusCode::URI_TOO_LONG, format!("an address may have {MAX_URL_BYTES} bytes")).into_response()
    } else {
        next.run(request).await
    };
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, "default-src 'self'; base-uri 'none'; form-action 'none'"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-cache"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}
