//! How much worse the path by the Moon is than at its best: overhead at the closest perigee, before the coldest sky.
//!
//! By the radar equation an echo falls with the fourth power of the distance R. The noise is that of the receiver and
//! of all that the antenna sees: the sky behind the Moon in its main beam, and half sky and half ground in its sidelobes.
//!
//! ```text
//! SNR    ∝ 1 / (R⁴ T)
//! T      = T0 (F - 1) + η sky(behind the Moon) + (1 - η) (sky(mean) + T0) / 2
//! sky(d) = cosmic background + galaxy(d) (f / 408 MHz)^-β
//! ```
//!
//! F is the receiver's noise factor and η the antenna's beam efficiency. The Moon's own heat and the air's are left out,
//! which holds while the beam is much wider than the Moon and well above the horizon.

/// The closest perigees, less the Earth's radius.
const MIN_DISTANCE_KM: f64 = 356_400.0 - 6378.0;

/// T0: the reference of noise figures, and about the temperature of the ground.
const AMBIENT_K: f64 = 290.0;
/// An assumed station: a good preamplifier behind its relay, and an array of Yagis. A quieter one loses more to the sky.
const NOISE_FIGURE_DB: f64 = 0.5;
const BEAM_EFFICIENCY: f64 = 0.85;

const COSMIC_BACKGROUND_K: f64 = 2.725;
const SURVEY_HZ: f64 = 408e6;
/// β, of the Galaxy's synchrotron radiation between 144 and 408 MHz, as `skynoise` has it.
const SPECTRAL_INDEX: f64 = 2.56;
/// The Galaxy at 408 MHz in a Gaussian beam 15 degrees wide at half power, every 5 degrees along the ecliptic.
///
/// From the all-sky survey of Haslam et al. (1982), as reprocessed by Remazeilles et al. (2014) and resampled in John
/// Sager's `skynoise` 0.2.2.
const GALAXY_K: [u8; 72] = [
    18, 18, 19, 20, 21, 22, 23, 24, 25, 25, 25, 25, 25, 27, 29, 32, 36, 38, 37, 34, 31, 27, 24, 21, 18, 16, 14, 13, 13,
    14, 14, 15, 15, 16, 16, 17, 19, 21, 22, 23, 22, 22, 23, 25, 27, 30, 33, 35, 39, 45, 57, 81, 123, 172, 191, 164,
    114, 73, 50, 37, 30, 27, 25, 24, 24, 22, 21, 19, 19, 19, 19, 18,
];
/// The same survey's mean over the whole sky.
const MEAN_GALAXY_K: f64 = 33.0;

/// Zero at best, and otherwise negative. `longitude_deg` is the Moon's, along the ecliptic.
pub(super) fn degradation_db(distance_km: f64, longitude_deg: f64, freq_hz: f64) -> f64 {
    let coldest_k = GALAXY_K.into_iter().map(f64::from).fold(f64::INFINITY, f64::min);
    let snr = |distance_km: f64, galaxy_k| (distance_km.powi(4) * system_k(galaxy_k, freq_hz)).recip();
    10.0 * (snr(distance_km, galaxy_k(longitude_deg)) / snr(MIN_DISTANCE_KM, coldest_k)).min(1.0).log10()
}

/// T, with the Galaxy behind the Moon as it is at the survey's frequency.
fn system_k(galaxy_k: f64, freq_hz: f64) -> f64 {
    let sky_k = |galaxy_k: f64| COSMIC_BACKGROUND_K + galaxy_k * (freq_hz / SURVEY_HZ).powf(-SPECTRAL_INDEX);
    let receiver_k = AMBIENT_K * (10f64.powf(NOISE_FIGURE_DB / 10.0) - 1.0);
    let sidelobes_k = (sky_k(MEAN_GALAXY_K) + AMBIENT_K) / 2.0;
    receiver_k + BEAM_EFFICIENCY * sky_k(galaxy_k) + (1.0 - BEAM_EFFICIENCY) * sidelobes_k
}

fn galaxy_k(longitude_deg: f64) -> f64 {
    let position = longitude_deg / 360.0 * GALAXY_K.len() as f64;
    let [before, after] = [0, 1].map(|step| f64::from(GALAXY_K[(position as usize + step) % GALAXY_K.len()]));
    before + (after - before) * position.fract()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn distance_costs_the_same_on_every_band_and_the_galaxy_only_on_the_low_ones() {
        let (leo, sagittarius) = (137.0, 270.0);
        assert_eq!(degradation_db(MIN_DISTANCE_KM, leo, 144e6), 0.0);
        for freq_hz in [144e6, 10_368e6] {
            assert!((degradation_db(2.0 * MIN_DISTANCE_KM, leo, freq_hz) + 12.04).abs() < 0.01);
        }
        // At 144 MHz that is a system of 2430 K against one of 255 K.
        assert!((degradation_db(MIN_DISTANCE_KM, sagittarius, 144e6) + 9.8).abs() < 0.1);
        assert!(degradation_db(MIN_DISTANCE_KM, sagittarius, 1296e6) > -0.6);
    }
}
