use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

fn scope() -> Scope<'static> {
    Scope { own: vec!["a", "b", "c"], ends: Some([End::Neurons, End::Neurons]), trials: true, ..Scope::default() }
}

fn statements(text: &str, handler: Handler) -> Result<Vec<Statement>, crate::base::diagnostic::Fault> {
    parse(Text { key: handler.key(), text, place: &|at| at }, &scope(), handler).map(|parsed| parsed.statements)
}

fn expr(text: &str) -> Expr {
    statements(&format!("w = {text}"), Handler::Trial).unwrap().remove(0).value
}

#[test]
fn arithmetic_has_the_usual_precedence() {
    let cases = [
        ("1 + 2 * 3", 7.0),
        ("-2^2", -4.0),
        ("2^3^2", 512.0),
        ("2**-1", 0.5),
        ("8 / 4 / 2", 1.0),
        ("8 - 4 - 2", 2.0),
        ("1 + 1 == 2", 1.0),
        ("if(1 > 2, 10, 20) + (3 <= 3) + (3 != 3)", 21.0),
        ("clip(5, 0, 2) + min(1, -1) + max(1, -1)", 2.0),
        ("sign(-3) + sign(0) + abs(-2) + sqrt(9) + log(exp(1))", 5.0),
        ("1.5e1 + .5 + 2.", 17.5),
        ("floor(-1.5) + round(2.5) + tanh(0) + sin(0) + cos(0)", 2.0),
        ("1 > 2 or 2 > 1 and 3", 1.0),
        ("not 1 > 2 and not not 5", 1.0),
        ("not 2 or 0", 0.0),
        ("(1 +\n 2) *\n 3 # a comment", 9.0),
    ];
    for (text, value) in cases {
        assert_eq!(expr(text).constant(), Some(value), "{text}");
    }
    assert!(expr("max(0 / 0, 1)").constant().unwrap().is_nan());
}

#[test]
fn a_fault_points_at_its_place() {
    let cases = [
        ("w += post.cuont", "post.cuont", "did you mean `post.count`?"),
        ("w += count", "count", "did you mean `post.count`?"),
        ("w += sqr(w)", "sqr", "did you mean `sqrt`?"),
        ("w += 2 w", "w", "write `*`"),
        ("w += min(w)", "min(w)", "takes 2 arguments"),
        ("w += 0 < w < 1", "<", "do not chain"),
        ("post.u += 1", "post.u", "not change it"),
        ("w += pre.x", "pre.x", "not analog"),
        ("w += 1)", ")", "closes nothing"),
        ("w += xi", "xi", "write `randn()`"),
        ("d = 1; w += a", "d", "unknown variable"),
        ("w += rand(1)", "1", "no arguments"),
        ("w += 3 − w", "−", "write `-`"),
    ];
    for (text, place, message) in cases {
        let fault = statements(text, Handler::Trial).unwrap_err();
        assert_eq!(&text[fault.span.clone()], place, "{text}");
        assert!(format!("{} {}", fault.title, fault.label).contains(message), "{text}: {fault:?}");
    }
    assert!(statements("w += post.u_mean", Handler::Pre).is_err());
    assert!(statements("w += post.count", Handler::Batch).is_err());
}

#[test]
fn deep_and_long_rules_are_refused() {
    let deep = format!("w += {}1{}", "(".repeat(500), ")".repeat(500));
    assert!(statements(&deep, Handler::Trial).unwrap_err().title.contains("nests"));
    assert!(
        statements(&format!("w += 1{}", " + w".repeat(5000)), Handler::Trial).unwrap_err().title.contains("too long")
    );
}

#[test]
fn the_class_follows_information_through_state_and_conditions() {
    // Written against the flow, so that one pass over the statements would miss it.
    let text = "w += a; a = if(b > 0, 1, 0); b += c; c = pre.u";
    let mut rule = Rule::default();
    rule.set(Handler::Pre, statements(text, Handler::Pre).unwrap());
    let readings = classify(&rule, &scope(), text, &|_| None);
    assert_eq!(readings.iter().map(|reading| &reading.name[..]).collect::<Vec<_>>(), ["a", "b", "c", "pre.u"]);
    assert!(readings.iter().all(|reading| reading.locality == Locality::Nonlocal));
    assert_eq!(readings[0].carries, Some(("b".into(), Handler::Pre)));
}

#[test]
fn each_quantity_has_its_class() {
    let classes = [
        (Locality::Synaptic, &["w", "a", "pre.count", "post.count", "t", "progress"][..]),
        (
            Locality::Neuron,
            &["post.u", "post.u_mean", "post.drive", "post.threshold", "sum_in(1)", "sum_in(pre.count)"],
        ),
        (
            Locality::Nonlocal,
            &[
                "pre.u",
                "pre.u_mean",
                "pre.drive",
                "pre.threshold",
                "sum_out(w)",
                "sum_in(pre.u)",
                "sum_in(sum_out(w))",
                "0 * pre.u",
            ],
        ),
    ];
    for (class, quantities) in classes {
        for quantity in quantities {
            let (text, mut rule) = (format!("w += {quantity}"), Rule::default());
            rule.set(Handler::Trial, statements(&text, Handler::Trial).unwrap());
            assert_eq!(
                classify(&rule, &scope(), &text, &|_| None).iter().map(|r| r.locality).max(),
                Some(class),
                "{quantity}"
            );
        }
    }
}

#[test]
fn brackets_and_order_do_not_change_the_factored_form() {
    let usual = Polynomial::of(&expr("0.5 * post.count * (pre.count - post.count * w)"));
    assert_eq!(usual.terms.len(), 2);
    for other in
        ["pre.count * post.count / 2 - w * post.count^2 * 0.5", "-(w * post.count - pre.count) * (post.count / 2)"]
    {
        assert_eq!(Polynomial::of(&expr(other)), usual, "{other}");
    }
}

