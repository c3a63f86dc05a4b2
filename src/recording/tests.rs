//! Damaged recordings: whatever their bytes, reading them ends, without a panic.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn chunk(id: &str, body: &[u8]) -> Vec<u8> {
    [id.as_bytes(), &(body.len() as u32).to_le_bytes(), body, &[0][..body.len() % 2]].concat()
}

/// Small valid files that between them reach every parser, with their names.
fn seeds() -> Vec<(&'static str, Vec<u8>)> {
    let wav = |chunks: &[Vec<u8>]| [&wav_header(12_000, 2, 0)[..36], &chunks.concat()].concat();
    let data = || chunk("data", &[7; 16]);
    let stamp = |micros: u32| chunk("kiwi", &[&[0, 0, 9, 0, 0, 0][..], &(micros * 1000).to_le_bytes()].concat());
    let time = [2026, 1, 4, 1, 12, 0, 0, 0].map(u16::to_le_bytes).concat();
    let meta = r#"{"global":{"core:datatype":"ci16_le","core:sample_rate":48000,"core:offset":1,"core:trailing_bytes":4},
        "captures":[{"core:sample_start":1,"core:frequency":14e6,"core:datetime":"2026-01-01T12:00:00Z"},
        {"core:sample_start":9,"core:global_index":99,"core:header_bytes":4}]}"#;
    vec![
        ("a_20260101_120000Z_14080kHz.wav", wav(&[chunk("auxi", &[time, vec![1; 20]].concat()), data()])),
        ("b.wav", wav(&[chunk("auxi", b"<?xml RadioCenterFreq=\"7000000\" UTCSeconds=\"1767268800\""), data()])),
        (
            "c.wav",
            wav(&[
                chunk("ds64", &[0, 16, 0].map(u64::to_le_bytes).concat()),
                data(),
                chunk("LIST", b"Mode=FT8; Freq=7.074"),
            ]),
        ),
        (
            "20260101T120000Z_7000000_iq.wav",
            wav(&(0..5).flat_map(|n| [stamp(n * 1000 / 3), data()]).collect::<Vec<_>>()),
        ),
        ("d.c2", [&[0; 14][..], &2i32.to_le_bytes(), &7.0386f64.to_le_bytes(), &[0; 16]].concat()),
        ("e.sigmf-meta", meta.into()),
    ]
}

/// The bytes of samples that a file gives before it ends or fails.
fn read_all(name: &str, bytes: &[u8]) -> usize {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("e.sigmf-data"), [0; 72]).unwrap();
    std::fs::write(folder.path().join(name), bytes).unwrap();
    let Ok(mut recording) = Recording::open(&folder.path().join(name), &Overrides::default()) else { return 0 };
    let (format, mut total) = (recording.format, 0);
    while let Ok(Some(piece)) = recording.read() {
        if let Piece::Samples(samples) = piece {
            format.decode(samples, &mut Vec::new());
            total += samples.len();
        }
    }
    total
}

#[test]
fn the_undamaged_files_give_just_their_samples() {
    assert_eq!(seeds().iter().map(|(name, bytes)| read_all(name, bytes)).collect::<Vec<_>>(), [16, 16, 16, 80, 16, 64]);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn damage_never_panics_or_makes_up_samples(
        edits in prop::collection::vec((any::<prop::sample::Index>(), damage()), 1..4),
        cut in prop::option::weighted(0.2, any::<prop::sample::Index>()),
    ) {
        for (name, mut bytes) in seeds() {
            for (place, patch) in &edits {
                let start = place.index(bytes.len());
                // Text grows, and binary fields keep their places.
                let end = if name.ends_with("meta") { start } else { (start + patch.len()).min(bytes.len()) };
                bytes.splice(start..end, patch.iter().copied());
            }
            bytes.truncate(cut.map_or(bytes.len(), |cut| cut.index(bytes.len())));
            prop_assert!(read_all(name, &bytes) <= bytes.len());
        }
    }

    #[test]
    fn any_name_can_be_read(name in "(gqrx_|é|[0-9]{2,8}|[-_ .TZ]|Jan|kHz|.){0,16}") {
        prop_assert!(name::facts(&name).centre_hz.is_none_or(f64::is_finite));
    }
}

fn damage() -> impl Strategy<Value = Vec<u8>> {
    let extremes = [&[0; 4][..], &[0xFF; 8], &[0xFF, 0xFF, 0xFF, 0x7F], b"999999999999999999", b"e300", b"-"];
    prop_oneof![prop::collection::vec(any::<u8>(), 1..3), prop::sample::select(extremes.map(Vec::from).to_vec())]
}
