//! How long the dashboard's queries take with one and with ten million stored spots.
//!
//! Two hubs serve the two databases, and are asked in turn over HTTP. The station is the same in both: 100,000 spots a
//! day from two receivers on 48 channels, with 6,000 calls active on any day. It has run for 10 days, or for 100.

#[path = "../tests/support/mod.rs"]
mod support;

use std::process::{Child, Command, Stdio};
use std::time::Instant;

use chrono::Utc;
use rusqlite::{Connection, params};
use support::{free_port, get, wait_until};
use tempfile::TempDir;

const SPOTS_A_DAY: i64 = 100_000;
const DAY_MS: i64 = 86_400_000;
const CALLS: i64 = 60_000;
const ACTIVE_CALLS: i64 = 6000;
const DIALS_KHZ: [i64; 8] = [3573, 7074, 10_136, 14_074, 18_100, 21_074, 24_915, 28_074];
const ROUNDS: usize = 9;

/// All that the page asks of the store: at its default range, at its longest, and with filters that match little.
const QUERIES: [&str; 18] = [
    "station",
    "spots?since=1h&limit=1000",
    "spots?since=7d&limit=200",
    "spots?since=7d&limit=200&band=80m&mode=wspr&receiver=loop",
    "spots?since=7d&limit=200&band=6m",
    "spots?since=7d&limit=1000&call=K0AAA",
    "spots?since=7d&limit=200&call=ZZ9ZZZ",
    "heard?since=1h&limit=3000",
    "heard?since=7d&limit=3000",
    "heard?since=7d&limit=3000&call=K0AAA",
    "activity?since=24h",
    "activity?since=168h",
    "noise?since=1h",
    "noise?since=24h",
    "noise?since=7d",
    "receivers?since=1h",
    "receivers?since=7d",
    "transmissions?limit=8",
];

struct Hub {
    process: Child,
    port: u16,
    directory: TempDir,
}

impl Hub {
    fn with_days(days: i64) -> Self {
        let (directory, port) = (TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap(), free_port());
        let config = format!(
            "station = {{ call = 'N0CALL', grid = 'FN42hn', data_dir = '.' }}\nweb.listen = '127.0.0.1:{port}'\n\
             mqtt = {{ enabled = true, address = '127.0.0.1:{}' }}",
            free_port()
        );
        std::fs::write(directory.path().join("bandskim.toml"), config).unwrap();
        let mut command = Command::new(env!("CARGO_BIN_EXE_bandskim"));
        let process = command.arg("hub").current_dir(&directory).stderr(Stdio::null()).spawn().unwrap();
        let hub = Self { process, port, directory };
        wait_until("the hub has made its database", || get(port, "/api/spots").is_ok());
        eprintln!("Storing {} spots", days * SPOTS_A_DAY);
        fill(&mut Connection::open(hub.directory.path().join("bandskim.sqlite")).unwrap(), days).unwrap();
        hub
    }

    fn time_ms(&self, query: &str) -> f64 {
        let began = Instant::now();
        let (status, body) = get(self.port, &format!("/api/{query}")).unwrap();
        assert_eq!(status, 200, "{body}");
        began.elapsed().as_secs_f64() * 1e3
    }
}

impl Drop for Hub {
    fn drop(&mut self) {
        self.process.kill().ok();
        self.process.wait().ok();
    }
}

