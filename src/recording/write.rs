//! Writes a recording as the run goes.

use std::path::{Path, PathBuf};

use hdf5::{File, Group};

use super::h5::{self, Column};
use super::spike_log::SpikeLog;
use super::{Curves, FORMAT_VERSION, Period, wiring};
use crate::Result;
use crate::engine::Sink;
use crate::matrix::Matrix;
use crate::model::{EngineKind, Model, Trials};
use crate::network::Network;
use crate::state::{Numbers, Variable};
use crate::stimulus::{Encoding, Stimulus};

/// The variables of each population and projection that can change, by its name.
pub type Snapshot<'a> = Vec<(&'a str, Vec<Variable>)>;

pub struct Writer {
    file: File,
    /// The name by which the user knows the file.
    name: PathBuf,
    spikes: SpikeLog,
    trials: Option<TrialTable>,
    /// The period that was kept last.
    last_kept: Option<Period>,
}

/// One row for each trial whose spikes are recorded.
struct TrialTable {
    index: Column<u64>,
    start: Column<f64>,
    stop: Column<f64>,
    /// Which sample it showed.
    sample: Option<Column<u64>>,
}

fn failure(name: &Path, cause: &hdf5::Error) -> crate::Error {
    crate::Error::file(name, format!("cannot write the recording: {cause}"))
}

impl Writer {
    /// Starts the recording that will be called `name` in the file `scratch`.
    pub fn create(scratch: &Path, name: &Path, model: &Model) -> Result<Self> {
        let create = || {
            let file = File::with_options().with_fcpl(|list| list.obj_track_times(false)).create(scratch)?;
            h5::set(&file, "format_version", FORMAT_VERSION)?;
            h5::set_text(&file, "version", env!("CARGO_PKG_VERSION"))?;
            h5::set(&file, "seed", model.seed)?;
            h5::set_text(&*h5::write_text(&file, "model", &model.source.text)?, "name", &model.name)?;
            h5::group(&file, "kept")?;
            let trials =
                model.schedule.trials().map(|_| TrialTable::create(&file, model.input.is_some())).transpose()?;
            Ok(Self { spikes: SpikeLog::create(&file, model)?, file, name: name.into(), trials, last_kept: None })
        };
        create().map_err(|cause| failure(name, &cause))
    }

    /// Does `write`, and names the file if that fails.
    fn with(&mut self, write: impl FnOnce(&mut Self) -> hdf5::Result<()>) -> Result<()> {
        write(self).map_err(|cause| failure(&self.name, &cause))
    }

    /// Writes what is fixed for the whole run.
    pub fn describe(
        &mut self,
        model: &Model,
        network: &Network,
        encoding: Option<&Encoding>,
        engine: EngineKind,
    ) -> Result<()> {
        self.with(|Self { file, .. }| {
            h5::set_text(file, "engine", engine.name())?;
            wiring::write(file, model, network)?;
            for (projection, synapses) in model.projections.iter().zip(&network.projections) {
                if !projection.learns() {
                    let group = h5::group(file, &format!("final/{}", projection.name))?;
                    wiring::write_values(&group, "w", &synapses.layout.shape(), &synapses.weight)?;
                }
            }
            encoding.map_or(Ok(()), |encoding| write_encoding(&h5::group(file, "input")?, encoding))
        })
    }

    /// Writes a matrix at `path`, whose group exists.
    pub fn matrix(&mut self, path: &str, matrix: &Matrix) -> Result<()> {
        self.with(|writer| h5::write_matrix(&writer.file, path, matrix).map(drop))
    }

    /// Writes the `[sample, neuron]` potentials of each traced population.
    pub fn membranes(&mut self, model: &Model, potentials: &[Matrix]) -> Result<()> {
        let plan = &model.record.membranes;
        self.with(|writer| {
            for ((population, neurons), potentials) in plan.neurons.iter().zip(potentials) {
                let group = h5::group(&writer.file, &format!("membranes/{}", model.populations[*population].name))?;
                h5::write_list(&group, "neurons", &neurons.iter().map(|&neuron| neuron as u64).collect::<Vec<_>>())?;
                h5::write_list(
                    &group,
                    "time",
                    &(0..potentials.rows).map(|k| plan.start + k as f64 * plan.step).collect::<Vec<_>>(),
                )?;
                h5::write_matrix(&group, "u", potentials)?;
            }
            Ok(())
        })
    }

    pub fn sink(&mut self) -> &mut dyn Sink {
        &mut self.spikes
    }

    /// Fails if a spike could not be written.
    pub fn check(&mut self) -> Result<()> {
        self.with(|writer| writer.spikes.check())
    }

