//! The parameters of a request, and the refusal of bad ones.

use std::collections::HashMap;
use std::fmt::Display;
use std::str::FromStr;

use axum::Json;
use axum::extract::{FromRequestParts, Query};
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use chrono::{DateTime, TimeDelta, Utc};
use serde_json::json;

use crate::store::{Filter, StoreError, parse_time};

const DEFAULT_RANGE: TimeDelta = TimeDelta::days(1);
const MAX_RANGE_DAYS: i64 = 31;

/// A status, and a reason that goes out as `{"error": ...}`.
#[derive(Debug)]
pub(super) struct HttpRefusal(pub StatusCode, pub String);

impl HttpRefusal {
    fn bad_request(reason: String) -> Self {
        Self(StatusCode::BAD_REQUEST, reason)
    }
}

impl IntoResponse for HttpRefusal {
    fn into_response(self) -> Response {
        (self.0, Json(json!({ "error": self.1 }))).into_response()
    }
}

impl From<StoreError> for HttpRefusal {
    fn from(error: StoreError) -> Self {
        tracing::warn!("a query of the dashboard failed: {error}");
        Self(StatusCode::INTERNAL_SERVER_ERROR, "the database could not be read; see the log".to_owned())
    }
}

/// The query string. A handler takes out what it knows and then calls [`Self::finish`], since a misspelt filter that
/// was ignored would give a wrong answer. An empty value counts as absent.
pub(super) struct Parameters(HashMap<String, String>);

impl<S: Sync> FromRequestParts<S> for Parameters {
    type Rejection = HttpRefusal;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, HttpRefusal> {
        let Query(pairs) = Query::<Vec<(String, String)>>::try_from_uri(&parts.uri)
            .map_err(|error| HttpRefusal::bad_request(error.body_text()))?;
        let mut values = HashMap::<_, String>::new();
        for (name, value) in pairs.into_iter().filter(|(_, value)| !value.trim().is_empty()) {
            values.entry(name).and_modify(|earlier| *earlier += &format!(",{value}")).or_insert(value);
        }
        Ok(Self(values))
    }
}

impl Parameters {
    pub fn take<T: FromStr<Err: Display>>(&mut self, name: &str) -> Result<Option<T>, HttpRefusal> {
        self.take_with(name, str::parse)
    }

    pub fn limit(&mut self, default: usize, most: usize) -> Result<usize, HttpRefusal> {
        let limit = self.take("limit")?.unwrap_or(default);
        if (1..=most).contains(&limit) {
            Ok(limit)
        } else {
            Err(HttpRefusal::bad_request(format!("limit: use 1 to {most}")))
        }
    }

    pub fn filter(&mut self) -> Result<Filter, HttpRefusal> {
        Ok(Filter {
            since: self.take_with("since", parse_time)?,
            until: self.take_with("until", parse_time)?,
            bands: self.take_list("band")?,
            modes: self.take_list("mode")?,
            call: self.take("call")?,
            receiver: self.take("receiver")?,
        })
    }

    /// A filter for an answer that grows with its range, which therefore has a default and a limit.
    pub fn bounded_filter(&mut self) -> Result<Filter, HttpRefusal> {
        let mut filter = self.filter()?;
        let end = filter.until.unwrap_or_else(Utc::now);
        let since = *filter.since.get_or_insert(end.checked_sub_signed(DEFAULT_RANGE).unwrap_or(DateTime::UNIX_EPOCH));
        if (end - since).num_hours() > MAX_RANGE_DAYS * 24 {
            let reason = format!("a range may span {MAX_RANGE_DAYS} days; narrow it, or use `bandskim spots`");
            return Err(HttpRefusal::bad_request(reason));
        }
        Ok(filter)
    }

    /// Refuses a part of the filter that a route cannot honour.
    pub fn without(self, names: &[&str]) -> Result<Self, HttpRefusal> {
        match names.iter().find(|&&name| self.0.contains_key(name)) {
            Some(name) => Err(unknown(name)),
            None => Ok(self),
        }
    }

    pub fn finish(self) -> Result<(), HttpRefusal> {
        self.0.keys().next().map_or(Ok(()), |name| Err(unknown(name)))
    }

    fn take_list<T: FromStr<Err: Display>>(&mut self, name: &str) -> Result<Vec<T>, HttpRefusal> {
        Ok(self.take_with(name, |list| list.split(',').map(str::parse).collect())?.unwrap_or_default())
    }

    fn take_with<T, E: Display>(
        &mut self,
        name: &str,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<Option<T>, HttpRefusal> {
        let parsed = self.0.remove(name).map(|value| parse(&value)).transpose();
        parsed.map_err(|error| HttpRefusal::bad_request(format!("{name}: {error}")))
    }
}

fn unknown(name: &str) -> HttpRefusal {
    HttpRefusal::bad_request(format!("{name:?} is not a parameter of this route"))
}
