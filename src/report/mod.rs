//! The HTML page of a recording.

mod learning;
pub mod mosaic;
pub mod page;
pub mod raster;
mod verdict;
mod weights;

use crate::Result;
use crate::analysis::fields::Fields;
use crate::analysis::overview::Overview;
use crate::recording::Recording;
use crate::words::{counted, duration};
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
    if let Some(fields) = Fields::of(recording)? {
        page.heading("Receptive fields");
        let shown = fields.pixels.rows.min(1024);
        let caption = format!(
            "The feedforward weights of {} as pictures, each scaled by itself. Grey is 0.",
            counted(shown, "neuron")
        );
        page.picture(&mosaic::of(&fields, shown, 2.0), &caption)?;
    }
    page.heading("Spikes");
    page.wide(Raster::of_recording(recording, &Selection::default())?.plot())?;
    learning::add(&mut page, recording)?;
    weights::add(&mut page, recording)?;
    page.heading("The model");
    page.code(&model.source.text);
    let Overview { seed, engine, version, .. } = overview;
    Ok(page.finish(&format!("Run by spikelocal {version} on its {engine} engine, with the seed {seed}.")))
}
