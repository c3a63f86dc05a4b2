//! Spots in the columns that logging programs read.

use crate::modes::Mode;
use crate::plumbing::text::printable;
use crate::plumbing::units::rounded;
use crate::spot::Spot;

/// The frequency ends in column 24, the call begins in 27, the comment in 40 and the time in 71.
pub(super) fn spot_line(spot: &Spot) -> String {
    let spotter = format!("DX de {}: ", spotter(spot));
    let (freq_khz, width) = (freq_khz(spot), 24_usize.saturating_sub(spotter.len()));
    let (call, time) = (spot.call.as_deref().unwrap_or_default(), spot.time.format("%H%MZ"));
    one_line(&format!("{spotter}{freq_khz:>width$.1}  {call:<12} {:<30} {time}", comment(spot)))
}

/// A line of the answer to `sh/dx`.
pub(super) fn history_line(spot: &Spot) -> String {
    let (call, time) = (spot.call.as_deref().unwrap_or_default(), spot.time.format("%e-%b-%Y %H%MZ"));
    one_line(&format!("{:9.1}  {call:<12} {time}  {:<27} <{}>", freq_khz(spot), comment(spot), spotter(spot)))
}

fn spotter(spot: &Spot) -> String {
    format!("{}-#", spot.listener.reporter.as_deref().unwrap_or_default())
}

/// A logger tunes the radio to a spot, and FT8 and FT4 are worked from the dial.
fn freq_khz(spot: &Spot) -> f64 {
    let dial_hz = spot.dial_hz.filter(|_| [Mode::FT8, Mode::FT4].contains(&spot.mode));
    dial_hz.map(|dial_hz| dial_hz as f64).or(spot.freq_hz).unwrap_or_default() / 1e3
}

fn comment(spot: &Spot) -> String {
    let kind = match spot {
        _ if spot.listener.simulated => "TEST",
        _ if spot.mode.is_beacon() => "BEACON",
        _ if spot.cq => "CQ",
        _ => "DX",
    };
    let grid = spot.grid.as_ref().map(|grid| format!("{grid} ")).unwrap_or_default();
    format!("{} {:3} dB {grid}{kind}", spot.mode.family().name(), rounded(spot.snr_db, 0))
}

fn one_line(text: &str) -> String {
    format!("{}\r\n", printable(text))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cq() -> Spot {
        Spot::example("2026-01-01T12:00:15Z", "ft8", 14_074_000, "CQ K1ABC FN42", -12.0)
    }

    #[test]
    fn a_line_has_the_classic_columns() {
        let line = "DX de W1AW-#:    14074.0  K1ABC        FT8 -12 dB FN42 CQ             1200Z\r\n";
        assert_eq!(spot_line(&cq()), line);
        let line = "  14074.0  K1ABC         1-Jan-2026 1200Z  FT8 -12 dB FN42 CQ          <W1AW-#>\r\n";
        assert_eq!(history_line(&cq()), line);
    }

    #[test]
    fn only_ft8_and_ft4_are_given_at_the_dial() {
        let freqs_khz = ["ft8", "ft4", "jt9"].map(|mode| freq_khz(&Spot { mode: mode.parse().unwrap(), ..cq() }));
        assert_eq!(freqs_khz, [14_074.0, 14_074.0, 14_075.5]);
    }

    #[test]
    fn no_field_can_start_a_second_line() {
        let line = spot_line(&Spot { grid: Some("\r\nDX de X".to_owned()), ..cq() });
        assert_eq!(line.lines().count(), 1);
    }
}
