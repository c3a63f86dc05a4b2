//! Spots as lines of text, for people and for other programs.

use std::fmt::Display;

use chrono::{DateTime, SecondsFormat, Utc};
use serde::Serialize;
use serde_json::json;

use super::{Noise, Spot};
use crate::ham::family::Family;
use crate::plumbing::text::printable;
use crate::plumbing::units::rounded;

const CSV_HEADER: &str = "time,mode,band,dial_hz,audio_hz,freq_hz,snr_db,dt_s,drift_hz,spread_hz,message,call,grid,dbm,\
                          distance_km,bearing_deg,assisted,receiver,reporter,reporter_grid,simulated,quality,\
                          moon_azimuth_deg,moon_elevation_deg,moon_doppler_hz,moon_degradation_db";

/// A way of listing spots, one to a line.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Listing {
    /// Aligned columns, for reading
    Table,
    /// One JSON object on each line
    #[value(alias = "jsonl")]
    Json,
    /// Comma-separated values under a header
    Csv,
    /// The lines of WSJT-X's ALL.TXT
    #[value(alias = "all.txt")]
    AllTxt,
    /// The lines of wsprd's ALL_WSPR.TXT (WSPR and FST4W only)
    #[value(aliases = ["all-wspr-txt", "all_wspr.txt"])]
    AllWspr,
}

impl Listing {
    /// The line that goes above the spots, if any.
    pub fn header(self) -> Option<&'static str> {
        match self {
            Self::Table => {
                Some("UTC                  Band  Mode          Frequency Hz  SNR    DT  Spread     km  Deg  Message")
            }
            Self::Csv => Some(CSV_HEADER),
            Self::Json | Self::AllTxt | Self::AllWspr => None,
        }
    }

    /// One spot, without a line ending.
    pub fn line<Time: Copy + Serialize + Into<Option<DateTime<Utc>>>>(self, spot: &Spot<Time>) -> String {
        let time = spot.time.into();
        match self {
            Self::Table => table_row(spot, time),
            Self::Json => serde_json::to_string(spot).expect("a spot has only plain fields"),
            Self::Csv => csv_row(spot, time),
            Self::AllTxt => all_txt_line(spot, time.unwrap_or_default()),
            Self::AllWspr => all_wspr_line(spot, time.unwrap_or_default()),
        }
    }
}

fn table_row<Time>(spot: &Spot<Time>, time: Option<DateTime<Utc>>) -> String {
    let freq_hz = spot.freq_hz.unwrap_or(spot.audio_hz);
    format!(
        "{:<19}  {:<5} {:<11} {:>14} {:>4} {:>5.1} {:>7} {:>6} {:>4}  {}{}{}{}",
        or_blank(time.map(|time| time.format("%F %T"))),
        or_blank(spot.band),
        spot.mode.to_string().to_uppercase(),
        if spot.mode.is_beacon() { format!("{freq_hz:.2}") } else { format!("{freq_hz:.1} ") },
        rounded(spot.snr_db, 0),
        rounded(spot.dt_s, 1),
        or_blank(spot.spread_hz.map(|spread_hz| format!("{spread_hz:.3}"))),
        or_blank(spot.distance_km),
        or_blank(spot.bearing_deg),
        printable(&spot.message),
        if spot.assisted { "  (assisted)" } else { "" },
        or_blank(spot.quality.map(|quality| format!("  (quality {:.0}%)", 100.0 * quality))),
        or_blank(spot.moon.map(|moon| format!("  ({moon})"))),
    )
}

