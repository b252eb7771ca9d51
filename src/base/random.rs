//! Random streams: one per purpose, so that adding a draw in one place moves no other.

use super::vector::negative_log;
use rand::SeedableRng;

pub type Stream = rand_pcg::Pcg64Mcg;

/// What SplitMix64 adds to its state for each draw.
const STRIDE: u64 = 0x9e37_79b9_7f4a_7c15;

/// The stream for `purpose`, such as `"lateral.init"`.
pub fn stream(seed: u64, purpose: &str) -> Stream {
    indexed(key(seed, purpose), 0)
}

/// A key from which [`indexed`] derives any number of streams.
pub fn key(seed: u64, purpose: &str) -> u64 {
    purpose.bytes().fold(mix(seed), |key, byte| mix(key ^ u64::from(byte)))
}

/// The stream of one batch or one neuron. It does not depend on which others were drawn.
pub fn indexed(key: u64, index: u64) -> Stream {
    Stream::seed_from_u64(mix(key ^ mix(index)))
}

/// The SplitMix64 finaliser: a bijection in which every input bit moves every output bit.
#[inline(always)]
pub fn mix(value: u64) -> u64 {
    let mut z = value.wrapping_add(STRIDE);
    z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

/// Draw `index` of the SplitMix64 sequence that starts at `key`. It needs no state, and vectorises.
#[inline(always)]
pub fn counted(key: u64, index: u64) -> u64 {
    Alternate::new(key, index).draw()
}

/// Every second draw of [`counted`], for a multiplication less.
pub struct Alternate(u64);

impl Alternate {
    #[inline(always)]
    pub fn new(key: u64, index: u64) -> Self {
        Self(key.wrapping_add(index.wrapping_mul(STRIDE)))
    }

    #[inline(always)]
    pub fn draw(&mut self) -> u64 {
        let state = self.0;
        self.0 = state.wrapping_add(STRIDE.wrapping_mul(2));
        mix(state)
    }
}

/// A number from 0 up to, and without, 1.
#[inline(always)]
pub fn unit(bits: u64) -> f64 {
    // The top 53 bits over 2^53, put together by hand: AVX2 cannot convert 64 bits.
    (f64::from_bits((bits >> 12) | 1_f64.to_bits()) - 1.0)
        + f64::from_bits(((bits >> 11) & 1).wrapping_neg() & (f64::EPSILON / 2.0).to_bits())
}

/// Draw `index` of a sequence of standard normal numbers, by the method of Box and Muller. It is
/// plain arithmetic, so it vectorises, and has the same bits on every system.
#[inline(always)]
pub fn normal(key: u64, index: u64) -> f64 {
    let radius = (2.0 * negative_log(1.0 - unit(counted(key, 2 * index))).max(0.0)).sqrt();
    let angle = std::f64::consts::PI * (unit(counted(key, 2 * index + 1)) - 0.5);
    let mut series = 1.0;
    for odd in [17.0, 15.0, 13.0, 11.0, 9.0, 7.0, 5.0, 3.0] {
        series = 1.0 - angle * angle * (1.0 / (odd * (odd - 1.0))) * series;
    }
    radius * angle * series
}

#[cfg(test)]
mod tests {
    #[test]
    fn normal_draws_have_the_moments_and_the_tail_of_a_gaussian() {
        let draws: Vec<f64> = (0..400_000).map(|index| super::normal(7, index)).collect();
        let mean = |of: fn(f64) -> f64| draws.iter().copied().map(of).sum::<f64>() / 400_000.0;
        assert!(mean(|x| x).abs() < 0.005 && (mean(|x| x * x) - 1.0).abs() < 0.007);
        assert!((mean(|x| x.powi(4)) - 3.0).abs() < 0.05 && (mean(|x| f64::from(x > 2.0)) - 0.02275).abs() < 8e-4);
    }
}
