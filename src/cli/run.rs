//! `spikelocal run`.

use std::path::PathBuf;

use serde_json::json;

use super::common::{self, Bar, Outcome, Overrides, merged};
use super::info;
use crate::analysis::overview::Overview;
use crate::files::output::{self, Existing};
use crate::words::{columns, counted, duration, rounded};
use crate::{Error, Recording, Result, RunOptions, report};

#[derive(clap::Args)]
pub struct Arguments {
    /// A built-in model's name, or a model file
    model: String,
    #[command(flatten)]
    overrides: Overrides,
    /// Threads to use; the result is the same for any number [default: all cores]
    #[arg(long, value_name = "N", value_parser = common::threads())]
    threads: Option<usize>,
    /// The recording [default: recordings/MODEL.h5]
    #[arg(short, long, value_name = "FILE.h5")]
    output: Option<PathBuf>,
    /// Also write the HTML page, beside the recording
    #[arg(long)]
    report: bool,
    /// Replace files that exist
    #[arg(long)]
    force: bool,
}

pub fn execute(arguments: Arguments) -> Result<Outcome> {
    let model = arguments.overrides.load(&arguments.model)?;
    let path = arguments.output.unwrap_or_else(|| format!("recordings/{}.h5", model.name).into());
    let (page, existing) =
        (arguments.report.then(|| path.with_extension("html")), Existing::from_force(arguments.force));
    if page.as_ref() == Some(&path) {
        return Err(Error::file(&path, "the recording and its page cannot have the same name"));
    }
    [&path].into_iter().chain(&page).try_for_each(|file| existing.check(file))?;
    let options = RunOptions { threads: arguments.threads, force: arguments.force };
    let summary = crate::run::run_watched(&model, &path, &options, &Bar::new())?;
    let recording = Recording::open(&path)?;
    let overview = crate::run::on_threads(options.threads, || Overview::of(&recording))?;
    let length = if summary.trials > 0 { counted(summary.trials, "trial") } else { duration(overview.duration_ms) };
    let (spikes, seconds) = (counted(summary.spikes, "spike"), rounded(summary.simulation_seconds, 3));
    let spikes =
        if model.populations.iter().any(|p| p.lif().is_some()) { format!(" and {spikes}") } else { String::new() };
    let mut text = format!("{}: {length}{spikes} in {seconds} s.\n{}\n", model.name, model.verdict().sentence());
    if summary.trials == 0 {
        text += &columns(&overview.population_table(), 2);
    }
    text += &info::measures(&overview);
    text += &format!("Recording: {}\n", path.display());
    if let Some(page) = &page {
        output::write(
            page,
            existing,
            crate::run::on_threads(options.threads, || report::html(&recording, &overview, &Bar::new()))?,
        )?;
        text += &format!("Report:    {}\n", page.display());
    }
    let files =
        json!({ "recording": path.to_string_lossy(), "report": page.as_ref().map(|page| page.to_string_lossy()) });
    Ok(Outcome::new(text, merged([json!(summary), files, json!(overview)])))
}
