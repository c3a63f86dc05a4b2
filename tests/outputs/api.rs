use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;

use serde_json::{Value, json};

use crate::rig::{Rig, beacon, call, cq, noise, slots_ago, with};
use crate::support::{PATIENCE, get, request, wait_until};

fn calls(spots: &Value) -> Vec<&str> {
    spots.as_array().unwrap().iter().map(|spot| spot["call"].as_str().unwrap()).collect()
}

pub struct Events(BufReader<TcpStream>);

impl Events {
    /// Returns once the server has fixed where the stream begins.
    pub fn open(rig: &Rig, query: &str, headers: &str) -> Self {
        let mut stream = TcpStream::connect(("127.0.0.1", rig.hub.web_port)).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        write!(stream, "GET /api/events?{query} HTTP/1.0\r\n{headers}\r\n").unwrap();
        let mut events = Self(BufReader::new(stream));
        assert!(events.next("HTTP/1.0 ").starts_with("200"));
        events
    }

    fn next(&mut self, field: &str) -> String {
        self.0.by_ref().lines().find_map(|line| Some(line.unwrap().strip_prefix(field)?.to_owned())).unwrap()
    }

    pub fn next_spot(&mut self) -> Value {
        serde_json::from_str(&self.next("data: ")).unwrap()
    }
}

#[test]
fn spots_are_filtered_paged_and_summed_up() {
    let mut rig = Rig::start("");
    rig.hear(&[
        with(&cq("G4ABC", "IO91"), json!({"time": slots_ago(90)})),
        with(&beacon("VK2AB", "QF56"), json!({"time": slots_ago(2)})),
        with(&beacon("G4ABC", "IO91"), json!({"time": slots_ago(1)})),
        cq("JA1XYZ", "PM95"),
    ]);
    rig.measure_noise(&[noise(2, -120.0), noise(1, -118.0)]);
    let hub = &rig.hub;

    let first = hub.get("/api/spots?limit=3");
    assert_eq!(calls(&first["spots"]), ["JA1XYZ", "G4ABC", "VK2AB"]);
    let second = hub.get(&format!("/api/spots?limit=3&before={}", first["next"].as_str().unwrap()));
    assert_eq!((calls(&second["spots"]), &second["next"]), (vec!["G4ABC"], &Value::Null));
    let spot = &first["spots"][0];
    assert_eq!(json!([spot["freq_hz"], spot["band"], spot["receiver"]]), json!([14_075_234.5, "20m", "north/hf"]));
    for (query, expected) in [
        ("band=40M", &["G4ABC", "VK2AB"][..]),
        ("mode=FT8&since=1h", &["JA1XYZ"]),
        ("call=g4abc&band=20m&band=10m", &["G4ABC"]),
        ("until=2h", &["G4ABC"]),
        ("call=%27+OR+1%3D1+--", &[]),
    ] {
        assert_eq!(calls(&hub.get(&format!("/api/spots?{query}"))["spots"]), expected, "{query}");
    }

    let heard = hub.get("/api/heard");
    assert_eq!((calls(&heard["farthest"]), &heard["unique_calls"]), (vec!["VK2AB", "JA1XYZ", "G4ABC"], &json!(3)));
    let activity = hub.get("/api/activity?band=20m");
    assert_eq!(activity["activity"].as_array().unwrap().iter().map(|hour| &hour["spots"]).collect::<Vec<_>>(), [1, 1]);
    let series = &hub.get("/api/noise?since=1h")["noise"][0];
    assert_eq!(
        json!([series["unit"], series["points"][1]["fft"], series["points"][1]["rms"]]),
        json!(["dBm/Hz", -138.0, -137.0])
    );
    assert!(get(hub.web_port, "/metrics").unwrap().1.contains("bandskim_store_spots_total{name=\"database\"} 4.0\n"));
    assert_eq!((get(hub.web_port, "/api/health").unwrap().0, &hub.get("/api/health")["ok"]), (200, &json!(true)));
}