#[test]
fn a_term_vanishes_only_if_it_is_certainly_zero() {
    let vanishes = |text| Polynomial::of(&expr(text)).terms[0].vanishes(Side::Post);
    assert!(vanishes("post.count * exp(post.u)") && vanishes("(post.count > 0) * w") && vanishes("sqrt(post.count)"));
    assert!(!vanishes("exp(post.count)") && !vanishes("pre.count") && !vanishes("post.count * log(post.count)"));
    assert!(!vanishes("post.count / post.u"));
    assert!(
        vanishes("tanh(post.count * (pre.count - w))")
            && vanishes("clip(w * post.count - post.count * pre.count, -1, 1)")
    );
    assert!(
        !vanishes("exp(post.count * w)") && !vanishes("tanh(post.count * log(w))") && !vanishes("tanh(post.count - w)")
    );
    assert!(!vanishes("min(1 / (post.count * w), 0)"));
}

fn any_expression() -> impl Strategy<Value = String> {
    let leaf = prop::sample::select(vec!["w", "a", "pre.count", "post.count", "post.u", "t", "2", "0.5", "0"]);
    leaf.prop_map(String::from).prop_recursive(4, 24, 3, |inner| {
        let forms = vec![
            "(A + B)",
            "(A - B)",
            "(A * B)",
            "(A / (1 + B^2))",
            "(A)^2",
            "(A)^3",
            "(-A)",
            "abs(A)",
            "sign(A)",
            "min(A, B)",
            "max(A, B)",
            "if(A > B, C, A)",
            "(A <= B)",
            "clip(A, -1, C)",
            "exp(-abs(A))",
        ];
        (prop::sample::select(forms), [inner.clone(), inner.clone(), inner])
            .prop_map(|(form, [a, b, c])| form.replace('A', &a).replace('B', &b).replace('C', &c))
    })
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn every_form_of_an_expression_has_its_value(text in any_expression(), values in [-2.0..2.0, -2.0..2.0, -2.0..2.0, -2.0..2.0]) {
        let known = |var| match var {
            Var::Weight => values[0],
            Var::Neuron(side, _) => values[1 + side as usize],
            _ => values[3],
        };
        let tree = expr(&text);
        let (expected, program) = (tree.value(&|var| Some(known(var))).unwrap(), Program::new(&tree));
        let read = |leaf: &Leaf| if let Leaf::Var(var) = leaf { known(*var) } else { f64::NAN };
        prop_assert_eq!(program.once(&mut Vec::new(), |leaf, _| read(leaf)), expected);
        let mut lanes = Lanes::default();
        let over = program.over(&mut lanes, 19, &mut |leaf, lanes| {
            lanes.fill(read(&program.leaves()[leaf]));
            (leaf % 2 == 1).then_some(lanes[0])
        });
        prop_assert_eq!(&*over, &[expected; 19][..]);
        let terms = Polynomial::of(&tree).terms;
        let terms: Vec<f64> = terms.iter().map(|term| term.expr().value(&|var| Some(known(var))).unwrap()).collect();
        let size: f64 = terms.iter().map(|term| term.abs()).sum();
        prop_assert!((terms.iter().sum::<f64>() - expected).abs() <= 1e-12 * (1.0 + size));
    }

    #[test]
    fn no_text_makes_the_parser_panic(text in "[wa-c+*/^=()<>,;.# \n0-9e−é-]{0,30}") {
        if let Err(fault) = statements(&format!("w {text}"), Handler::Trial) {
            prop_assert!(fault.span.end <= text.len() + 2);
        }
    }
}

#[test]
fn a_temporary_is_written_out_unless_what_it_read_has_changed() {
    let parsed = |text| parse(Text { key: "on_pre", text, place: &|at| at }, &scope(), Handler::Pre).unwrap();
    let plain = parsed("d = 2 * a; d += b; w += d");
    assert_eq!((plain.statements.len(), &plain.statements[0].value, plain.kept.len()), (1, &expr("2 * a + b"), 0));
    let swap = parsed("old = a; a = b; b = old");
    assert_eq!((swap.kept, &swap.statements[2].value), (vec!["old".into()], &Expr::var(Var::Own(3))));
}

#[test]
fn a_derivative_is_the_limit_of_a_difference() {
    for text in [
        "a^3 / (1 + a)",
        "exp(-a) * sin(a) + cos(2 * a)",
        "tanh(a) - sqrt(a) * log(a)",
        "max(a, 0.1) * if(a > 2, 1, 2^a)",
    ] {
        let at = |expr: &Expr, a: f64| expr.value(&|_| Some(a)).unwrap();
        let difference = (at(&expr(text), 0.700001) - at(&expr(text), 0.699999)) / 2e-6;
        assert!((at(&expr(text).derivative(Var::Own(0)), 0.7) - difference).abs() < 1e-8, "{text}");
    }
}

#[test]
fn a_margin_is_above_its_level_just_where_its_condition_holds() {
    for text in
        ["a > 1", "a >= 1", "not a < 1", "a >= 1 and b > 0", "not (a <= 1 or b == 2)", "a < 1 or not b >= 1", "b"]
    {
        let margin = Margin::of(&expr(text));
        for values in (0..9).map(|case| [f64::from(case / 3), f64::from(case % 3)]) {
            let at = |expr: &Expr| expr.value(&|var| Some(values[usize::from(var != Var::Own(0))])).unwrap();
            assert_eq!(at(&margin.value) > margin.level, at(&expr(text)) != 0.0, "{text} at {values:?}");
        }
    }
}
