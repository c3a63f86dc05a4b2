//! Where the Moon is, from the largest terms of the ELP-2000/82 lunar theory.

use std::f64::consts::TAU;

use crate::ham::geo::{days_since_2000, sidereal_deg};

const CENTURY_DAYS: f64 = 36_525.0;
/// How far dynamical time is ahead of UTC. The Moon moves 0.01 degree in a minute, so leap seconds do not matter.
const DYNAMICAL_LEAD_S: f64 = 69.184;
const MEAN_DISTANCE_KM: f64 = 385_000.56;
const EQUATORIAL_RADIUS_KM: f64 = 6378.137;
const SQUARED_ECCENTRICITY: f64 = 0.006_694_38;

/// Polynomials in centuries, giving degrees.
const MEAN_LONGITUDE: [f64; 3] = [218.316_447_7, 481_267.881_234_21, -0.001_578_6];
const OBLIQUITY: [f64; 3] = [23.439_291, -0.013_004, 0.0];
/// The Moon's elongation, the Sun's anomaly, the Moon's anomaly and its distance from its node.
const ARGUMENTS: [[f64; 3]; 4] = [
    [297.850_192_1, 445_267.111_403_4, -0.001_881_9],
    [357.529_109_2, 35_999.050_290_9, -0.000_153_6],
    [134.963_396_4, 477_198.867_505_5, 0.008_741_4],
    [93.272_095_0, 483_202.017_523_3, -0.003_653_9],
];

/// Multiples of the arguments, with the amplitudes of the sine in longitude (millionths of a degree) and of the cosine
/// in distance (metres).
#[rustfmt::skip]
const LONGITUDE_AND_DISTANCE: [([i8; 4], i32, i32); 42] = [
    ([0, 0, 1, 0], 6_288_774, -20_905_355), ([2, 0, -1, 0], 1_274_027, -3_699_111), ([2, 0, 0, 0], 658_314, -2_955_968),
    ([0, 0, 2, 0], 213_618, -569_925), ([0, 1, 0, 0], -185_116, 48_888), ([0, 0, 0, 2], -114_332, -3_149),
    ([2, 0, -2, 0], 58_793, 246_158), ([2, -1, -1, 0], 57_066, -152_138), ([2, 0, 1, 0], 53_322, -170_733),
    ([2, -1, 0, 0], 45_758, -204_586), ([0, 1, -1, 0], -40_923, -129_620), ([1, 0, 0, 0], -34_720, 108_743),
    ([0, 1, 1, 0], -30_383, 104_755), ([2, 0, 0, -2], 15_327, 10_321), ([0, 0, 1, 2], -12_528, 0),
    ([0, 0, 1, -2], 10_980, 79_661), ([4, 0, -1, 0], 10_675, -34_782), ([0, 0, 3, 0], 10_034, -23_210),
    ([4, 0, -2, 0], 8_548, -21_636), ([2, 1, -1, 0], -7_888, 24_208), ([2, 1, 0, 0], -6_766, 30_824),
    ([1, 0, -1, 0], -5_163, -8_379), ([1, 1, 0, 0], 4_987, -16_675), ([2, -1, 1, 0], 4_036, -12_831),
    ([2, 0, 2, 0], 3_994, -10_445), ([4, 0, 0, 0], 3_861, -11_650), ([2, 0, -3, 0], 3_665, 14_403),
    ([0, 1, -2, 0], -2_689, -7_003), ([2, 0, -1, 2], -2_602, 0), ([2, -1, -2, 0], 2_390, 10_056),
    ([1, 0, 1, 0], -2_348, 6_322), ([2, -2, 0, 0], 2_236, -9_884), ([0, 1, 2, 0], -2_120, 5_751),
    ([0, 2, 0, 0], -2_069, 0), ([2, -2, -1, 0], 2_048, -4_950), ([2, 0, 1, -2], -1_773, 4_130),
    ([2, 0, 0, 2], -1_595, 0), ([4, -1, -1, 0], 1_215, -3_958), ([0, 0, 2, 2], -1_110, 0),
    ([3, 0, -1, 0], -892, 3_258), ([2, 1, 1, 0], -810, 2_616), ([2, 0, -1, -2], 0, 8_752),
];

