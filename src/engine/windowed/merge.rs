//! Single arrivals and private noise, put in order without a branch: no processor can guess which comes next.

use std::hint::select_unpredictable;

use super::block::Block;
use super::deliver::growth;
use crate::base::cache;

/// How many arrivals are taken at a time, and as many noise events at most.
const RUN: usize = 64;
/// Fewer are not worth it.
const FEW: usize = 8;

/// One spike at one synapse.
#[derive(Clone, Copy, Debug, Default)]
pub struct Hit {
    pub time: f64,
    pub place: u32,
    pub source: u32,
    pub projection: u32,
    pub target: u16,
    /// As its flight has it.
    pub is_close: bool,
}

/// Delivers jumps and the noise between them, while each `is_plain` and the next is known to come later.
/// Returns how many that were, and the time at which a neuron was flagged, if that is why it stopped.
#[inline(always)]
pub fn deliver(
    hits: &[Hit],
    block: &mut Block,
    (by_place, stride, sign): (&[f64], usize, f64),
    is_plain: impl Fn(&Hit) -> bool,
) -> (usize, Option<f64>) {
    let (base, rate, mut done) = (block.base(), 1.0 / block.modes[0].tau, 0);
    let (Some(noise), Some(gap)) = (block.noise.as_mut(), block.plain_gap) else { return (0, None) };
    if !hits.get(FEW).is_some_and(&is_plain) {
        return (0, None);
    }
    let amplitudes = &mut block.modes[0].amplitudes[..];
    // The arrivals are in the first half of each, and the noise is in the second.
    let (mut times, mut grown) = ([0.0; 2 * RUN], [0.0; 2 * RUN]);
    let (mut targets, mut weights) = ([0_u32; 2 * RUN], [noise.weight; 2 * RUN]);
    loop {
        let mut count = 0;
        let pairs = hits[done..].iter().zip(&hits[done + 1..]).take(RUN);
        for (hit, _) in pairs.take_while(|(hit, next)| is_plain(hit) && next.time > hit.time) {
            hits.get(done + count + RUN)
                .into_iter()
                .for_each(|ahead| cache::soon(by_place, ahead.place as usize * stride));
            (times[count], targets[count]) = (hit.time, hit.target.into());
            weights[count] = sign * by_place[hit.place as usize * stride];
            count += 1;
        }
        if count < FEW {
            return (done, None);
        }
        let (at, to) = noise.ahead();
        let end = RUN + at.len().min(RUN);
        times[RUN..end].copy_from_slice(&at[..end - RUN]);
        targets[RUN..end].copy_from_slice(&to[..end - RUN]);
        grown.iter_mut().zip(times).for_each(|(grown, time)| *grown = growth((time - base) * rate));
        let (mut hit, mut drawn, mut flagged) = (0, RUN, None);
        while hit < count && drawn < end {
            // Times are never negative, so their bits sort as they do.
            let is_noise = times[drawn].to_bits() < times[hit].to_bits();
            let event = select_unpredictable(is_noise, drawn, hit);
            (hit, drawn) = (hit + usize::from(!is_noise), drawn + usize::from(is_noise));
            let amplitude = &mut amplitudes[targets[event] as usize];
            *amplitude += weights[event] * grown[event];
            if *amplitude >= gap * grown[event] {
                block.flagged.push(targets[event] as u16);
                flagged = Some(times[event]);
                break;
            }
        }
        noise.skip(drawn - RUN);
        done += hit;
        if flagged.is_some() {
            return (done, flagged);
        }
    }
}
