//! `spikelocal check`.

use serde_json::{Value, json};

use super::common::{self, Outcome, Overrides};
use crate::model::{RuleVerdict, Site};
use crate::rule::Reading;
use crate::words::columns;
use crate::{Locality, Model, Result};

#[derive(clap::Args)]
pub struct Arguments {
    /// A built-in model's name, or a model file
    model: String,
    /// Exit with 1 if the model is wider than this class
    #[arg(long, value_name = "CLASS", value_parser = common::locality())]
    require: Option<Locality>,
    /// Override a key of the model file
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
}

pub fn execute(arguments: Arguments) -> Result<Outcome> {
    let model = Overrides { set: arguments.set, ..Overrides::default() }.load(&arguments.model)?;
    let verdict = model.verdict();
    let mut text: String = verdict.rules.iter().map(|rule| describe(rule, &model) + "\n").collect();
    text += &format!("{}\n", verdict.sentence());
    let demands =
        [(model.promise.as_ref().map(|promise| promise.0), "the file promises"), (arguments.require, "is required")];
    let broken: Vec<_> =
        demands.iter().filter_map(|&(class, why)| Some((class.filter(|&c| verdict.locality > c)?, why))).collect();
    for (class, why) in &broken {
        text += &format!("That is wider than `{class}`, which {why}.\n");
    }
    let rules: Vec<Value> = verdict.rules.iter().map(to_json).collect();
    let json = json!({ "model": model.name, "locality": verdict.locality, "signals": verdict.signal_names(), "passed": broken.is_empty(), "rules": rules });
    Ok(Outcome::new(text, json).requiring(broken.is_empty()))
}

fn describe(rule: &RuleVerdict, model: &Model) -> String {
    let mut text = format!("{}: {}\n", rule.name, rule.class());
    for (handler, statement) in &rule.statements {
        text += &format!("  {handler}: {statement}\n");
    }
    let row = |(place, reading): (usize, &Reading)| {
        let class = match rule.site {
            _ if model.signals.iter().any(|signal| signal.name == reading.name) => "broadcast",
            Site::Soma => "its own",
            _ => reading.locality.name(),
        };
        let flow = reading.carries.as_ref().map(|(from, handler)| format!("carries {from} from {}", handler.key()));
        [if place == 0 { "reads" } else { "" }, &reading.name, class, &flow.unwrap_or_default()]
            .map(String::from)
            .to_vec()
    };
    text += &columns(&rule.reads.iter().enumerate().map(row).collect::<Vec<_>>(), 2);
    if let Some(fault) = rule.widening() {
        text.extend(model.source.render(&fault).lines().map(|line| format!("  {line}\n")));
    }
    text
}

fn to_json(rule: &RuleVerdict) -> Value {
    let reads: Vec<_> = rule.reads.iter().map(|reading| &reading.name).collect();
    let classes: serde_json::Map<_, _> =
        rule.reads.iter().map(|reading| (reading.name.clone(), json!(reading.locality))).collect();
    json!({ "name": rule.name, "site": rule.site, "locality": rule.locality, "reads": reads, "classes": classes })
}