    /// Notes that the spikes of batch `index` are recorded.
    pub fn list_trials(&mut self, trials: Trials, index: u64, stimulus: Option<&Stimulus>) -> Result<()> {
        self.with(|writer| {
            let Some(table) = &mut writer.trials else { return Ok(()) };
            for trial in index * trials.batch as u64..(index + 1) * trials.batch as u64 {
                table.index.push(trial)?;
                table.start.push(trials.start(trial))?;
                table.stop.push(trials.start(trial + 1))?;
                if let (Some(column), Some(stimulus)) = (&mut table.sample, stimulus) {
                    column.push(stimulus.pick(trial) as u64)?;
                }
            }
            Ok(())
        })
    }

    /// Links `path` to the state in which the last kept period ended, if that was at `time`.
    fn share_state(&self, time: f64, part: &str, path: &str) -> hdf5::Result<bool> {
        let Some(last) = self.last_kept.filter(|last| last.stop == time) else { return Ok(false) };
        self.file.link_hard(&format!("{}/after{part}", last.path()), path).map(|()| true)
    }

    /// Begins to keep `period`. `input` holds the samples that it shows, from position `first` on.
    pub fn begin_kept<'a>(
        &mut self,
        period: Period,
        input: Option<(u64, &Matrix)>,
        before: impl FnOnce() -> Snapshot<'a>,
    ) -> Result<()> {
        self.with(|writer| {
            let group = h5::group(&writer.file, &period.path())?;
            h5::set(&group, "start", period.start)?;
            h5::set(&group, "stop", period.stop)?;
            if let Some((first, input)) = input {
                h5::set(&*h5::write_matrix(&group, "input", input)?, "first", first)?;
            }
            if writer.share_state(period.start, "", &format!("{}/before", period.path()))? {
                return Ok(());
            }
            write_snapshot(&h5::group(&group, "before")?, &before())
        })
    }

    pub fn end_kept(&mut self, period: Period, after: &Snapshot) -> Result<()> {
        self.last_kept = Some(period);
        self.with(|writer| write_snapshot(&h5::group(&writer.file, &format!("{}/after", period.path()))?, after))
    }

    /// Writes the state at `time`, how many spikes each population has fired, and the curves.
    pub fn finish(mut self, time: f64, state: Snapshot, fired: &[(&str, u64)], curves: &Curves) -> Result<()> {
        self.with(|writer| {
            writer.spikes.flush()?;
            writer.trials.as_mut().map_or(Ok(()), TrialTable::flush)?;
            let (file, last) = (&writer.file, h5::group(&writer.file, "final")?);
            for part in state {
                if !writer.share_state(time, &format!("/{}", part.0), &format!("final/{}", part.0))? {
                    write_snapshot(&last, &vec![part])?;
                }
            }
            h5::set(&last, "time", time)?;
            for (population, count) in fired {
                h5::set(&*file.group(&format!("spikes/{population}"))?, "fired", *count)?;
            }
            let group = h5::group(file, "curves")?;
            curves.iter().try_for_each(|(name, values)| h5::write_list(&group, name, values).map(drop))?;
            file.flush()
        })
    }
}

impl TrialTable {
    fn create(root: &Group, has_input: bool) -> hdf5::Result<Self> {
        let group = h5::group(root, "trials")?;
        Ok(Self {
            index: Column::create(&group, "index", 1024, false)?,
            start: Column::create(&group, "start", 1024, false)?,
            stop: Column::create(&group, "stop", 1024, false)?,
            sample: has_input.then(|| Column::create(&group, "sample", 1024, false)).transpose()?,
        })
    }

    fn flush(&mut self) -> hdf5::Result<()> {
        self.index.flush()?;
        self.start.flush()?;
        self.stop.flush()?;
        self.sample.as_mut().map_or(Ok(()), Column::flush)
    }
}

fn write_snapshot(group: &Group, snapshot: &Snapshot) -> hdf5::Result<()> {
    for (part, variables) in snapshot {
        let group = h5::group(group, part)?;
        for Variable { name, shape, numbers } in variables {
            match numbers {
                Numbers::Single(values) => h5::write_array(&group, name, shape, values)?,
                Numbers::Double(values) => h5::write_array(&group, name, shape, values)?,
            };
        }
    }
    Ok(())
}

fn write_encoding(group: &Group, encoding: &Encoding) -> hdf5::Result<()> {
    h5::write_matrix(group, "basis", &encoding.basis)?;
    h5::write_matrix(group, "transform", &encoding.transform)?;
    h5::write_list(group, "mean", &encoding.mean)?;
    h5::write_list(group, "spectrum_before", &encoding.spectra[0])?;
    h5::write_list(group, "spectrum_after", &encoding.spectra[1])?;
    if let Some(truth) = &encoding.truth {
        h5::write_matrix(group, "sources", &truth.directions)?;
        h5::write_list(group, "colouring", &truth.colouring)?;
    }
    encoding.patch.map_or(Ok(()), |patch| h5::set(group, "patch", patch as u32))
}