/// Likewise for the sine in latitude.
#[rustfmt::skip]
const LATITUDE: [([i8; 4], i32); 24] = [
    ([0, 0, 0, 1], 5_128_122), ([0, 0, 1, 1], 280_602), ([0, 0, 1, -1], 277_693), ([2, 0, 0, -1], 173_237),
    ([2, 0, -1, 1], 55_413), ([2, 0, -1, -1], 46_271), ([2, 0, 0, 1], 32_573), ([0, 0, 2, 1], 17_198),
    ([2, 0, 1, -1], 9_266), ([0, 0, 2, -1], 8_822), ([2, -1, 0, -1], 8_216), ([2, 0, -2, -1], 4_324),
    ([2, 0, 1, 1], 4_200), ([2, 1, 0, -1], -3_359), ([2, -1, -1, 1], 2_463), ([2, -1, 0, 1], 2_211),
    ([2, -1, -1, -1], 2_065), ([0, 1, -1, -1], -1_870), ([4, 0, -1, -1], 1_828), ([0, 1, 0, 1], -1_794),
    ([0, 0, 0, 3], -1_749), ([0, 1, -1, 1], -1_565), ([1, 0, 0, 1], -1_491), ([0, 1, 1, 1], -1_475),
];

/// The Moon's centre as seen from a place at sea level.
pub(super) struct Sight {
    pub east_km: f64,
    pub north_km: f64,
    pub up_km: f64,
    /// Its place along the ecliptic, which tells what sky lies behind it.
    pub longitude_deg: f64,
}

impl Sight {
    pub fn new((lat_deg, lon_deg): (f64, f64), unix_s: f64) -> Self {
        let centuries = days_since_2000(unix_s + DYNAMICAL_LEAD_S) / CENTURY_DAYS;
        let angle = |[a, b, c]: [f64; 3]| (a + (b + c * centuries) * centuries).to_radians();
        let arguments = ARGUMENTS.map(angle);
        let phase = |multiples: [i8; 4]| multiples.iter().zip(arguments).map(|(&n, x)| f64::from(n) * x).sum::<f64>();
        let radians = |microdegrees: i32| (f64::from(microdegrees) * 1e-6).to_radians();

        let (mut longitude, mut distance_km) = (angle(MEAN_LONGITUDE), MEAN_DISTANCE_KM);
        for (multiples, in_longitude, in_distance) in LONGITUDE_AND_DISTANCE {
            let (sine, cosine) = phase(multiples).sin_cos();
            longitude += radians(in_longitude) * sine;
            distance_km += f64::from(in_distance) * 1e-3 * cosine;
        }
        let latitude: f64 = LATITUDE.iter().map(|&(multiples, size)| radians(size) * phase(multiples).sin()).sum();

        let (equinox_km, solstice_km) = turned((distance_km * latitude.cos(), 0.0), longitude);
        let (sideways_km, polar_km) = turned((solstice_km, distance_km * latitude.sin()), angle(OBLIQUITY));
        let overhead_deg = sidereal_deg(days_since_2000(unix_s)) + lon_deg;
        let (outward_km, east_km) = turned((equinox_km, sideways_km), -overhead_deg.to_radians());

        let (sin_lat, cos_lat) = lat_deg.to_radians().sin_cos();
        let normal_km = EQUATORIAL_RADIUS_KM / (1.0 - SQUARED_ECCENTRICITY * sin_lat * sin_lat).sqrt();
        let from_here_km =
            (outward_km - normal_km * cos_lat, polar_km - normal_km * (1.0 - SQUARED_ECCENTRICITY) * sin_lat);
        let (up_km, north_km) = turned(from_here_km, -lat_deg.to_radians());
        Self { east_km, north_km, up_km, longitude_deg: longitude.rem_euclid(TAU).to_degrees() }
    }

    pub fn azimuth_deg(&self) -> f64 {
        self.east_km.atan2(self.north_km).to_degrees().rem_euclid(360.0)
    }

    /// Without refraction.
    pub fn elevation_deg(&self) -> f64 {
        self.up_km.atan2(self.east_km.hypot(self.north_km)).to_degrees()
    }

    pub fn distance_km(&self) -> f64 {
        self.east_km.hypot(self.north_km).hypot(self.up_km)
    }
}

fn turned((x, y): (f64, f64), angle: f64) -> (f64, f64) {
    let (sine, cosine) = angle.sin_cos();
    (x * cosine - y * sine, x * sine + y * cosine)
}
