//! Uploads to WSPRnet, through its bulk form.

mod status;

use std::io::Read;
use std::time::Duration;

use anyhow::{Context as _, anyhow};
use reqwest::blocking::{Body, Client, RequestBuilder, multipart};
use reqwest::{StatusCode, Url, redirect};
use serde::Deserialize;

use super::Context;
use super::outbox::Policy;
use super::rules::{MAX_AGE, Rules, Withheld};
use super::seconds::Seconds;
use super::uploader::{Failure, Receipt, Service, Uploader};
use crate::ham::family::Family;
use crate::modes::Mode;
use crate::plumbing::address::is_loopback;
use crate::plumbing::units::rounded;
use crate::spot::Spot;
pub(crate) use status::BeaconIdentity;

const NAME: &str = "wsprnet";

/// The server's field for the software's name is short.
const VERSION: &str = concat!("bs", env!("CARGO_PKG_VERSION"));

const ADDED: &str = "spot(s) added";
const MAX_REPLY_BYTES: u64 = 1 << 20;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(20);
const MIN_PUBLIC_INTERVAL: Duration = Duration::from_secs(30);

/// The `[wsprnet]` section of the configuration.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    pub enabled: bool,
    pub url: SiteUrl,
    /// Whether to upload spots that relied on the decoder's memory.
    pub assisted: bool,
    pub interval_s: Seconds,
    /// The server has been known to answer after minutes.
    pub timeout_s: Seconds,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            enabled: false,
            url: SiteUrl(Url::parse("http://wsprnet.org/").expect("the default is a URL")),
            assisted: true,
            interval_s: Seconds::new(60),
            timeout_s: Seconds::new(300),
        }
    }
}

impl Settings {
    fn is_public(&self) -> bool {
        !self.url.0.host_str().is_some_and(is_loopback)
    }

    fn interval(&self) -> Duration {
        self.interval_s.0.max(if self.is_public() { MIN_PUBLIC_INTERVAL } else { Duration::ZERO })
    }
}

/// The folder on a web server that holds the upload forms.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub(crate) struct SiteUrl(Url);

impl TryFrom<String> for SiteUrl {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let folder = format!("{}/", text.trim().trim_end_matches("meptspots.php").trim_end_matches('/'));
        let url = Url::parse(&folder).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        url.map(Self).ok_or("write a web address, like \"http://wsprnet.org\"")
    }
}

pub(crate) fn start(settings: &Settings, beacon: Option<&BeaconIdentity>, context: Context) -> anyhow::Result<()> {
    if !settings.enabled {
        context.store.forget_cursor(NAME);
        return Ok(());
    }
    let policy = Policy {
        name: NAME,
        rules: Rules {
            public: settings.is_public(),
            upload_assisted: settings.assisted,
            beacon_call: beacon.map(|beacon| beacon.call.clone()),
            max_age: MAX_AGE,
        },
        rule_against,
        // The server takes a second mode for a duplicate.
        wants_only_one: |_, _| true,
        repeats: None,
    };
    let server = Wsprnet::new(settings)?;
    if let Some(beacon) = beacon {
        status::start(settings, server.clone(), beacon.clone(), context)?;
    }
    Ok(Uploader::new(server, policy, settings.interval(), context).spawn(context)?)
}

fn rule_against(spot: &Spot) -> Option<Withheld> {
    match (mode_code(spot.mode), spot.dbm) {
        (None, _) => Some(Withheld::OtherMode),
        (_, None) => Some(Withheld::Incomplete),
        _ => None,
    }
}

#[derive(Clone)]
struct Wsprnet {
    client: Client,
    site: Url,
    timeout: Duration,
}