#[test]
fn the_download_is_whole_and_holds_no_formula() {
    let mut rig = Rig::start("");
    let mut spots = Vec::from_iter((0..1200).map(|n| cq(&call(n), "IO91")));
    spots.push(with(&cq("", ""), json!({"message": "+1+1", "call": null, "grid": null})));
    rig.hear(&spots);
    let (_, body) = get(rig.hub.web_port, "/api/spots.csv?band=20m").unwrap();
    let rows: Vec<_> = csv::Reader::from_reader(body.as_bytes()).into_records().map(Result::unwrap).collect();
    assert_eq!((rows.len(), &rows[1200][10]), (1201, "'+1+1"));
}

#[test]
fn the_event_stream_resumes_where_it_broke_off() {
    let mut rig = Rig::start("");
    rig.hear(&[cq("F5OLD", "JN18")]);
    let mut events = Events::open(&rig, "mode=ft8", "");
    rig.hear(&[beacon("VK2AB", "QF56"), cq("G4ABC", "IO91")]);
    let last = events.next_spot();
    assert_eq!(last["call"], "G4ABC");

    rig.hub.stop();
    rig.hub.start_hub();
    rig.hear(&[cq("JA1XYZ", "PM95")]);
    let mut resumed = Events::open(&rig, "mode=ft8&after=0", &format!("Last-Event-ID: {}\r\n", last["id"]));
    assert_eq!(resumed.next_spot()["call"], "JA1XYZ");
}

#[test]
fn bad_and_excessive_requests_are_refused_with_the_reason() {
    let rig = Rig::start("");
    let port = rig.hub.web_port;
    for (path, status, reason) in [
        ("/api/spots?band=21m", 400, "is not a band"),
        ("/api/spots?limit=1001", 400, "1 to 1000"),
        ("/api/spots?since=lately", 400, "is not a time"),
        ("/api/spots?callsign=G4ABC", 400, "is not a parameter"),
        ("/api/noise?since=32d", 400, "31 days"),
        ("/api/spots.csv?since=2020-01-01", 400, "31 days"),
        ("/api/waterfall?channel=none", 404, "channel"),
        ("/../Cargo.toml", 404, "no such page"),
        (&format!("/api/spots?call={}", "A".repeat(3000)), 414, "2048 bytes"),
    ] {
        let (found, body) = get(port, path).unwrap();
        assert!(found == status && body.contains(reason), "{path}: {found} {body}");
    }
    for method in ["POST", "PUT", "DELETE"] {
        assert_eq!(request(port, &format!("{method} /api/spots HTTP/1.0\r\n\r\n")).unwrap().0, 405);
    }
    assert_eq!(request(port, &format!("GET / HTTP/1.0\r\nCookie: {}\r\n\r\n", "a".repeat(20_000))).unwrap().0, 431);
}

#[test]
fn clients_beyond_the_limits_are_turned_away() {
    let rig = Rig::start("");
    let port = rig.hub.web_port;
    let streams: Vec<_> = (0..32).map(|_| Events::open(&rig, "", "")).collect();
    assert_eq!((get(port, "/api/events").unwrap().0, get(port, "/api/spots").unwrap().0), (503, 200));
    let idle: Vec<_> = (0..96).map(|_| TcpStream::connect(("127.0.0.1", port)).unwrap()).collect();
    assert_eq!(request(port, "").unwrap().0, 503);
    drop((streams, idle));
    wait_until("there is room again", || get(port, "/api/spots.csv").is_ok_and(|(status, _)| status == 200));
}

#[test]
fn a_failed_part_makes_the_health_route_answer_503() {
    let mut rig = Rig::start("");
    let intruder = rusqlite::Connection::open(rig.hub.directory.path().join("data/bandskim.sqlite")).unwrap();
    intruder
        .execute_batch("CREATE TRIGGER refuse BEFORE INSERT ON spots BEGIN SELECT raise(ABORT, 'no room'); END")
        .unwrap();
    let mut events = Events::open(&rig, "", "");
    rig.publish("spots", &[cq("G4ABC", "IO91")]);
    assert_eq!(events.next_spot()["call"], "G4ABC");
    let (status, body) = get(rig.hub.web_port, "/api/health").unwrap();
    assert!(status == 503 && body.starts_with("{\"ok\":false") && body.contains("no room"), "{status} {body}");

    intruder.execute_batch("DROP TRIGGER refuse").unwrap();
    rig.hub.stop();
    assert_eq!(rig.hub.export_json(&[]).len(), 1);
}
