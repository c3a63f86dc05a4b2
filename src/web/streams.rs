//! The routes whose answers go on for long. Each reads from the store only as fast as its client takes, so a slow
//! client costs no memory and delays nobody.

use std::convert::Infallible;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::body::Body;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::sse::{Event, KeepAlive, Sse};
use axum::response::{IntoResponse, Response};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio_stream::wrappers::ReceiverStream;

use super::Site;
use super::connection::PATIENCE;
use super::query::{self, blocking};
use super::request::{HttpRefusal, Parameters};
use crate::spot::{Listing, Spot};
use crate::store::{Filter, Place, Reader, SortOrder};

pub(super) const MAX_STREAMS: usize = 32;
const SPOTS_AT_ONCE: usize = 1000;
const POLL: Duration = Duration::from_millis(250);

fn take_place(places: Arc<Semaphore>) -> Result<OwnedSemaphorePermit, HttpRefusal> {
    let reason = || format!("{MAX_STREAMS} streams are open already; try again later");
    places.try_acquire_owned().map_err(|_| HttpRefusal(StatusCode::SERVICE_UNAVAILABLE, reason()))
}

/// Server-sent events: one `spot` for each, with its id, from which a client can resume.
pub(super) async fn events(
    State(site): State<Arc<Site>>,
    Extension(places): Extension<Arc<Semaphore>>,
    headers: HeaderMap,
    mut parameters: Parameters,
) -> Result<Response, HttpRefusal> {
    let (filter, after) = (parameters.filter()?, parameters.take::<i64>("after")?);
    parameters.finish()?;
    let place = take_place(places)?;
    let resumed = headers.get("last-event-id").and_then(|id| id.to_str().ok()?.parse().ok());
    let store = site.store.clone();
    let start =
        move || Ok(resumed.or(after).map_or_else(|| store.last_id::<Spot>(), |id| store.resume_from::<Spot>(id)));
    let position = blocking(start).await?;

    let (sender, receiver) = mpsc::channel(1);
    tokio::spawn(async move {
        send_events(site, &filter, position, &sender).await;
        drop(place);
    });
    Ok(Sse::new(ReceiverStream::new(receiver)).keep_alive(KeepAlive::new().interval(PATIENCE / 2)).into_response())
}

async fn send_events(
    site: Arc<Site>,
    filter: &Filter,
    mut position: i64,
    sender: &mpsc::Sender<Result<Event, Infallible>>,
) -> Option<()> {
    // With this first id, even a client that has had no spot yet resumes where it began.
    sender.send(Ok(Event::default().id(position.to_string()).retry(Duration::from_secs(2)))).await.ok()?;
    while !sender.is_closed() {
        let store = site.store.clone();
        let page = blocking(move || store.after::<Spot>(position, SPOTS_AT_ONCE)).await.ok()?;
        if page.entries.is_empty() {
            tokio::time::sleep(POLL).await;
        }
        for entry in page.entries.iter().filter(|entry| filter.allows(&entry.record)) {
            let event = Event::default().event("spot").id(entry.id.to_string()).json_data(entry).ok()?;
            sender.send(Ok(event)).await.ok()?;
        }
        position = page.end;
    }
    None
}

pub(super) async fn csv(
    State(site): State<Arc<Site>>,
    Extension(places): Extension<Arc<Semaphore>>,
    mut parameters: Parameters,
) -> Result<Response, HttpRefusal> {
    let filter = parameters.bounded_filter()?;
    parameters.finish()?;
    let place = take_place(places)?;
    let (sender, receiver) = mpsc::channel(1);
    tokio::spawn(async move {
        // An error breaks the download off, so that it cannot pass for a complete one.
        let outcome = tokio::select! {
            outcome = send_rows(site, filter, &sender) => outcome,
            () = sender.closed() => None,
        };
        if outcome.is_none() {
            sender.send(Err(io::Error::other("the database could not be read"))).await.ok();
        }
        drop(place);
    });
    let headers = [
        (header::CONTENT_TYPE, "text/csv; charset=utf-8"),
        (header::CONTENT_DISPOSITION, "attachment; filename=\"spots.csv\""),
    ];
    Ok((headers, Body::from_stream(ReceiverStream::new(receiver))).into_response())
}

async fn send_rows(site: Arc<Site>, filter: Filter, sender: &mpsc::Sender<io::Result<String>>) -> Option<()> {
    let mut text = format!("{}\r\n", Listing::Csv.header()?);
    let mut beyond = None;
    loop {
        sender.send(Ok(text)).await.ok()?;
        let filter = filter.clone();
        let next_rows = move |reader: &Reader| {
            let spots = reader.spots(&filter, SortOrder::OldestFirst, beyond, SPOTS_AT_ONCE)?;
            let rows = spots.iter().map(|entry| Listing::Csv.line(&entry.record) + "\r\n").collect();
            Ok((rows, spots.last().map(Place::of)))
        };
        (text, beyond) = query::read(&site.store, next_rows).await.ok()?;
        if beyond.is_none() {
            return Some(());
        }
    }
}
