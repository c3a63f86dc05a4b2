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

/// Without noise, every skirt and click of a signal stands out as clearly as the signal does.
#[test]
fn what_we_encode_in_any_mode_decodes_without_noise() {
    let modes = "ft8 ft4 wspr fst4w-120 fst4w-300 fst4-15 fst4-30 fst4-60 jt9 jt4a jt4f jt65a jt65c q65-15a q65-60e \
                 qra64a msk144 fsk441 jt6m";
    for mode in modes.split(' ') {
        let folder = tempfile::tempdir().unwrap();
        let message = if mode == "wspr" || mode.starts_with("fst4w") { "K1ABC FN42 37" } else { "CQ K1ABC FN42" };
        run(folder.path(), BANDSKIM, ["encode", "--mode", mode, "--output", "slot.wav", message]);
        assert_eq!(messages(&decode(folder.path(), mode)), [message], "{mode}");
    }
}
