//! Each fault gets a message that names its cause, and exit status 2.

use crate::support::{Desk, SMALL};

#[test]
fn a_slip_in_a_model_gets_its_line_an_underline_and_a_suggestion() {
    let desk = Desk::new();
    let slips = [
        ("threshold = 2.0", "treshold = 2.0", "did you mean `threshold`?"),
        ("[projections.lateral]", "[projection.lateral]", "did you mean `projections`?"),
        ("pre.count * post.count", "pre.cuont * post.count", "did you mean `pre.count`?"),
        ("whitening = \"pca\"", "whitening = \"pcb\"", "did you mean `pca`?"),
        ("from = \"input\"", "from = \"inptu\"", "did you mean `input`?"),
        ("tau = 10.0", "tau = -1", "above 0"),
        ("size = 256", "size = 2.5", "whole number"),
        ("bounds = [0.0, inf]", "bounds = [1, 0]", "the lower first"),
        ("batch = 100", "batch = = 100", "not valid TOML"),
    ];
    for (right, wrong, hint) in slips {
        desk.variant("m.toml", "sailnet", right, wrong);
        let line = 1 + desk.text("m.toml").lines().position(|line| line.contains(wrong)).unwrap();
        desk.refuses("run m.toml", &[&format!("m.toml:{line}:"), wrong, "^", hint]);
    }
    desk.refuses("run sailnet --set run.bathces=3", &["did you mean `batches`?"]);
    desk.refuses("run sailnet --set run", &["KEY=VALUE"]);
    desk.refuses("run salinet", &["did you mean `sailnet`?"]);
}

#[test]
fn bad_data_names_the_file_and_the_cause() {
    let desk = Desk::new();
    desk.write("empty/notes.txt", "no pictures");
    desk.write("broken.png", "not a picture");
    desk.write("short.iml", [0; 100]);
    image::GrayImage::new(40, 40).save(desk.path("flat.png")).unwrap();
    image::GrayImage::from_fn(8, 8, |x, y| image::Luma([(x * y) as u8])).save(desk.path("tiny.png")).unwrap();
    desk.npy("nan.npy", 2, &[1.0, 2.0, 3.0, 4.0, 5.0, f64::NAN]);
    desk.npy("narrow.npy", 3, &[1.0, 2.0, 3.0, 5.0, 4.0, 1.0]);
    let faults = [
        ("empty", "no images"),
        ("missing", "no such file"),
        ("broken.png", "cannot be read"),
        ("short.iml", "3145728 bytes"),
        ("flat.png", "flat"),
        ("tiny.png", "too few for a patch"),
        ("nan.npy", "row 1, column 2 is NaN"),
        ("narrow.npy", "--set input.components=2"),
    ];
    for (data, cause) in faults {
        desk.refuses(&format!("run sailnet --data {data} -o out/run.h5"), &[data, cause]);
    }
    assert_eq!(std::fs::read_dir(desk.path("out")).map_or(0, Iterator::count), 0);
}

#[test]
fn divergence_is_reported_by_both_engines_and_bounds_do_not_hide_it() {
    let desk = Desk::new();
    for engine in ["dense", "queue"] {
        let line = format!("run sailnet {SMALL} --set run.engine={engine} --set");
        desk.refuses(
            &format!("{line} projections.feedforward.on_trial=w*=-1e13"),
            &["`feedforward` diverged in batch 0"],
        );
        desk.refuses(&format!("{line} projections.lateral.on_trial=w+=log(w-1)"), &["`lateral` diverged", "NaN"]);
        desk.refuses(&format!("{line} populations.v1.on_trial=threshold*=1e3"), &["`v1` diverged"]);
    }
}

#[test]
fn a_bad_table_names_its_line() {
    let desk = Desk::with_case("nest-delta");
    let faults = [
        ("pre,post,weight\n0,1,0.5\n0,40,0.5", "line 3: the postsynaptic neuron is 40"),
        ("pre,post,weight\n0,1,heavy", "line 2: column `weight` is `heavy`"),
        ("pre,post,weight,delay\n0,1,1,-2", "line 2: the delay -2 is negative"),
        ("pre,post,wieght\n0,1,1", "did you mean `weight`?"),
        ("pre,weight\n0,1", "no `post` column"),
    ];
    for (table, cause) in faults {
        desk.write("input_edges.csv", table);
        desk.refuses("run model.toml", &["input_edges.csv", cause]);
    }
}
