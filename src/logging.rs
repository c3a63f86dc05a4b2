//! The log, on standard error.

use std::io::{self, IsTerminal};

/// Lives as long as the program.
pub(crate) struct Log;

pub(crate) fn start() -> Log {
    let logger = tracing_subscriber::fmt().with_writer(io::stderr).with_ansi(io::stderr().is_terminal());
    logger.with_target(false).log_internal_errors(false).init();
    Log
}

impl Log {
    /// Writes a plain line after all that was logged.
    pub fn last_words(self, line: &str) {
        eprintln!("{line}");
    }
}
