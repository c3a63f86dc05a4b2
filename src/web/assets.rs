//! The page's files, which are part of the binary.

use axum::http::{StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};

use super::request::HttpRefusal;

macro_rules! embed {
    ($($name:literal),* $(,)?) => { &[$(($name, include_str!(concat!("assets/", $name)))),*] };
}

const FILES: &[(&str, &str)] = embed![
    "app.js",
    "charts.js",
    "coastline.json",
    "dom.js",
    "extras.js",
    "filters.js",
    "health.js",
    "icon.svg",
    "index.html",
    "lists.js",
    "map.js",
    "scope.js",
    "server.js",
    "style.css",
    "table.js"
];

pub(super) async fn asset(uri: Uri) -> Result<Response, HttpRefusal> {
    let wanted = Some(uri.path().trim_start_matches('/')).filter(|name| !name.is_empty()).unwrap_or("index.html");
    let missing = || HttpRefusal(StatusCode::NOT_FOUND, "there is no such page or route".to_owned());
    let (name, body) = FILES.iter().find(|(name, _)| *name == wanted).ok_or_else(missing)?;
    let media_type = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "application/json",
    };
    Ok(([(header::CONTENT_TYPE, media_type)], *body).into_response())
}