fn csv_row<Time>(spot: &Spot<Time>, time: Option<DateTime<Utc>>) -> String {
    let text = |text: &Option<String>| csv_text(text.as_deref().unwrap_or_default());
    csv_line([
        or_blank(time.map(iso_time)),
        spot.mode.to_string(),
        or_blank(spot.band),
        or_blank(spot.dial_hz),
        spot.audio_hz.to_string(),
        or_blank(spot.freq_hz),
        spot.snr_db.to_string(),
        spot.dt_s.to_string(),
        spot.drift_hz.to_string(),
        or_blank(spot.spread_hz),
        csv_text(&spot.message),
        text(&spot.call),
        text(&spot.grid),
        or_blank(spot.dbm),
        or_blank(spot.distance_km),
        or_blank(spot.bearing_deg),
        spot.assisted.to_string(),
        text(&spot.listener.receiver),
        text(&spot.listener.reporter),
        or_blank(spot.listener.reporter_grid.as_ref()),
        spot.listener.simulated.to_string(),
        or_blank(spot.quality),
        or_blank(spot.moon.map(|moon| moon.azimuth_deg)),
        or_blank(spot.moon.map(|moon| moon.elevation_deg)),
        or_blank(spot.moon.map(|moon| moon.doppler_hz)),
        or_blank(spot.moon.map(|moon| moon.degradation_db)),
    ])
}

fn all_txt_line<Time>(spot: &Spot<Time>, time: DateTime<Utc>) -> String {
    let mode = match spot.mode.family() {
        Family::Q65 => spot.mode.to_string().to_uppercase(),
        family => family.name().to_owned(),
    };
    format!(
        "{}{:10.3} Rx {mode:<6}{:4}{:5.1}{:5.0} {}",
        time.format("%y%m%d_%H%M%S"),
        spot.dial_hz.unwrap_or(0) as f64 / 1e6,
        rounded(spot.snr_db, 0),
        rounded(spot.dt_s, 1),
        spot.audio_hz,
        printable(&spot.message),
    )
}

/// The columns after the drift describe wsprd's inner workings, and hold neutral values here.
fn all_wspr_line<Time>(spot: &Spot<Time>, time: DateTime<Utc>) -> String {
    format!(
        "{} {:3} {:5.2} {:11.7}  {:<22} {:2}  0.00  1  1    0  0   0     1     0",
        time.format("%y%m%d %H%M"),
        rounded(spot.snr_db, 0),
        spot.dt_s,
        spot.freq_hz.unwrap_or(spot.audio_hz) / 1e6,
        printable(&spot.message),
        rounded(spot.drift_hz, 0),
    )
}

/// Text that a spreadsheet would run as a formula gets a leading apostrophe.
fn csv_text(text: &str) -> String {
    let text = printable(text);
    format!("{}{text}", if text.trim_start().starts_with(['=', '+', '-', '@']) { "'" } else { "" })
}

/// Without its line ending.
fn csv_line(fields: impl IntoIterator<Item = String>) -> String {
    // Some spreadsheets split at semicolons. Naming that the comment character gets it quoted.
    let mut writer = csv::WriterBuilder::new().comment(Some(b';')).buffer_capacity(256).from_writer(Vec::new());
    writer.write_record(fields).expect("one record can always be written to memory");
    let mut line = String::from_utf8_lossy(&writer.into_inner().unwrap_or_default()).into_owned();
    line.pop();
    line
}

fn iso_time(time: DateTime<Utc>) -> String {
    time.to_rfc3339_opts(SecondsFormat::AutoSi, true)
}

