//! The neurons that may fire in a trial. Under inhibition alone they are few, and the others are left out.

use crate::base::cache;
use crate::base::lanes::*;

/// Lists the neurons whose drive is above their bar, and returns how many they are. The list is padded to whole vectors.
#[inline(always)]
pub fn list<S: Simd>(simd: S, drive: &[f32], bars: &[f32], neurons: &mut Vec<u16>) -> usize {
    let ((drives, last_drives), (bars, last_bars)) = (drive.as_chunks::<64>(), bars.as_chunks::<64>());
    neurons.clear();
    for (group, (drives, bars)) in drives.iter().zip(bars).enumerate() {
        let mut mask = 0;
        for (part, (drives, bars)) in drives.as_chunks().0.iter().zip(bars.as_chunks().0).enumerate() {
            let is_above = f32x16::load_array_ref(simd, drives).simd_gt(f32x16::load_array_ref(simd, bars));
            mask |= is_above.to_bitmask() << (16 * part);
        }
        each_bit(mask, 64 * group, |neuron| neurons.push(neuron as u16));
    }
    let last = last_drives.iter().zip(last_bars).rev();
    let mask = last.fold(0, |mask, (drive, bar)| mask << 1 | u64::from(drive > bar));
    each_bit(mask, 64 * drives.len(), |neuron| neurons.push(neuron as u16));
    let count = neurons.len();
    neurons.resize(count.next_multiple_of(LANES), 0);
    count
}

/// Copies the weights onto the listed `neurons` out of one row of a matrix.
#[inline(always)]
pub fn gather<S: Simd>(simd: S, (matrix, columns): (&[f32], usize), row: usize, neurons: &[u16], weights: &mut [f32]) {
    /// So many weights stay in the second cache.
    const CACHED: usize = 1 << 17;
    let rest = &matrix[row * columns..];
    if matrix.len() > CACHED {
        for lines in rest[..columns].chunks(64) {
            (0..4).for_each(|line| cache::later(lines, 16 * line));
        }
    }
    macro_rules! copy {
        ($from:ident, $index:ty) => {
            for (weights, neurons) in weights.as_chunks_mut().0.iter_mut().zip(neurons.as_chunks::<LANES>().0) {
                let mut lanes = [0.0; LANES];
                for (lane, &neuron) in lanes.iter_mut().zip(neurons) {
                    *lane = $from[usize::from(neuron as $index)];
                }
                fearless_simd::f32x8::load_array_ref(simd, &lanes).store_array(weights);
            }
        };
    }
    // An array with an entry for every value of the index needs no check of its bounds, which would double the work.
    match (rest.first_chunk::<{ 1 << 8 }>(), rest.first_chunk::<{ 1 << 16 }>()) {
        (Some(short), _) if columns <= short.len() => copy!(short, u8),
        (_, Some(long)) => copy!(long, u16),
        _ => copy!(rest, u16),
    }
}

/// Lists those that have fired, with their counts.
#[inline(always)]
pub fn tally(neurons: &[u16], counts: &[u32], active: &mut Vec<(u32, f32)>) {
    active.resize(neurons.len(), (0, 0.0));
    let mut kept = 0;
    for (&neuron, &count) in neurons.iter().zip(counts) {
        active[kept] = (neuron.into(), count as f32);
        kept += usize::from(count > 0);
    }
    active.truncate(kept);
}

#[cfg(test)]
mod tests {
    use super::*;

    in_lanes! {
        fn pick(simd, matrix: &[f32], row: usize, drive: &[f32]) -> Vec<f32> {
            let (mut neurons, bars) = (Vec::new(), vec![0.5; drive.len()]);
            let count = list(simd, drive, &bars, &mut neurons);
            let mut weights = vec![0.0; neurons.len()];
            gather(simd, (matrix, drive.len()), row, &neurons, &mut weights);
            weights[..count].to_vec()
        }
    }

    #[test]
    fn the_weights_of_the_candidates_are_picked_from_any_row_of_any_width() {
        for (rows, columns) in [(3, 1), (40, 63), (3, 256), (300, 257), (3, 1 << 16)] {
            let matrix: Vec<f32> = (0..rows * columns).map(|entry| entry as f32).collect();
            let drive: Vec<f32> = (0..columns).map(|neuron| f32::from((columns - neuron) % 3 == 1)).collect();
            for (row, weights) in matrix.chunks(columns).enumerate() {
                let wanted = weights.iter().zip(&drive).filter(|(_, drive)| **drive > 0.5).map(|(weight, _)| *weight);
                assert_eq!(pick(&matrix, row, &drive), wanted.collect::<Vec<_>>());
            }
        }
    }
}