impl Wsprnet {
    fn new(settings: &Settings) -> anyhow::Result<Self> {
        super::install_tls_provider();
        // A redirection or a proxy could carry a test spot from this machine to the public server.
        let mut client = Client::builder().user_agent(super::SOFTWARE).connect_timeout(CONNECT_TIMEOUT);
        client = client.redirect(redirect::Policy::none()).pool_max_idle_per_host(0);
        if !settings.is_public() {
            client = client.no_proxy();
        }
        if settings.url.0.scheme() == "http" {
            // Plain HTTP has to work on a machine without root certificates.
            client = client.tls_certs_only([]);
        }
        let client = client.build().context("cannot set up uploads to WSPRnet")?;
        Ok(Self { client, site: settings.url.0.clone(), timeout: settings.timeout_s.0 })
    }

    fn bulk_request(&self, spots: &[Spot]) -> anyhow::Result<RequestBuilder> {
        let listener = &spots[0].listener;
        let file = multipart::Part::text(spot_file(spots)).file_name("spots.txt").mime_str("text/plain")?;
        let form = multipart::Form::new()
            .text("version", VERSION)
            .text("call", listener.reporter.clone().unwrap_or_default())
            .text("grid", listener.reporter_grid.as_ref().map_or("", |grid| grid.shortened(6)).to_owned())
            .part("allmept", file);
        Ok(self.client.post(self.site.join("meptspots.php")?).multipart(form))
    }

    /// The body of a successful answer.
    fn ask(&self, request: RequestBuilder) -> Result<String, Failure> {
        let mut request = request.timeout(self.timeout).build().map_err(anyhow::Error::from)?;
        // While a body is being streamed, its broken pipe would hide why the connection failed.
        request.body_mut().as_mut().map(Body::buffer).transpose().map_err(anyhow::Error::from)?;
        let response = self.client.execute(request).map_err(|error| {
            let host = self.site.host_str().unwrap_or_default();
            match error.is_timeout() {
                true => anyhow!("{host} did not answer in time"),
                false => anyhow!("cannot reach {host}: {}", anyhow!(error.without_url()).root_cause()),
            }
        })?;
        check_status(response.status())?;
        let mut body = Vec::new();
        response.take(MAX_REPLY_BYTES).read_to_end(&mut body).map_err(|_| anyhow!("the server's answer broke off"))?;
        Ok(String::from_utf8_lossy(&body).into_owned())
    }
}

/// A redirection is a hotel's login page as often as it is the server.
fn check_status(status: StatusCode) -> Result<(), Failure> {
    let reason = format!("the server answered {status}");
    match status.as_u16() {
        200..300 => Ok(()),
        300..400 | 407 | 408 | 429 | 502.. => Err(Failure::Unavailable(reason)),
        _ => Err(Failure::Refused(reason)),
    }
}

impl Service for Wsprnet {
    fn send(&mut self, spots: &[Spot]) -> Result<Receipt, Failure> {
        let body = self.ask(self.bulk_request(spots)?)?;
        let (sent, added) = (spots.len(), read_reply(&body)?.min(spots.len()));
        Ok(Receipt { sent, added, reply: format!("{added} out of {sent} {ADDED}") })
    }
}

fn mode_code(mode: Mode) -> Option<u8> {
    match (mode.family(), mode.period_s() as u32) {
        (Family::Wspr, _) => Some(2),
        (Family::Fst4w, 120) => Some(3),
        (Family::Fst4w, 300) => Some(5),
        // 15 would be filed as WSPR-15.
        (Family::Fst4w, 900) => Some(16),
        (Family::Fst4w, 1800) => Some(30),
        _ => None,
    }
}

fn spot_file(spots: &[Spot]) -> String {
    let mut sorted: Vec<&Spot> = spots.iter().collect();
    sorted.sort_by_key(|spot| (spot.time, spot.freq_hz.map(|freq_hz| (freq_hz * 100.0) as u64)));
    sorted.into_iter().map(spot_line).collect()
}

/// The server reads the mode only from a line of eleven words, and files any other as WSPR. So an FST4W line without
/// a locator gets a filler at its end.
fn spot_line(spot: &Spot) -> String {
    let is_wspr = spot.mode == Mode::WSPR;
    format!(
        "{} 0 {:3} {:5.2} {:11.7} {} {} {} {} {}{}\n",
        spot.time.format("%y%m%d %H%M"),
        rounded(spot.snr_db, 0),
        spot.dt_s,
        spot.freq_hz.unwrap_or_default() / 1e6,
        spot.call.as_deref().unwrap_or_default(),
        spot.grid.as_deref().unwrap_or_default(),
        spot.dbm.unwrap_or_default(),
        if is_wspr { rounded(spot.drift_hz, 0) } else { 0.0 },
        mode_code(spot.mode).unwrap_or_default(),
        if spot.grid.is_none() && !is_wspr { " 0" } else { "" },
    )
}

