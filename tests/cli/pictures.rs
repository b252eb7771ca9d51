use crate::support::{Desk, SMALL, assert_says, number};

#[test]
fn a_raster_shows_the_spikes_that_are_chosen() {
    let desk = Desk::with_case("nest-delta");
    let chosen =
        desk.rows("expected_spikes.csv").iter().filter(|row| (5.0..20.0).contains(&row[0]) && row[1] >= 100.0).count();
    let drawn = desk.json("raster expected_spikes.csv --neurons 5:20 --time 100: -o a.svg");
    assert_eq!(number(&drawn, "spikes"), chosen as f64);
    assert_eq!(desk.text("a.svg").matches("#0072B2").count(), chosen);
    desk.ok("run model.toml -o out.h5");
    assert_eq!(
        number(&desk.json("raster out.h5 --population net --neurons 5:20 --time 100: -o a.png"), "spikes"),
        chosen as f64
    );
    assert!(image::open(desk.path("a.png")).unwrap().to_rgb8().pixels().any(|pixel| pixel.0 == [0, 114, 178]));
    desk.refuses("raster out.h5 --time :50 -o a.png", &["--force"]);
    desk.refuses("raster out.h5 -o a.pdf", &[".png or .svg"]);
    desk.refuses("raster out.h5 --population nett -o b.png", &["did you mean `net`?"]);
    desk.refuses("raster out.h5 --time 400:500 -o b.png", &["end at 300 ms"]);
}

#[test]
fn a_raster_of_trials_marks_them_and_owns_up_to_gaps() {
    let desk = Desk::new();
    desk.ok(&format!("run sailnet {SMALL} --set record.every=20 -o out.h5"));
    desk.ok("raster out.h5 --time 0:250 -o a.svg");
    assert_says(&desk.text("a.svg"), &["time (ms)", "trials 0 to 4"]);
    assert_eq!(desk.text("a.svg").matches("#D7D7D7").count(), 5);
    assert_says(&desk.ok("raster out.h5 --time 0:5000 -o b.svg"), &["record.spikes=all"]);
}

#[test]
fn the_page_is_self_contained_and_keeps_text_as_text() {
    let desk = Desk::new();
    desk.variant("m.toml", "sailnet", "# SAILnet:", "# <script>alert(1)</script>");
    desk.ok(&format!("run m.toml {SMALL} -o out.h5 --report"));
    let page = desk.text("out.html");
    assert!(!page.contains("<script") && !page.contains("<link"));
    assert_eq!(page.matches("src=\"").count(), page.matches("src=\"data:").count());
    assert_says(&page, &["&lt;script&gt;", "Rate", "Correlation", "lateral"]);
}
