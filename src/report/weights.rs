//! The report's histograms of weights and thresholds.

use super::page::Page;
use crate::Result;
use crate::plot::{Axis, Plot, Series};
use crate::recording::Recording;

pub fn add(page: &mut Page, recording: &Recording) -> Result<()> {
    let (model, mut plots) = (&recording.model, Vec::new());
    for (index, projection) in model.projections.iter().enumerate() {
        let layout = recording.layout(index)?;
        let slots = recording.array(&format!("final/{}/w", projection.name), &layout.shape())?;
        let mut weights = Vec::with_capacity(layout.synapses());
        layout.for_each(|slot, _, _| weights.push(slots[slot]));
        if projection.learns() || weights.iter().any(|&weight| weight != weights[0]) {
            let series = Series::histogram(&weights, 40);
            let peak = series.points.iter().map(|&(_, count)| count).fold(0.0, f64::max);
            // A bin that towers over the rest, such as that at a bound, would flatten them.
            let counts = Axis::new("synapses").whole();
            let counts = if peak > 1000.0 && peak > 0.25 * weights.len() as f64 {
                counts.log().above(0.5)
            } else {
                counts.above(0.0)
            };
            plots.push(Plot::new(&projection.name, Axis::new("weight"), counts).with(series));
        }
    }
    for population in model.populations.iter().filter(|population| !population.rule.is_empty()) {
        let series = Series::histogram(&recording.thresholds(&population.name)?, 30);
        plots.push(
            Plot::new(&population.name, Axis::new("threshold"), Axis::new("neurons").whole().above(0.0)).with(series),
        );
    }
    if plots.is_empty() {
        return Ok(());
    }
    page.heading("Weights at the end");
    page.plots(plots)
}
