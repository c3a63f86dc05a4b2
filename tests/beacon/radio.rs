//! A real rigctld with its dummy radio, behind a cable that can be cut or made to lie.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::thread;

use rustix::process::{Pid, Signal, kill_process};

use crate::support::{free_port, wait_until};

#[derive(Default)]
struct Cable {
    is_cut: bool,
    connections: Vec<TcpStream>,
    /// A command that begins like the first reaches rigctld as the second.
    garbling: Option<(&'static str, &'static str)>,
    commands: Vec<String>,
}

pub struct Radio {
    rigctld: Child,
    /// It stays open, since rigctld can drop a connection that opens as another closes.
    direct: TcpStream,
    cable_port: u16,
    cable: Arc<Mutex<Cable>>,
}

impl Radio {
    pub fn start(options: &[&str]) -> Self {
        let own_port = free_port();
        let mut command = Command::new("rigctld");
        command.args(["-m", "1", "-T", "127.0.0.1", "-t", &own_port.to_string()]).args(options).stderr(Stdio::null());
        let rigctld = command.spawn().expect("rigctld, from the package libhamlib-utils");
        let mut direct = None;
        wait_until("rigctld listens", || {
            direct = TcpStream::connect(("127.0.0.1", own_port)).ok();
            direct.is_some()
        });
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let cable_port = listener.local_addr().unwrap().port();
        let radio = Self { rigctld, direct: direct.unwrap(), cable_port, cable: Arc::default() };
        let cable = radio.cable.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let cable = cable.clone();
                thread::spawn(move || carry(&client, own_port, &cable));
            }
        });
        radio
    }

    pub fn address(&self) -> String {
        format!("127.0.0.1:{}", self.cable_port)
    }

    /// Asks rigctld itself, past the cable, and gives the first line of its answer.
    pub fn ask(&self, command: &str) -> String {
        let exchange = |line: String| {
            (&self.direct).write_all(line.as_bytes()).unwrap();
            let answer = BufReader::new(&self.direct).lines().map(Result::unwrap);
            answer.take(if line.starts_with('m') { 2 } else { 1 }).collect::<Vec<_>>().remove(0)
        };
        let vfo = if exchange("\\chk_vfo\n".to_owned()) == "1" { " currVFO" } else { "" };
        exchange(format!("{}{vfo}{}\n", &command[..1], &command[1..]))
    }

    pub fn is_keyed(&self) -> bool {
        self.ask("t").parse::<u8>().unwrap() != 0
    }

    #[track_caller]
    pub fn wait_for_ptt(&self, is_keyed: bool) {
        wait_until(if is_keyed { "the radio is keyed" } else { "PTT is released" }, || self.is_keyed() == is_keyed);
    }

    pub fn cut_cable(&self, is_cut: bool) {
        let mut cable = self.cable.lock().unwrap();
        cable.is_cut = is_cut;
        cable.connections.drain(..).for_each(|stream| drop(stream.shutdown(Shutdown::Both)));
    }

    pub fn suspend(&self, is_suspended: bool) {
        kill_process(Pid::from_child(&self.rigctld), if is_suspended { Signal::STOP } else { Signal::CONT }).unwrap();
    }

    pub fn garble(&self, garbling: Option<(&'static str, &'static str)>) {
        self.cable.lock().unwrap().garbling = garbling;
    }

    /// All that the program has sent.
    pub fn commands(&self) -> Vec<String> {
        self.cable.lock().unwrap().commands.clone()
    }

    pub fn times_sent(&self, command: &str) -> usize {
        self.commands().iter().filter(|sent| *sent == command).count()
    }
}

impl Drop for Radio {
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("sent to rigctld: {:?}", self.commands());
        }
        self.rigctld.kill().ok();
        self.rigctld.wait().ok();
    }
}

fn carry(client: &TcpStream, port: u16, cable: &Mutex<Cable>) -> io::Result<()> {
    {
        let mut cable = cable.lock().unwrap();
        if cable.is_cut {
            return Ok(());
        }
        cable.connections.push(client.try_clone()?);
    }
    let mut server = TcpStream::connect(("127.0.0.1", port))?;
    let (mut answers, mut back) = (server.try_clone()?, client.try_clone()?);
    client.set_nodelay(true)?;
    thread::spawn(move || io::copy(&mut answers, &mut back).and_then(|_| back.shutdown(Shutdown::Both)));
    for line in BufReader::new(client).lines().map_while(Result::ok) {
        let mut cable = cable.lock().unwrap();
        let garbled = cable.garbling.filter(|(start, _)| line.starts_with(start)).map(|(_, other)| other);
        server.write_all(format!("{}\n", garbled.unwrap_or(&line)).as_bytes())?;
        cable.commands.push(line);
    }
    server.shutdown(Shutdown::Write)
}
