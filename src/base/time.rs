//! Arithmetic on times, in which those that are equal as decimals are equal: 0.1 + 0.2 is 0.3.

/// How many units in the last place a time may lie from the decimal that it stands for.
const NEAR: f64 = 4.0 * f64::EPSILON;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Timing {
    #[default]
    Decimal,
    /// Plain floating point, as the runs in recordings of format 1 had it.
    Binary,
    /// Every time is a whole number of ticks of this length.
    Grid(f64),
}

/// The short decimal that `time` stands for. Later times have fewer places, so that few are near one by chance.
#[inline(always)]
fn decimal(time: f64) -> Option<f64> {
    const WHOLE: f64 = (1_u64 << 52) as f64;
    let scale = if time < 1e6 {
        1e6
    } else if time < 1e9 {
        1e3
    } else {
        1.0
    };
    let (scaled, whole) = (time * scale, (time * scale + WHOLE) - WHOLE);
    ((whole - scaled).abs() <= NEAR * scaled).then(|| whole / scale)
}

/// The lesser of two. Unlike `f64::min`, it is one instruction.
#[inline(always)]
pub fn sooner(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

#[inline(always)]
pub fn later(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// The time of a tick.
fn tick(number: f64, grid: f64) -> f64 {
    decimal(grid).and_then(|_| decimal(number * grid)).unwrap_or(number * grid)
}

impl Timing {
    /// A time that was read from a file, where it may have been worked out in another unit. On a grid, the tick that it falls in.
    pub fn snap(self, time: f64) -> f64 {
        if let Self::Grid(grid) = self {
            return tick((time / grid + 1e-6).floor(), grid);
        }
        decimal(time).filter(|_| self == Self::Decimal).unwrap_or(time)
    }

    /// The sum of two times from 0. It differs from `time + span` only if both are short decimals.
    #[inline(always)]
    pub fn add(self, time: f64, span: f64) -> f64 {
        let sum = time + span;
        if self == Self::Binary || (self == Self::Decimal && decimal(sum).is_none()) {
            return sum;
        }
        self.add_exactly(time, span)
    }

    /// Out of line, or the compiler lifts parts of it out of the caller's loop, and runs them where they are not needed.
    #[inline(never)]
    fn add_exactly(self, time: f64, span: f64) -> f64 {
        if let Self::Grid(grid) = self {
            return tick((time / grid).round() + (span / grid).round(), grid);
        }
        match decimal(time + span) {
            Some(short) if span > 0.0 && decimal(span).is_some() && decimal(time).is_some() => short.max(time),
            _ => time + span,
        }
    }

    /// The same for sums that start at `time`, and faster where that is no short decimal.
    pub fn starting(self, time: f64) -> Self {
        if self != Self::Decimal || decimal(time).is_some() { self } else { Self::Binary }
    }

    /// The time after `count` steps.
    #[inline]
    pub fn steps(self, count: u64, step: f64) -> f64 {
        if let (Self::Grid(grid), 1..) = (self, count) {
            return tick(count as f64 * (step / grid).round(), grid);
        }
        let product = count as f64 * step;
        if decimal(step).is_some() { self.snap(product) } else { product }
    }

    /// The number of the last step that begins at or before `time`.
    pub fn step_at(self, time: f64, step: f64) -> u64 {
        let guess = (time / step).round() as u64;
        if self.steps(guess, step) > time { guess.saturating_sub(1) } else { guess }
    }

    /// Whether a step begins at `time`.
    pub fn is_step(self, time: f64, step: f64) -> bool {
        self.steps(self.step_at(time, step), step) == time
    }

    /// When the first step after `time` begins.
    pub fn step_after(self, time: f64, step: f64) -> f64 {
        self.steps(self.step_at(time, step) + 1, step)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::random::{counted, unit};

    fn written(thousandths: u64) -> f64 {
        format!("{}.{:03}", thousandths / 1000, thousandths % 1000).parse().unwrap()
    }

    #[test]
    fn decimals_add_and_multiply_as_on_paper() {
        for draw in 0..20_000 {
            let (a, b) = (counted(1, draw) % 10_u64.pow(1 + draw as u32 % 11), counted(2, draw) % 20_000);
            assert_eq!(Timing::Decimal.add(written(a), written(b)), written(a + b));
            assert_eq!(Timing::Decimal.steps(a % 1000, written(b)), written(a % 1000 * b));
            assert_eq!(Timing::Decimal.snap(written(a) / 1000.0 * 1000.0), written(a));
        }
        assert_eq!(Timing::Binary.add(0.1, 0.2), 0.30000000000000004);
    }

    #[test]
    fn no_other_sum_is_moved() {
        for draw in 0..20_000 {
            let (time, span) = (1e4 * unit(counted(1, draw)), unit(counted(2, draw)));
            assert_eq!(Timing::Decimal.add(written(draw), span), written(draw) + span);
            assert_eq!(Timing::Decimal.add(time, 1e-9), time + 1e-9);
        }
    }
}