/// How many spots the server says that it added. Any count is final, even zero. Anything else proves nothing, and
/// sending again does no harm.
fn read_reply(body: &str) -> Result<usize, Failure> {
    let refused = |reason: &str| Failure::Refused(reason.to_owned());
    if body.contains("Upload limit") {
        return Err(refused("the server says that its upload limit is reached"));
    }
    let before = body.split_once(ADDED).map_or("", |(before, _)| before);
    let between_tags = before.split('<').map(|piece| piece.split_once('>').map_or(piece, |(_, text)| text));
    let words: Vec<_> = between_tags.flat_map(|text| text.split(':')).flat_map(str::split_whitespace).collect();
    let count = match words[..] {
        [.., added, "out", "of", _] | [.., added] => added.parse().ok(),
        [] => None,
    };
    count.ok_or_else(|| refused("the server's answer does not confirm the upload"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn words(mode: &str, text: &str) -> String {
        let spot = Spot { drift_hz: -1.2, ..Spot::example("2026-01-01T00:30:00Z", mode, 14_095_600, text, -21.4) };
        spot_line(&spot).split_whitespace().collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn lines_carry_the_mode_where_the_server_looks_for_it() {
        assert_eq!(words("wspr", "K1ABC FN42 37"), "260101 0030 0 -21 0.30 14.0971000 K1ABC FN42 37 -1 2");
        assert!(words("wspr", "PJ4/K1ABC 37").ends_with(" PJ4/K1ABC 37 -1 2"));
        assert!(words("wspr", "<PJ4/K1ABC> FK52UD 37").ends_with(" PJ4/K1ABC FK52UD 37 -1 2"));
        assert!(words("fst4w-300", "PJ4/K1ABC 37").ends_with(" PJ4/K1ABC 37 0 5 0"));
        for (mode, code) in [("fst4w-120", 3), ("fst4w-300", 5), ("fst4w-900", 16), ("fst4w-1800", 30)] {
            assert!(words(mode, "K1ABC FN42 37").ends_with(&format!(" K1ABC FN42 37 0 {code}")));
        }
        assert_eq!(mode_code("fst4-120".parse().unwrap()), None);
    }

    #[test]
    fn only_a_count_confirms_an_upload() {
        assert_eq!(read_reply("<h1>Log</h1>0 out of 12 spot(s) added<p>").unwrap(), 0);
        assert_eq!(read_reply("<h2>Added:<b>7</b> out of\n<b>12</b> spot(s) added").unwrap(), 7);
        assert_eq!(read_reply("<h1>1 spot(s) added").unwrap(), 1);
        for body in [
            "",
            "<h1>spot(s) added",
            "<html>Welcome to the hotel</html>",
            "Upload limit of 9 reached. 0 out of 5 spot(s) added",
        ] {
            assert!(read_reply(body).is_err(), "{body}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn the_count_is_found_in_any_page(head in "[ -~é]{0,40}", tail in ".{0,40}", added in 0..999_usize) {
            prop_assert!(read_reply(&(head.clone() + &tail)).is_err());
            prop_assert_eq!(read_reply(&format!("{head}<p>{added} out of 999 {ADDED}{tail}")).unwrap(), added);
        }
    }

    #[test]
    fn the_default_address_is_public_and_off() {
        let at = |url: &str| Settings { url: url.to_owned().try_into().unwrap(), ..Settings::default() };
        assert!(Settings::default().is_public() && !Settings::default().enabled);
        assert!(at("http://localhost@wsprnet.org").is_public());
        assert!(!at("http://127.0.0.1:8080").is_public());
    }
}
