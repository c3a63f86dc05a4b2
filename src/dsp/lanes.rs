//! Sixteen numbers worked on at once, on whichever vector instructions the processor has.
//!
//! [`Lanes`] is how they are stored. A kernel, which is generic over [`Simd`] and entered through [`vectorised`],
//! loads them as [`Real`] or [`Phasor`].

use std::f32::consts::{LN_2, TAU};
use std::ops::{Add, Deref, DerefMut, Mul, Sub};
use std::sync::LazyLock;

pub(crate) use fearless_simd::prelude::*;
use fearless_simd::{Level, f32x16, i32x16};
pub(crate) use fearless_simd_macros::simd;
use num_complex::Complex32;

pub(crate) const LANES: usize = 16;

pub(crate) static LEVEL: LazyLock<Level> = LazyLock::new(Level::new);

/// Calls a kernel, whose first parameter is the [`Simd`] token, with the best instructions available.
macro_rules! vectorised {
    ($kernel:ident($($argument:expr),* $(,)?)) => {
        fearless_simd::dispatch!(*$crate::dsp::lanes::LEVEL, simd => $kernel(simd, $($argument),*))
    };
}
pub(crate) use vectorised;

pub(crate) type Real<S> = f32x16<S>;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(align(64))]
pub(crate) struct Lanes(pub [f32; LANES]);

impl Lanes {
    pub const fn all(value: f32) -> Self {
        Self([value; LANES])
    }

    pub fn each(value: impl FnMut(usize) -> f32) -> Self {
        Self(std::array::from_fn(value))
    }

    #[inline(always)]
    pub fn load<S: Simd>(&self, simd: S) -> Real<S> {
        Real::load_array_ref(simd, &self.0)
    }
}

impl<S: Simd> From<Real<S>> for Lanes {
    #[inline(always)]
    fn from(vector: Real<S>) -> Self {
        Self(vector.to_array())
    }
}

