//! Work that may block, on the few threads that are kept for it. Once its client has left, it gives its thread up.

use std::sync::{Arc, Weak};

use axum::http::StatusCode;

use super::request::HttpRefusal;
use crate::store::{Reader, Store, StoreError};

/// Lasts as long as the request's future, which the server drops when the connection closes.
type Interest = Weak<()>;

/// For work that is short once it has begun.
pub(super) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, StoreError> + Send + 'static,
) -> Result<T, HttpRefusal> {
    while_wanted(|_| work()).await
}

/// Runs a query on a connection of its own.
pub(super) async fn read<T: Send + 'static>(
    store: &Store,
    query: impl FnOnce(&Reader) -> Result<T, StoreError> + Send + 'static,
) -> Result<T, HttpRefusal> {
    let store = store.clone();
    while_wanted(move |interest| {
        let reader = store.reader()?.cancelled_when(move || interest.strong_count() == 0)?;
        query(&reader).inspect_err(|error| store.note(error))
    })
    .await
}

async fn while_wanted<T: Send + 'static>(
    work: impl FnOnce(Interest) -> Result<T, StoreError> + Send + 'static,
) -> Result<T, HttpRefusal> {
    let request = Arc::new(());
    let interest = Arc::downgrade(&request);
    let outcome = tokio::task::spawn_blocking(move || (interest.strong_count() > 0).then(|| work(interest))).await;
    let cut_short = || HttpRefusal(StatusCode::INTERNAL_SERVER_ERROR, "the query was cut short".to_owned());
    Ok(outcome.ok().flatten().ok_or_else(cut_short)??)
}
