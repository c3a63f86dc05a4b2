//! How much worse the path by the Moon is than at its best: at perigee, before the coldest sky.

const CLOSEST_KM: f64 = 356_903.0;
/// A good preamplifier with its feed line, and what the antenna picks up from the ground.
const RECEIVER_K: f64 = 80.0;
const COSMIC_BACKGROUND_K: f64 = 2.7;
/// The Galaxy's noise falls with this power of the frequency.
const SPECTRAL_INDEX: f64 = 2.6;

const SKY_HZ: f64 = 144e6;
/// The sky's temperature at that frequency, every 6 degrees of ecliptic longitude. The figures are WSJT-X's.
const SKY_K: [u16; 60] = [
    231, 257, 280, 291, 313, 341, 369, 383, 374, 363, 368, 401, 440, 487, 579, 609, 539, 450, 379, 334, 282, 226, 200,
    196, 202, 204, 201, 212, 227, 240, 257, 324, 344, 323, 310, 327, 375, 422, 466, 511, 579, 702, 1008, 1966, 2924,
    2986, 2213, 1163, 677, 494, 392, 353, 350, 350, 337, 307, 276, 273, 271, 252,
];

/// Zero at best, and otherwise negative.
pub(super) fn degradation_db(distance_km: f64, longitude_deg: f64, freq_hz: f64) -> f64 {
    let position = longitude_deg / 360.0 * SKY_K.len() as f64;
    let [before, after] = [0, 1].map(|step| f64::from(SKY_K[(position as usize + step) % SKY_K.len()]));
    let coldest = SKY_K.into_iter().map(f64::from).fold(f64::INFINITY, f64::min);
    let system_k = |sky_k: f64| {
        RECEIVER_K + COSMIC_BACKGROUND_K + (sky_k - COSMIC_BACKGROUND_K) * (SKY_HZ / freq_hz).powf(SPECTRAL_INDEX)
    };
    let noise = system_k(before + (after - before) * position.fract()) / system_k(coldest);
    (-10.0 * (noise * (distance_km / CLOSEST_KM).powi(4)).log10()).min(0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn distance_costs_the_same_on_every_band_and_the_galaxy_only_on_the_low_ones() {
        let (leo, sagittarius) = (138.0, 267.0);
        assert_eq!(degradation_db(CLOSEST_KM, leo, 144e6), 0.0);
        for freq_hz in [144e6, 10_368e6] {
            assert!((degradation_db(406_700.0, leo, freq_hz) + 2.27).abs() < 0.01);
        }
        assert!((degradation_db(CLOSEST_KM, sagittarius, 144e6) + 10.4).abs() < 0.2);
        assert!(degradation_db(CLOSEST_KM, sagittarius, 1296e6) > -0.5);
    }
}
