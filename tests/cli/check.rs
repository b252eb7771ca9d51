use serde_json::json;

use crate::support::{Desk, assert_says};

#[test]
fn check_lists_each_rule_and_what_it_reads() {
    let check = Desk::new().json("check sailnet --require synaptic");
    assert_eq!(check["locality"], "synaptic");
    assert_eq!(check["rules"][0]["reads"], json!(["post.count", "pre.x", "w"]));
    assert_eq!((&check["rules"][1]["name"], &check["rules"][2]["site"]), (&json!("lateral"), &json!("soma")));
}

#[test]
fn a_broken_promise_is_underlined_and_does_not_run() {
    let desk = Desk::new();
    desk.variant("m.toml", "sailnet", "post.count * w)", "post.u_mean * w)");
    for text in [desk.exits(1, "check m.toml").0, desk.exits(1, "run m.toml -o out.h5").1] {
        let lines: Vec<&str> = text.lines().collect();
        let quoted = lines.iter().position(|line| line.contains("| on_trial")).unwrap();
        assert_eq!(lines[quoted].find("post.u_mean"), lines[quoted + 1].find("^^^^^^^^^^^ "), "{text}");
    }
    assert!(!desk.path("out.h5").exists());
    desk.ok("check m.toml --set locality=neuron --require neuron");
    desk.exits(1, "check m.toml --set locality=neuron --require synaptic");
}

#[test]
fn the_class_follows_state_across_handlers() {
    let desk = Desk::new();
    let rule = "state = { s = 0 }\non_pre = '''\ns = pre.u > 0\n'''\non_batch = \"\"\"w += \\\n  if(s, 1, 0)\"\"\"\n#";
    desk.variant("m.toml", "sailnet", "on_trial = \"w += 0.2", rule);
    assert_says(
        &desk.exits(1, "check m.toml").0,
        &["lateral: nonlocal", "carries pre.u from on_pre", "on_batch: w += "],
    );
}

#[test]
fn a_threshold_rule_leaves_the_class_as_it_is() {
    let desk = Desk::new();
    desk.variant("m.toml", "sailnet", "(count - p)", "(u_mean - p)");
    assert_eq!(desk.json("check m.toml")["locality"], "synaptic");
}