fn or_blank(value: Option<impl Display>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

impl Noise {
    pub const CSV_HEADER: &str = "time,receiver,dial_hz,fft_dbfs_hz,rms_dbfs_hz,fft_dbm_hz,rms_dbm_hz,overloads";
    pub const CSV_HEADER_WITH_PASSBAND: &str =
        "time,receiver,dial_hz,fft_dbfs_hz,rms_dbfs_hz,fft_dbm_hz,rms_dbm_hz,overloads,low_hz,high_hz";
    pub const TABLE_HEADER: &str =
        "UTC                    Dial Hz     FFT     RMS  Unit     Overloads  Receiver          Audio Hz";

    /// The FFT and RMS levels in dBm/Hz, if the receiver is calibrated.
    fn dbm_hz(&self) -> [Option<f64>; 2] {
        [self.fft_dbfs_hz, self.rms_dbfs_hz].map(|level| Some(rounded(level? + self.calibration_db?, 2)))
    }

    /// The FFT and RMS levels in the best unit that is known.
    fn levels(&self) -> [Option<f64>; 2] {
        if self.calibration_db.is_some() { self.dbm_hz() } else { [self.fft_dbfs_hz, self.rms_dbfs_hz] }
    }

    pub fn unit(is_calibrated: bool) -> &'static str {
        if is_calibrated { "dBm/Hz" } else { "dBFS/Hz" }
    }

    pub fn json_line(&self) -> String {
        let mut object = json!(self);
        [object["fft_dbm_hz"], object["rms_dbm_hz"]] = self.dbm_hz().map(|level| json!(level));
        object.to_string()
    }

    fn csv_fields(&self) -> impl Iterator<Item = String> {
        let [fft_dbm_hz, rms_dbm_hz] = self.dbm_hz();
        let levels = [self.fft_dbfs_hz, self.rms_dbfs_hz, fft_dbm_hz, rms_dbm_hz].map(or_blank);
        let place = [iso_time(self.time), csv_text(&self.receiver), self.dial_hz.to_string()];
        place.into_iter().chain(levels).chain([self.overloads.to_string()])
    }

    pub fn csv_row(&self) -> String {
        csv_line(self.csv_fields())
    }

    pub fn csv_row_with_passband(&self) -> String {
        csv_line(self.csv_fields().chain([self.low_hz, self.high_hz].map(or_blank)))
    }

    pub fn table_row(&self) -> String {
        let unit = Self::unit(self.calibration_db.is_some());
        let [fft, rms] = self.levels().map(|level| or_blank(level.map(|level| format!("{level:.1}"))));
        let (time, receiver) = (self.time.format("%F %T"), printable(&self.receiver));
        let audio = or_blank(self.low_hz.zip(self.high_hz).map(|(low_hz, high_hz)| format!("{low_hz}-{high_hz}")));
        let Self { dial_hz, overloads, .. } = self;
        let row = format!("{time} {dial_hz:>10} {fft:>7} {rms:>7}  {unit:<8} {overloads:>9}  {receiver:<16}  {audio}");
        row.trim_end().to_owned()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cq() -> Spot {
        Spot::example("2026-01-01T12:00:15Z", "ft8", 14_074_000, "CQ K1ABC FN42", -12.3)
    }

    #[test]
    fn json_starts_with_the_fixed_fields_and_reads_back() {
        let line = Listing::Json.line(&cq());
        let start = r#"{"file":null,"time":"2026-01-01T12:00:15Z","mode":"ft8","dial_hz":14074000,"audio_hz":1500.0,"freq_hz":14075500.0,"snr_db":-12.3,"dt_s":0.3,"drift_hz":0.0,"message":"CQ K1ABC FN42","call":"K1ABC","grid":"FN42","dbm":null,"assisted":false,"#;
        assert!(line.starts_with(start), "{line}");
        assert!(line.contains(r#""band":"20m","distance_km":165,"bearing_deg":58"#), "{line}");
        assert_eq!(serde_json::from_str::<Spot>(&line).unwrap(), cq());
    }

    #[test]
    fn log_lines_have_the_columns_of_wsjtx() {
        assert_eq!(Listing::AllTxt.line(&cq()), "260101_120015    14.074 Rx FT8    -12  0.3 1500 CQ K1ABC FN42");
        let beacon = Spot::example("2015-04-26T09:18:00Z", "wspr", 14_095_600, "ND6P DM04 30", -9.0);
        assert_eq!(
            Listing::AllWspr.line(&beacon),
            "150426 0918  -9  0.30  14.0971000  ND6P DM04 30            0  0.00  1  1    0  0   0     1     0"
        );
    }

    #[test]
    fn text_stays_text_in_csv() {
        let mut spot = cq();
        spot.message = "=1+2,\"x\"\r\n".to_owned();
        let file = format!("{CSV_HEADER}\n{}\n", Listing::Csv.line(&spot));
        let rows: Vec<_> = csv::Reader::from_reader(file.as_bytes()).into_records().map(Result::unwrap).collect();
        assert_eq!((rows.len(), &rows[0][10]), (1, "'=1+2,\"x\"  "));
    }
}