impl Deref for Lanes {
    type Target = [f32; LANES];

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl DerefMut for Lanes {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

#[inline(always)]
pub(crate) fn splat<S: Simd>(simd: S, value: f32) -> Real<S> {
    Real::splat(simd, value)
}

/// The sixteen values from `first` on.
#[inline(always)]
pub(crate) fn load_at<S: Simd>(simd: S, values: &[f32], first: usize) -> Real<S> {
    Real::from_slice(simd, &values[first..first + LANES])
}

#[inline(always)]
pub(crate) fn store_at<S: Simd>(vector: Real<S>, values: &mut [f32], first: usize) {
    vector.store_slice(&mut values[first..first + LANES]);
}

/// 0, 1, 2, ... 15.
#[inline(always)]
pub(crate) fn ramp<S: Simd>(simd: S) -> Real<S> {
    Real::load_array(simd, [0., 1., 2., 3., 4., 5., 6., 7., 8., 9., 10., 11., 12., 13., 14., 15.])
}

/// The natural logarithm of positive numbers, within 0.001.
#[inline(always)]
pub(crate) fn ln<S: Simd>(x: Real<S>) -> Real<S> {
    let bits: i32x16<S> = x.bitcast();
    let exponent: Real<S> = ((bits >> 23) - 127).to_float();
    let mantissa: Real<S> = ((bits & 0x007f_ffff) | 0x3f80_0000).bitcast();
    let m = mantissa - 1.0;
    exponent.mul_add(LN_2, m * m.mul_add(m.mul_add(0.108_5, -0.401_9), 0.986_5))
}

/// The exponential, within 0.01%. Arguments are limited to 80 either way.
#[inline(always)]
pub(crate) fn exp<S: Simd>(x: Real<S>) -> Real<S> {
    let octaves = x.max(-80.0).min(80.0) * std::f32::consts::LOG2_E;
    let whole = octaves.round_ties_even();
    let rest = (octaves - whole) * LN_2;
    let exponent: i32x16<S> = whole.to_int();
    let power: Real<S> = ((exponent + 127) << 23).bitcast();
    power * rest.mul_add(1.0 / 24.0, 1.0 / 6.0).mul_add(rest, 0.5).mul_add(rest, 1.0).mul_add(rest, 1.0)
}

/// Sixteen complex numbers.
#[derive(Clone, Copy)]
pub(crate) struct Phasor<S: Simd> {
    pub re: Real<S>,
    pub im: Real<S>,
}

impl<S: Simd> Phasor<S> {
    #[inline(always)]
    pub fn splat(simd: S, value: Complex32) -> Self {
        Self { re: splat(simd, value.re), im: splat(simd, value.im) }
    }

    #[inline(always)]
    pub fn zero(simd: S) -> Self {
        Self::splat(simd, Complex32::ZERO)
    }

    /// The sixteen values from `first` on.
    #[inline(always)]
    pub fn load_at(simd: S, values: &[Complex32], first: usize) -> Self {
        let parts: &[f32] = bytemuck::cast_slice(&values[first..first + LANES]);
        let (re, im) = load_at(simd, parts, 0).deinterleave(load_at(simd, parts, LANES));
        Self { re, im }
    }

    #[inline(always)]
    pub fn store_at(self, values: &mut [Complex32], first: usize) {
        let parts: &mut [f32] = bytemuck::cast_slice_mut(&mut values[first..first + LANES]);
        let (low, high) = self.re.interleave(self.im);
        store_at(low, parts, 0);
        store_at(high, parts, LANES);
    }

    /// The points on the unit circle at these angles, within 0.00001.
    #[inline(always)]
    pub fn from_turns(turns: Real<S>) -> Self {
        // Series for half the angle, which stays within a quarter turn, and then one squaring.
        let x = (turns - turns.round_ties_even()) * (TAU / 2.0);
        let xx = x * x;
        let sine = xx.mul_add(1.0 / 362_880.0, -1.0 / 5040.0).mul_add(xx, 1.0 / 120.0).mul_add(xx, -1.0 / 6.0);
        let cosine = xx.mul_add(-1.0 / 3_628_800.0, 1.0 / 40_320.0).mul_add(xx, -1.0 / 720.0).mul_add(xx, 1.0 / 24.0);
        let half = Self { re: cosine.mul_add(xx, -0.5).mul_add(xx, 1.0), im: sine.mul_add(xx, 1.0) * x };
        half * half
    }

    #[inline(always)]
    pub fn conj(self) -> Self {
        Self { re: self.re, im: -self.im }
    }

    #[inline(always)]
    pub fn power(self) -> Real<S> {
        self.re.mul_add(self.re, self.im * self.im)
    }

    /// `self + a * b`.
    #[inline(always)]
    pub fn plus_product(self, a: Self, b: Self) -> Self {
        Self {
            re: a.re.mul_add(b.re, (-a.im).mul_add(b.im, self.re)),
            im: a.re.mul_add(b.im, a.im.mul_add(b.re, self.im)),
        }
    }

    /// `self + a * scale`.
    #[inline(always)]
    pub fn plus_scaled(self, a: Self, scale: Real<S>) -> Self {
        Self { re: a.re.mul_add(scale, self.re), im: a.im.mul_add(scale, self.im) }
    }
}

impl<S: Simd> Add for Phasor<S> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self { re: self.re + other.re, im: self.im + other.im }
    }
}

impl<S: Simd> Sub for Phasor<S> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self { re: self.re - other.re, im: self.im - other.im }
    }
}

impl<S: Simd> Mul for Phasor<S> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self { re: self.re.mul_sub(other.re, self.im * other.im), im: self.re.mul_add(other.im, self.im * other.re) }
    }
}

impl<S: Simd> Mul<Real<S>> for Phasor<S> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, scale: Real<S>) -> Self {
        Self { re: self.re * scale, im: self.im * scale }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[simd]
    fn logarithms<S: Simd>(simd: S, x: Lanes) -> Lanes {
        ln(x.load(simd)).into()
    }

    #[simd]
    fn circle<S: Simd>(simd: S, turns: Lanes) -> [Complex32; LANES] {
        let mut points = [Complex32::ZERO; LANES];
        Phasor::from_turns(turns.load(simd)).store_at(&mut points, 0);
        points
    }

    #[test]
    fn the_approximations_match_the_standard_library() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..200 {
            let x = Lanes::each(|_| (60.0 * rng.f32() - 30.0).exp());
            let turns = Lanes::each(|_| 8.0 * rng.f32() - 4.0);
            let (logs, points) = (vectorised!(logarithms(x)), vectorised!(circle(turns)));
            for lane in 0..LANES {
                assert!((logs[lane] - x[lane].ln()).abs() < 1e-3);
                assert!((points[lane] - Complex32::cis(TAU * turns[lane])).norm() < 1.5e-5);
            }
        }
    }
}