/// Writes straight into the tables, a day at a time, which is several times quicker than a broker.
fn fill(database: &mut Connection, days: i64) -> rusqlite::Result<()> {
    database.execute_batch("PRAGMA synchronous = OFF; PRAGMA cache_size = -200000")?;
    for receiver in ["dipole", "loop"] {
        for khz in DIALS_KHZ {
            for (mode, offset_khz) in [("ft8", 0), ("ft4", 6), ("wspr", 12)] {
                let sql = "INSERT INTO channels VALUES (NULL, ?, 'N0CALL', 'FN42hn', 1, ?, ?)";
                database.execute(sql, params![receiver, (khz + offset_khz) * 1000, mode])?;
            }
        }
    }
    let now_ms = Utc::now().timestamp_millis();
    for days_ago in (1..=days).rev() {
        let transaction = database.transaction()?;
        let start_ms = now_ms - days_ago * DAY_MS;
        fill_day(&transaction, start_ms, days_ago)?;
        transaction.execute_batch(&format!(
            "CREATE TEMP VIEW today AS SELECT * FROM spots WHERE id > (SELECT max(id) FROM spots) - {SPOTS_A_DAY};
             INSERT INTO activity SELECT time_ms / 3600000, channel, count(*) FROM today GROUP BY 1, 2
                 ON CONFLICT DO UPDATE SET spots = spots + excluded.spots;
             REPLACE INTO heard SELECT time_ms / {DAY_MS}, call, channel, max(time_ms), snr_db, grid FROM today
                 GROUP BY 1, 2, 3;
             DROP VIEW today"
        ))?;
        transaction.commit()?;
    }
    database.execute_batch(
        "INSERT INTO hourly_noise SELECT time_ms / 3600000, receiver, dial_hz, 0, 0, 0, sum(fft_dbfs_hz), count(*),
             sum(rms_dbfs_hz), count(*), 0 FROM noise GROUP BY 1, 2, 3;
         PRAGMA wal_checkpoint(TRUNCATE)",
    )
}

fn fill_day(database: &Connection, start_ms: i64, days_ago: i64) -> rusqlite::Result<()> {
    let mut random = fastrand::Rng::with_seed(days_ago as u64);
    let letter = |number: i64, letters: i64| char::from(b'A' + (number % letters) as u8);
    let sql = "INSERT INTO spots VALUES (NULL, ?, ?, ?, ?, 0.1, 0, NULL, ?, ?, ?, NULL, 0, 1, 0, NULL, NULL)";
    let mut insert = database.prepare(sql)?;
    for index in 0..SPOTS_A_DAY {
        // A few regulars give many spots, and the rest change from day to day. Each uses two channels of each receiver.
        let rank = (random.f64().powi(2) * ACTIVE_CALLS as f64) as i64;
        let n = if rank < ACTIVE_CALLS / 2 { rank } else { (rank + days_ago * ACTIVE_CALLS / 2) % CALLS };
        let channel = 1 + (n + 9 * random.i64(0..2)) % 24 + 24 * random.i64(0..2);
        let call = format!("K{}{}{}{}", n % 10, letter(n / 10, 26), letter(n / 260, 26), letter(n / 6760, 26));
        let grid = format!("{}{}{:02}", letter(n, 18), letter(5 + n / 18 % 11, 18), n / 7 % 100);
        let time_ms = (start_ms + index * DAY_MS / SPOTS_A_DAY) / 15_000 * 15_000;
        let (audio_hz, snr_db) = (200.0 + 2800.0 * random.f64(), random.i64(-24..10));
        insert.execute(params![channel, time_ms, audio_hz, snr_db, format!("CQ {call} {grid}"), call, grid])?;
    }
    let sql = "INSERT INTO noise SELECT ?1, receiver, dial_hz, 0, 0, ?1 + id, -120 + random() % 9 / 10.0, -119, NULL, 0
               FROM channels";
    let mut insert = database.prepare(sql)?;
    (0..720).try_for_each(|reading| insert.execute([start_ms + reading * 120_000]).map(drop))
}

fn main() {
    let hubs = [10, 100].map(Hub::with_days);
    println!("Milliseconds for each answer: the quickest of {ROUNDS}, with the median in brackets");
    println!("{:<60} {:>15} {:>15} {:>6}", "GET /api/", "1 million", "10 million", "ratio");
    for query in QUERIES {
        let rounds = [(); ROUNDS].map(|()| hubs.each_ref().map(|hub| hub.time_ms(query)));
        let [small, large] = [0, 1].map(|hub| {
            let mut times = rounds.map(|round| round[hub]);
            times.sort_by(f64::total_cmp);
            (times[0], format!("{:.1} ({:.1})", times[0], times[ROUNDS / 2]))
        });
        println!("{query:<60} {:>15} {:>15} {:>6.2}", small.1, large.1, large.0 / small.0);
    }
}
