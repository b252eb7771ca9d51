//! The HTML page of a recording.

mod features;
mod learning;
pub mod mosaic;
pub mod page;
pub mod raster;
mod verdict;
mod weights;

use crate::Result;
use crate::analysis::overview::Overview;
use crate::recording::Recording;
use crate::words::duration;
use page::Page;
use raster::{Raster, Selection};

/// One page, with everything that it shows inside it.
pub fn html(recording: &Recording, overview: &Overview) -> Result<String> {
    let model = &recording.model;
    let mut page = Page::new(&model.name, &model.description());
    verdict::add(&mut page, model);
    let length = match overview.trials {
        0 => ("simulated", duration(overview.duration_ms), "in one continuous run"),
        trials => ("trials", crate::words::grouped(trials), "each from rest"),
    };
    page.figures_at_a_glance(&[vec![length], overview.measures.listed()].concat());
    features::add_fields(&mut page, recording)?;
    if model.lca().is_none() {
        page.heading("Spikes");
        page.wide(Raster::of_recording(recording, &Selection::default())?.plot())?;
    }
    learning::add(&mut page, &overview.curves)?;
    features::add_shapes(&mut page, overview)?;
    features::add_input(&mut page, overview)?;
    weights::add(&mut page, recording)?;
    page.heading("The model");
    page.code(&model.source.text);
    let Overview { seed, engine, version, .. } = overview;
    Ok(page.finish(&format!("Run by spikelocal {version} on its {engine} engine, with the seed {seed}.")))
}
