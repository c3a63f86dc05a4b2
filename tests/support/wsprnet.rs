//! A stand-in for WSPRnet's bulk form.

use std::collections::{HashMap, HashSet};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

/// How the server treats a request. Only `Accept` and those that add keep the spots.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Behaviour {
    #[default]
    Accept,
    /// Answers 503.
    Refuse,
    /// Answers 200 with a page that confirms nothing.
    Garble,
    /// Closes the connection without an answer.
    HangUp,
    /// Says nothing until the client gives up.
    Stall,
    /// Answers that it has added none.
    AddNone,
    AddAndHangUp,
    AddAndStall,
}

/// One line, read the way the real server reads it.
#[derive(Clone, Debug, PartialEq)]
pub struct WsprnetSpot {
    pub reporter: String,
    pub reporter_grid: String,
    /// `yymmdd hhmm`
    pub time: String,
    pub snr_db: i32,
    pub freq_hz: f64,
    pub call: String,
    pub grid: Option<String>,
    pub dbm: u8,
    pub mode_code: u8,
}

#[derive(Default)]
struct State {
    behaviour: Behaviour,
    exceptions: HashMap<String, Behaviour>,
    /// Reporter, slot and sender, of which it adds only one spot.
    known: HashSet<[String; 3]>,
    offered: HashSet<[String; 3]>,
    requests: usize,
    spots: Vec<WsprnetSpot>,
    statuses: Vec<HashMap<String, String>>,
}

pub struct Wsprnet {
    port: u16,
    state: Arc<Mutex<State>>,
}

impl Wsprnet {
    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = Self { port: listener.local_addr().unwrap().port(), state: Arc::default() };
        let state = server.state.clone();
        thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                let state = state.clone();
                thread::spawn(move || serve(stream, &state));
            }
        });
        server
    }

    /// A config section that uploads here without delay. Further keys may follow it.
    pub fn config(&self) -> String {
        format!("[wsprnet]\nenabled = true\nurl = \"http://127.0.0.1:{}\"\ninterval_s = 0.4\n", self.port)
    }

    pub fn behave(&self, behaviour: Behaviour) {
        self.state.lock().unwrap().behaviour = behaviour;
    }

    /// Makes an exception for one reporter.
    pub fn treat(&self, reporter: &str, behaviour: Behaviour) {
        self.state.lock().unwrap().exceptions.insert(reporter.to_owned(), behaviour);
    }

    pub fn requests(&self) -> usize {
        self.state.lock().unwrap().requests
    }

    /// How many different spots it was sent, whatever became of them.
    pub fn offered(&self) -> usize {
        self.state.lock().unwrap().offered.len()
    }

    /// The fields of each status report.
    pub fn statuses(&self) -> Vec<HashMap<String, String>> {
        self.state.lock().unwrap().statuses.clone()
    }

    /// Every line that was accepted, duplicates too.
    pub fn spots(&self) -> Vec<WsprnetSpot> {
        self.state.lock().unwrap().spots.clone()
    }
}

impl State {
    /// Returns how it treats the request, and how many of its spots were added.
    fn take(&mut self, spots: &[WsprnetSpot]) -> (Behaviour, usize) {
        self.requests += 1;
        let keys = spots.iter().map(|spot| [&spot.reporter, &spot.time, &spot.call].map(String::clone));
        self.offered.extend(keys.clone());
        let behaviour = self.exceptions.get(&spots[0].reporter).copied().unwrap_or(self.behaviour);
        if !matches!(behaviour, Behaviour::Accept | Behaviour::AddAndHangUp | Behaviour::AddAndStall) {
            return (behaviour, 0);
        }
        self.spots.extend_from_slice(spots);
        (behaviour, keys.filter(|key| self.known.insert(key.clone())).count())
    }
}

fn serve(stream: TcpStream, state: &Mutex<State>) -> io::Result<()> {
    let mut reader = BufReader::new(&stream);
    let head: Vec<String> = reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let header = |name: &str| head.iter().find_map(|line| line.strip_prefix(name)).ok_or(io::ErrorKind::InvalidData);
    let mut body = vec![0; header("content-length: ")?.parse().unwrap()];
    reader.read_exact(&mut body)?;
    let body = String::from_utf8(body).unwrap();
    if head[0] == "POST /post/ HTTP/1.1" {
        let fields = body.split('&').filter_map(|field| field.split_once('='));
        state
            .lock()
            .unwrap()
            .statuses
            .push(fields.map(|(name, value)| (name.into(), value.replace("%2F", "/"))).collect());
        return write!(&stream, "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n");
    }
    assert_eq!(head[0], "POST /meptspots.php HTTP/1.1");
    let spots = read_form(&body, header("content-type: multipart/form-data; boundary=")?);

    let (behaviour, added) = state.lock().unwrap().take(&spots);
    let (status, page) = match behaviour {
        Behaviour::Accept | Behaviour::AddNone => {
            ("200 OK", format!("<html>{added} out of {} spot(s) added</html>", spots.len()))
        }
        Behaviour::Refuse => ("503 Service Unavailable", String::new()),
        Behaviour::Garble => ("200 OK", "\u{1b}[2J<html>Welcome to the hotel</html>".to_owned()),
        Behaviour::HangUp | Behaviour::AddAndHangUp => return Ok(()),
        Behaviour::Stall | Behaviour::AddAndStall => return reader.read(&mut [0]).map(drop),
    };
    write!(&stream, "HTTP/1.1 {status}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{page}", page.len())
}

fn read_form(body: &str, boundary: &str) -> Vec<WsprnetSpot> {
    let delimiter = format!("\r\n--{boundary}");
    let field = |heading: &str| {
        let part = body.split(&delimiter).find(|part| part.contains(heading)).expect(heading);
        part.split_once("\r\n\r\n").unwrap().1
    };
    assert!(!field("name=\"version\"").is_empty());
    let read_line = |line: &str| {
        let words: Vec<&str> = line.split_whitespace().collect();
        let has_grid = matches!(words[7].len(), 4 | 6);
        let dbm_at = 7 + usize::from(has_grid);
        WsprnetSpot {
            reporter: field("name=\"call\"").to_owned(),
            reporter_grid: field("name=\"grid\"").to_owned(),
            time: words[..2].join(" "),
            snr_db: words[3].parse().unwrap(),
            freq_hz: words[5].parse::<f64>().unwrap() * 1e6,
            call: words[6].to_owned(),
            grid: has_grid.then(|| words[7].to_owned()),
            dbm: words[dbm_at].parse().unwrap(),
            mode_code: if words.len() == 11 { words[dbm_at + 2].parse().unwrap() } else { 2 },
        }
    };
    field("name=\"allmept\"; filename=").lines().take(999).map(read_line).collect()
}
