//! The decoders and encoders through the binary, against WSJT-X's programs and against off-air recordings.

mod recordings;
mod wsjtx;

use std::ffi::OsStr;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

const BANDSKIM: &str = env!("CARGO_BIN_EXE_bandskim");

/// Runs a program in `folder`, and gives what it prints.
fn run(folder: &Path, program: &str, arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> String {
    let output = Command::new(program).current_dir(folder).args(arguments).output();
    let output = output.unwrap_or_else(|error| panic!("{program} cannot be run ({error}); scripts/test installs it"));
    assert!(program != BANDSKIM || output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into_owned()
}

/// The spots in all recordings in `folder`, taken in the order of their names.
fn decode(folder: &Path, mode: &str) -> Vec<Value> {
    let names = folder.read_dir().unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let mut files: Vec<String> =
        names.filter(|name| name.to_lowercase().ends_with(".wav") || name.ends_with(".c2")).collect();
    files.sort();
    let arguments = ["decode", "--json", "--mode", mode].into_iter().chain(files.iter().map(String::as_str));
    run(folder, BANDSKIM, arguments).lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn messages(spots: &[Value]) -> Vec<&str> {
    spots.iter().map(|spot| spot["message"].as_str().unwrap()).collect()
}
