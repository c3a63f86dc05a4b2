//! The log, on standard error. Only a thread of its own writes there, so a reader that has stopped holds nobody up.

use std::backtrace::{Backtrace, BacktraceStatus};
use std::io::{self, IsTerminal, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;
use std::{panic, thread};

use crossbeam_channel::{Sender, bounded};

/// Lines that may wait for the reader. Beyond that, new ones are dropped and counted.
const QUEUE_LINES: usize = 1024;
/// How long the program's end waits for the reader.
const FLUSH_PATIENCE: Duration = Duration::from_secs(2);

enum LogItem {
    Line(Vec<u8>),
    /// Its receiver learns, by the drop, that all before it has been written.
    Flush(Sender<()>),
}

/// Lives as long as the program.
pub(crate) struct Log {
    queue: LogQueue,
}

#[derive(Clone)]
struct LogQueue {
    items: Sender<LogItem>,
    dropped: Arc<AtomicUsize>,
}

pub(crate) fn start() -> Log {
    let queue = LogQueue::to(io::stderr());
    let (for_events, for_panics) = (queue.clone(), queue.clone());
    let logger = tracing_subscriber::fmt().with_writer(move || for_events.clone());
    logger.with_ansi(io::stderr().is_terminal()).with_target(false).log_internal_errors(false).init();
    panic::set_hook(Box::new(move |panic| {
        let backtrace = Some(Backtrace::capture()).filter(|trace| trace.status() == BacktraceStatus::Captured);
        let backtrace = backtrace.map(|trace| trace.to_string()).unwrap_or_default();
        let name = thread::current().name().unwrap_or_default().to_owned();
        for_panics.push(format!("thread '{name}' {panic}\n{backtrace}").into_bytes());
        // The process may be about to abort.
        for_panics.flush_within(FLUSH_PATIENCE / 10);
    }));
    Log { queue }
}

impl Log {
    /// Writes a plain line after all that was logged.
    pub fn last_words(self, line: &str) {
        self.queue.items.send_timeout(LogItem::Line(format!("{line}\n").into_bytes()), FLUSH_PATIENCE).ok();
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        self.queue.flush_within(FLUSH_PATIENCE);
    }
}

impl LogQueue {
    fn to(mut sink: impl Write + Send + 'static) -> Self {
        let (items, waiting) = bounded(QUEUE_LINES);
        let queue = Self { items, dropped: Arc::default() };
        let dropped = queue.dropped.clone();
        let write = move || {
            for item in &waiting {
                if let LogItem::Line(line) = &item {
                    sink.write_all(line).ok();
                }
                if let count @ 1.. = if waiting.is_empty() { dropped.swap(0, Ordering::Relaxed) } else { 0 } {
                    writeln!(sink, "{count} lines of the log were dropped, since nothing was reading it").ok();
                }
                if let LogItem::Flush(done) = item {
                    drop(done);
                }
            }
        };
        thread::Builder::new().name("log".to_owned()).spawn(write).expect("a program can start its first thread");
        queue
    }

    fn push(&self, line: Vec<u8>) {
        if self.items.try_send(LogItem::Line(line)).is_err() {
            self.dropped.fetch_add(1, Ordering::Relaxed);
        }
    }

    fn flush_within(&self, patience: Duration) {
        let (done, flushed) = bounded(0);
        if self.items.send_timeout(LogItem::Flush(done), patience).is_ok() {
            flushed.recv_timeout(patience).ok();
        }
    }
}

/// The subscriber hands over each event in one piece.
impl Write for LogQueue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        self.push(line.to_vec());
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::io::{BufRead, BufReader};

    use super::*;

    #[test]
    fn lines_that_nobody_reads_are_dropped_and_counted() {
        const LINES: usize = 50_000;
        let (reader, writer) = io::pipe().unwrap();
        let queue = LogQueue::to(writer);
        (0..LINES)
            .for_each(|_| queue.push(b"a line of some length, of which a pipe holds a thousand or so\n".to_vec()));
        drop(queue);
        let counts = BufReader::new(reader).lines().map(|line| line.unwrap().split(' ').next().unwrap().parse().ok());
        let counts: Vec<Option<usize>> = counts.collect();
        assert!(counts.len() < LINES);
        assert_eq!(counts.iter().map(|dropped| dropped.unwrap_or(1)).sum::<usize>(), LINES);
    }
}
