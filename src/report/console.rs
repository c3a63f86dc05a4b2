//! Prints spots on standard output.

use std::io::{self, Write};

use super::{Context, POLL, Tail};
use crate::plumbing::worker::Stop;
use crate::spot::Listing;

pub(crate) fn start(listing: Listing, context: Context) -> io::Result<()> {
    let tail = Tail::new(context.store);
    context.workers.spawn("console", move |stop| {
        if let Err(error) = print(listing, tail, &stop) {
            tracing::warn!("spots are no longer printed ({error}); they are still stored and uploaded");
        }
    })
}

fn print(listing: Listing, mut tail: Tail, stop: &Stop) -> io::Result<()> {
    let mut header = listing.header();
    loop {
        let going_on = stop.sleep(POLL);
        while let Some(spots) = tail.next_spots() {
            let lines = header.take().map(str::to_owned).into_iter().chain(spots.iter().map(|spot| listing.line(spot)));
            io::stdout().write_all(lines.map(|line| line + "\n").collect::<String>().as_bytes())?;
        }
        if !going_on {
            return Ok(());
        }
    }
}
