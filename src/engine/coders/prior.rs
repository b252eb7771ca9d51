//! The three priors, each with scale 1.

use std::f32::consts::{LN_2, PI, TAU};

use crate::model::Prior;

impl Prior {
    #[inline(always)]
    pub fn log_density(self, z: f32) -> f32 {
        match self {
            Self::Laplace => -z.abs() - LN_2,
            Self::Cauchy => -(PI * (1.0 + z * z)).ln(),
            Self::Gaussian => -0.5 * (z * z + TAU.ln()),
        }
    }

    /// The derivative of the negative log density.
    #[inline(always)]
    pub fn pull(self, z: f32) -> f32 {
        match self {
            Self::Laplace => 1.0_f32.copysign(z),
            Self::Cauchy => 2.0 * z / (1.0 + z * z),
            Self::Gaussian => z,
        }
    }

    /// The interquartile range.
    pub fn spread(self) -> f64 {
        match self {
            Self::Laplace => 2.0 * std::f64::consts::LN_2,
            Self::Cauchy => 2.0,
            Self::Gaussian => 1.348_979_500_392_163_4,
        }
    }
}

pub fn density(prior: Prior, z: f64) -> f64 {
    f64::from(prior.log_density(z as f32)).exp()
}
