//! The exact solution of `tau · du/dt = level − u + Σ currents`, and its first threshold crossing.

/// One membrane that is not refractory, at one moment.
#[derive(Clone, Copy, Debug)]
pub struct Membrane<'a> {
    pub tau: f64,
    /// Where the potential settles without currents.
    pub level: f64,
    pub u: f64,
    pub currents: &'a [f64],
    /// The time constant of each current.
    pub taus: &'a [f64],
}

/// What is known about the next crossing, in ms from now.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Crossing {
    Never,
    At(f64),
    /// Not before this. Asking again from there closes in on the crossing, or passes its peak.
    NotBefore(f64),
}

/// By how much jumps may fall short of a `threshold` that is `gap` above the level, and still have
/// reached it. So ten jumps of 0.1 are 1, in whatever form an engine adds them up.
#[inline(always)]
pub fn margin(threshold: f64, gap: f64) -> f64 {
    const SUMS: f64 = 128.0 * f64::EPSILON;
    // A potential that only approaches its threshold never reaches it.
    if gap.abs() < 1e-90 { 0.0 } else { SUMS * gap.abs() + 2.0 * f64::EPSILON * threshold.abs() }
}

/// The potential that a current of 1, with the time constant `tau_syn`, has built up after `time`.
pub fn response(tau: f64, tau_syn: f64, time: f64) -> f64 {
    // The textbook difference of two exponentials loses all its digits as the constants meet.
    let gap = -time * ((tau_syn - tau) / (tau * tau_syn)).abs();
    let shape = if gap == 0.0 { 1.0 } else { gap.exp_m1() / gap };
    time / tau * shape * (-time / tau.max(tau_syn)).exp()
}

impl Membrane<'_> {
    fn channels(&self) -> impl Iterator<Item = (f64, f64)> + '_ {
        self.currents.iter().copied().zip(self.taus.iter().copied()).filter(|&(current, _)| current != 0.0)
    }

    /// The potential after `time`.
    #[inline]
    pub fn after(&self, time: f64) -> f64 {
        let leak = self.level + (self.u - self.level) * (-time / self.tau).exp();
        self.channels().fold(leak, |u, (current, tau_syn)| u + current * response(self.tau, tau_syn, time))
    }

    /// The integral of the potential over `time`, at whose end it is `last`.
    #[inline]
    pub fn area(&self, time: f64, last: f64) -> f64 {
        let charge: f64 = self.channels().map(|(current, tau)| -current * tau * (-time / tau).exp_m1()).sum();
        self.level * time + charge - self.tau * (last - self.u)
    }

    /// When the potential next reaches `threshold`. `tick` is the smallest step that time can take.
    ///
    /// With currents, the potential stays below a parabola that starts with its value and slope and
    /// curves as much as it ever can. Stepping to that parabola's root cannot pass a crossing,
    /// however brief, and converges as fast as Newton's method.
    #[inline(always)]
    pub fn crossing(&self, threshold: f64, tick: f64) -> Crossing {
        let gap = threshold - self.u;
        if gap <= 0.0 {
            return Crossing::At(0.0);
        }
        let (mut total, mut excitation, mut falling, mut rising) = (0.0, 0.0, 0.0, 0.0);
        for (current, tau) in self.channels() {
            total += current;
            excitation += current.max(0.0);
            falling += current.max(0.0) / tau;
            rising -= current.min(0.0) / tau;
        }
        if self.level + excitation <= threshold {
            return Crossing::Never;
        }
        if falling + rising == 0.0 {
            return Crossing::At(self.tau * (gap / (self.level - threshold)).ln_1p());
        }
        let slope = (self.level + total - self.u) / self.tau;
        let curve = ((-slope).max(falling) + rising) / self.tau;
        let root = (slope * slope + 2.0 * curve * gap).sqrt();
        let step = if slope > 0.0 { 2.0 * gap / (slope + root) } else { (root - slope) / curve };
        // Rounding can hold the potential a few last digits short of a threshold that it is crossing.
        let digits = 4.0 * f64::EPSILON * threshold.abs().max(self.level.abs());
        if slope > 0.0 && (step <= tick || (gap <= digits && curve * gap < slope * slope)) {
            return Crossing::At(step);
        }
        // Without excitation it cannot be faster than if the inhibition were gone too.
        let unhindered = if excitation == 0.0 { self.tau * (gap / (self.level - threshold)).ln_1p() } else { 0.0 };
        Crossing::NotBefore(step.min(1e3 * self.tau).max(unhindered).max(tick))
    }
}
