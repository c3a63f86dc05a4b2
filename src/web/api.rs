//! The routes that answer with one JSON object.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use chrono::Utc;
use serde::Serialize;
use serde_json::json;

use super::Site;
use super::query;
use super::request::{HttpRefusal, Parameters};
use crate::ham::bandplan::Band;
use crate::ham::geo::subsolar_point_deg;
use crate::plumbing::units::rounded;
use crate::scope::{LEVEL_FLOOR_DB, LEVELS_PER_DB};
use crate::spot::Spot;
use crate::store::{Entry, HealthReport, Place, Reader, SortOrder, StoreError};

const DEFAULT_ROWS: usize = 100;
const MAX_ROWS: usize = 1000;
const MAX_STATIONS: usize = 5000;

type ApiResult = Result<Response, HttpRefusal>;

async fn query<T: Serialize>(
    site: Arc<Site>,
    parameters: Parameters,
    work: impl FnOnce(&Reader) -> Result<T, StoreError> + Send + 'static,
) -> ApiResult {
    parameters.finish()?;
    query::read(&site.store, move |reader| Ok(Json(work(reader)?).into_response())).await
}

fn named<T>(name: &'static str, value: T) -> BTreeMap<&'static str, T> {
    BTreeMap::from([(name, value)])
}

pub(super) async fn station(State(site): State<Arc<Site>>, parameters: Parameters) -> ApiResult {
    let now = Utc::now();
    let (sun_lat, sun_lon) = subsolar_point_deg(now);
    let channels = site.scope.channels().into_iter().map(|view| {
        let mut channel = json!(view);
        channel["band"] = json!(Band::containing(view.dial_hz));
        channel["moon"] = json!(view.moon.map(|moon| moon.at(now)));
        channel
    });
    let mut station = json!({
        "call": site.call,
        "grid": site.grid,
        "hub": site.is_hub,
        "version": env!("CARGO_PKG_VERSION"),
        "database": site.store.identity(),
        "time": now,
        "sun": { "lat_deg": rounded(sun_lat, 2), "lon_deg": rounded(sun_lon, 2) },
        "channels": channels.collect::<Vec<_>>(),
    });
    query(site, parameters, move |reader| {
        let (bands, modes) = reader.bands_and_modes()?;
        (station["bands"], station["modes"]) = (json!(bands), json!(modes));
        Ok(station)
    })
    .await
}

pub(super) async fn health(State(site): State<Arc<Site>>) -> Response {
    let report = HealthReport::of(&site.health);
    (if report.ok { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE }, Json(report)).into_response()
}

#[derive(Serialize)]
struct SpotPage {
    spots: Vec<Entry<Spot>>,
    /// The `before` of the next page.
    next: Option<String>,
    /// The `after` from which the event stream gives all that this page may lack.
    last_id: i64,
}

pub(super) async fn spots(State(site): State<Arc<Site>>, mut parameters: Parameters) -> ApiResult {
    let (filter, before) = (parameters.filter()?, parameters.take("before")?);
    let limit = parameters.limit(DEFAULT_ROWS, MAX_ROWS)?;
    let store = site.store.clone();
    query(site, parameters, move |reader| {
        let last_id = store.last_id::<Spot>();
        let spots = reader.spots(&filter, SortOrder::NewestFirst, before, limit)?;
        let next = spots.last().filter(|_| spots.len() == limit).map(|last| Place::of(last).to_string());
        Ok(SpotPage { spots, next, last_id })
    })
    .await
}

pub(super) async fn heard(State(site): State<Arc<Site>>, parameters: Parameters) -> ApiResult {
    let mut parameters = parameters.without(&["until"])?;
    let (filter, limit) = (parameters.bounded_filter()?, parameters.limit(DEFAULT_ROWS, MAX_STATIONS)?);
    query(site, parameters, move |reader| reader.heard(&filter, limit)).await
}

pub(super) async fn activity(State(site): State<Arc<Site>>, parameters: Parameters) -> ApiResult {
    let mut parameters = parameters.without(&["call"])?;
    let filter = parameters.bounded_filter()?;
    query(site, parameters, move |reader| Ok(named("activity", reader.activity(&filter)?))).await
}

pub(super) async fn noise(State(site): State<Arc<Site>>, parameters: Parameters) -> ApiResult {
    let mut parameters = parameters.without(&["call", "mode"])?;
    let filter = parameters.bounded_filter()?;
    query(site, parameters, move |reader| Ok(named("noise", reader.noise_series(&filter)?))).await
}

pub(super) async fn receivers(State(site): State<Arc<Site>>, parameters: Parameters) -> ApiResult {
    let mut parameters = parameters.without(&["until", "call"])?;
    let filter = parameters.bounded_filter()?;
    query(site, parameters, move |reader| Ok(named("receivers", reader.compare_receivers(&filter)?))).await
}

pub(super) async fn transmissions(State(site): State<Arc<Site>>, mut parameters: Parameters) -> ApiResult {
    let limit = parameters.limit(DEFAULT_ROWS, MAX_ROWS)?;
    query(site, parameters, move |reader| Ok(named("transmissions", reader.transmissions(limit)?))).await
}

pub(super) async fn spectrum(State(site): State<Arc<Site>>) -> Response {
    let mut spectra = site.scope.spectra();
    spectra.iter_mut().flat_map(|spectrum| &mut spectrum.dbfs_hz).for_each(|level| *level = rounded(*level, 1) as f32);
    Json(named("spectra", spectra)).into_response()
}

pub(super) async fn waterfall(State(site): State<Arc<Site>>, mut parameters: Parameters) -> ApiResult {
    #[derive(Serialize)]
    struct Waterfall<Rows> {
        floor_db: f32,
        levels_per_db: f32,
        rows: Rows,
    }
    let channel: String = parameters.take("channel")?.unwrap_or_default();
    let after_s = parameters.take("after")?.unwrap_or(0.0);
    parameters.finish()?;
    let unknown = || HttpRefusal(StatusCode::NOT_FOUND, "channel: name one of those in /api/station".to_owned());
    let rows = site.scope.rows_after(&channel, after_s).ok_or_else(unknown)?;
    Ok(Json(Waterfall { floor_db: LEVEL_FLOOR_DB, levels_per_db: LEVELS_PER_DB, rows }).into_response())
}
