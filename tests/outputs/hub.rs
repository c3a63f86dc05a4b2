use std::fs;
use std::process::Command;

use tempfile::TempDir;

use crate::rig::{Broker, Node};
use crate::support::{get, wait_until};

const PASSWORD: &str = "s3cret-sauce";

/// A broker that speaks only TLS, under a certificate of its own making, and wants a password.
fn guarded_broker() -> Broker {
    let directory = TempDir::new().unwrap();
    let key = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
    for command in [
        format!("openssl {key} -subj /CN=ca -keyout ca.key -out ca.pem"),
        format!(
            "openssl {key} -subj /CN=broker -keyout broker.key -out broker.pem -CA ca.pem -CAkey ca.key \
             -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
        ),
        format!("openssl {key} -subj /CN=stranger -keyout stranger.key -out stranger.pem"),
        format!("mosquitto_passwd -c -b passwords ham {PASSWORD}"),
    ] {
        let words: Vec<_> = command.split(' ').collect();
        let output = Command::new(words[0]).args(&words[1..]).current_dir(&directory).output().unwrap();
        assert!(output.status.success(), "{command}: {}", String::from_utf8_lossy(&output.stderr));
    }
    Broker::start_with(directory, "certfile broker.pem\nkeyfile broker.key\npassword_file passwords")
}

#[test]
fn the_broker_is_reached_by_tls_with_a_password_that_is_never_shown() {
    let broker = guarded_broker();
    let file = |name: &str| broker.directory.path().join(name).display().to_string();
    fs::write(file("password"), format!("{PASSWORD}\r\n")).unwrap();
    for (ca_file, password, outcome) in [
        ("ca.pem", format!("password = \"{PASSWORD}\""), "connected to"),
        ("ca.pem", format!("password_file = '{}'", file("password")), "connected to"),
        ("ca.pem", format!("password = \"{PASSWORD}-not\""), "login was refused"),
        ("stranger.pem", format!("password = \"{PASSWORD}\""), "TLS failed"),
    ] {
        let mut hub =
            Node::new(&format!("{}ca_file = '{}'\nusername = \"ham\"\n{password}\n", broker.config(), file(ca_file)));
        hub.start_hub();
        wait_until(outcome, || hub.part("mqtt")["reason"].as_str().unwrap().contains(outcome));
        let pages = ["/api/health", "/api/station", "/metrics"].map(|path| get(hub.web_port, path).unwrap().1);
        assert!(!(pages.concat() + &hub.log()).contains(PASSWORD));
    }
}
