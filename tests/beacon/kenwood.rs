//! A TS-590S on its CAT port, for rigctld's own backend to drive. It can disobey without a word, as a radio does that
//! has missed a command.

use std::collections::HashMap;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread;

use crate::bench::Bench;

pub struct State {
    pub is_keyed: bool,
    /// The command that it misses.
    pub missed: &'static str,
    settings: HashMap<String, String>,
}

pub struct Kenwood(Arc<Mutex<State>>);

impl Kenwood {
    /// Its rigctld keeps a cache for as long as Hamlib 4.6 does, whatever its version.
    pub fn on_bench() -> (Self, Bench) {
        let settings = "ID021 FV2.05 PS1 AI0 FA00014074000 FB00007000000 MD2 DA0 FR0 FT0".split(' ');
        let settings = settings.map(|setting| (setting[..2].to_owned(), setting[2..].to_owned())).collect();
        let state = Arc::new(Mutex::new(State { is_keyed: false, missed: "none", settings }));
        let (listener, radio) = (TcpListener::bind("127.0.0.1:0").unwrap(), Self(state.clone()));
        let port = listener.local_addr().unwrap().to_string();
        thread::spawn(move || {
            for mut cable in listener.incoming().flatten() {
                for command in BufReader::new(cable.try_clone().unwrap()).split(b';').map_while(Result::ok) {
                    let answer = state.lock().unwrap().obey(&String::from_utf8_lossy(&command));
                    cable.write_all(answer.as_bytes()).ok();
                }
            }
        });
        let bench = Bench::with_rigctld(&["-m", "2031", "-r", &port], "");
        assert_eq!(bench.radio.ask("\\set_cache 1000"), "RPRT 0");
        (radio, bench)
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }
}

impl State {
    fn obey(&mut self, command: &str) -> String {
        let (name, value) = command.split_at(command.len().min(2));
        match (name, self.settings.get(name)) {
            ("IF", _) => {
                let (dial, mode) = (&self.settings["FA"], &self.settings["MD"]);
                return format!("IF{dial}     +000000000{}{mode}0000000;", u8::from(self.is_keyed));
            }
            (_, Some(setting)) if value.is_empty() => return format!("{name}{setting};"),
            _ if name == self.missed => {}
            ("TX" | "RX", _) => self.is_keyed = name == "TX",
            (_, Some(_)) => _ = self.settings.insert(name.to_owned(), value.to_owned()),
            (_, None) => return "?;".to_owned(),
        }
        String::new()
    }
}
