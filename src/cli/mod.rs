//! The command line: one file for each command, with its arguments and its printing.

mod beacon;
mod check;
mod decode;
mod demo;
mod devices;
mod encode;
mod hub;
mod init;
mod reference;
mod run;
mod simulate;
mod spots;

use std::io;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// A skimmer for WSPR, FT8 and the other WSJT modes: it decodes every band that a radio can see, and reports the spots.
#[derive(Parser)]
#[command(version, max_term_width = 110, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

const EXAMPLES: &str = "Examples:
  bandskim demo                                try it without a radio
  bandskim init --call K1ABC --grid FN42hn     write a config, then edit it
  bandskim run                                 start the station
  bandskim decode 260314_120015.wav            decode a recording";

#[derive(Subcommand)]
enum Command {
    /// Run a whole station on a simulated radio: no config, no hardware, no uploads
    Demo(demo::Args),
    /// List the radios and sound cards
    Devices(devices::Args),
    /// Write a commented config
    Init(init::Args),
    /// Validate a config and print its channel plan
    Check(check::Args),
    /// Run the station
    Run(run::Args),
    /// Decode audio or IQ recordings
    Decode(decode::Args),
    /// Turn a message into tones, or into a WAV file
    Encode(encode::Args),
    /// Write made-up bands to an audio or IQ file
    Simulate(simulate::Args),
    /// Query the stored spots and noise floor, and export them
    Spots(spots::Args),
    /// Show the beacon's schedule, make a dry run, or test the transmitter
    Beacon(beacon::Args),
    /// Gather the spots of several stations from an MQTT broker
    Hub(hub::Args),
    /// Print the script that completes these commands in a shell
    Completions(reference::CompletionsArgs),
    /// Write the manual pages of these commands
    Man(reference::ManArgs),
    /// Run a SoapySDR driver for the station that has started this
    #[cfg(feature = "soapysdr")]
    #[command(hide = true)]
    Driver,
}

/// The failure has been described already.
#[derive(Debug, thiserror::Error)]
#[error("failed")]
struct Reported;

/// Runs the program with the process's arguments.
pub fn main() -> ExitCode {
    let command = Cli::parse().command;
    crate::audio::prepare();
    let log = crate::plumbing::logging::start();
    let outcome = match command {
        Command::Demo(args) => demo::run(args),
        Command::Devices(args) => devices::run(args),
        Command::Init(args) => init::run(args),
        Command::Check(args) => check::run(args),
        Command::Run(args) => run::run(args),
        Command::Simulate(args) => simulate::run(args),
        Command::Decode(args) => decode::run(args),
        Command::Encode(args) => encode::run(args),
        Command::Spots(args) => spots::run(args),
        Command::Beacon(args) => beacon::run(args),
        Command::Hub(args) => hub::run(args),
        Command::Completions(args) => reference::completions(args),
        Command::Man(args) => reference::man(args),
        #[cfg(feature = "soapysdr")]
        Command::Driver => crate::radio::soapy::driver::serve(),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) if error.is::<Reported>() => ExitCode::FAILURE,
        Err(error) => {
            log.last_words(&format!("error: {error:#}"));
            ExitCode::FAILURE
        }
    }
}

/// Whether the reader of the output has had enough, as `head` does.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
