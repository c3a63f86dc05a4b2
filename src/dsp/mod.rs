//! Signal-processing kernels that know nothing of radio modes.

pub(crate) mod fft;
pub(crate) mod format;
pub(crate) mod lanes;
pub(crate) mod samples;
pub(crate) mod smooth;
pub(crate) mod stats;
