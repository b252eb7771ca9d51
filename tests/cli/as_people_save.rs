//! Text files in the forms that editors and spreadsheets give them.

use crate::support::Desk;

fn utf16(text: &str, big_endian: bool) -> Vec<u8> {
    text.encode_utf16().flat_map(|unit| if big_endian { unit.to_be_bytes() } else { unit.to_le_bytes() }).collect()
}

fn encodings(text: &str) -> Vec<Vec<u8>> {
    let marked = format!("\u{feff}{text}");
    let legacy = [b"# Z\xfcrich\n", text.as_bytes()].concat();
    vec![
        utf16(&marked, false),
        utf16(&marked, true),
        utf16(text, false),
        marked.into(),
        legacy,
        text.replace('\n', "\r\n").into(),
        text.replace('\n', "\r").into(),
    ]
}

fn tables(text: &str) -> Vec<Vec<u8>> {
    let (header, body) = text.split_once('\n').unwrap();
    let reshaped = [
        text.replace(',', ";").replace('.', ","),
        text.replace(',', "\t"),
        text.replace(',', "   "),
        text.replace(',', " , "),
        format!("sep=;\n{}", text.replace(',', ";")),
        format!("Run 12, of the spring; final\n\n{}\n\n{}\n,,\n", header.to_uppercase(), body.replace('\n', "\n\n")),
        format!("# {text}"),
        format!(
            "{header}\n{}\n{body}",
            header
                .split(',')
                .map(|name| if ["time", "delay"].contains(&name) { "ms" } else { "-" })
                .collect::<Vec<_>>()
                .join(",")
        ),
        text.lines().map(|line| format!("\"{}\",\n", line.replace(',', "\",\""))).collect(),
        format!("{header}\n{}", body.lines().map(|line| line.replacen(',', ".0,", 1) + "\n").collect::<String>()),
    ];
    encodings(text).into_iter().chain(reshaped.map(String::into_bytes)).collect()
}

#[test]
fn every_form_gives_the_result_of_the_clean_file() {
    let desk = Desk::with_case("nest-delta");
    let spikes = || {
        desk.ok("run model.toml -o out.h5 --force");
        desk.open("out.h5").spikes("net").unwrap()
    };
    let expected = spikes();
    for name in ["input_spikes.csv", "input_edges.csv", "model.toml"] {
        let clean = desk.text(name);
        let mut forms = if name.ends_with("csv") { tables(&clean) } else { encodings(&clean) };
        if name.ends_with("toml") {
            let recased = clean
                .replace("tau", "Tau")
                .replace("[run]", "[RUN]")
                .replace("\"spikes\"", "\"Spikes\"")
                .replace("to = \"net\"", "to = \"Net\"");
            forms.extend(
                [recased, clean.replace("20.0", "20").replace("size = 40", "size = 40.0")].map(String::into_bytes),
            );
        }
        for (place, form) in forms.into_iter().enumerate() {
            desk.write(name, form);
            assert!(spikes() == expected, "{name}, form {place}");
        }
        desk.write(name, clean);
    }
}

fn source(desk: &Desk, file: &str, content: impl AsRef<[u8]>, keys: &str) -> Vec<(f64, u32)> {
    desk.write(file, content);
    desk.write(
        "model.toml",
        format!("[run]\nduration = 9000\n[populations.s]\nkind = 'spikes'\nsize = 2400\nfile = '{file}'\n{keys}"),
    );
    desk.ok("run model.toml -o out.h5 --force");
    desk.open("out.h5").spikes("s").unwrap()
}

#[test]
fn spike_files_are_read_with_their_names_and_units() {
    let (desk, expected) = (Desk::new(), [(500.0, 3), (1250.0, 1)]);
    let files = [
        ("a.csv", "Time (s),Unit\n1.25,1\n0.5,3", ""),
        ("b.tsv", "node_ids\ttimestamps\n3\t500\n1\t1250", ""),
        ("c.csv", "i,t\n3,0.5\n1,1.25", "time_unit = 's'"),
        ("d.csv", "cell,spike_time_us\n3,500000\n1,1250000", ""),
        (
            "e.dat",
            "# NEST version: 3.6\n# RecordingBackendASCII version: 2\nsender\ttime_ms\n4\t500.000\n2\t1250.000\n",
            "first_id = 1",
        ),
        ("f.gdf", "3\t500.0\t\n1\t1250.0\t\n", ""),
        ("g.txt", "0.5 3\n1.25 1\n", "time_unit = 's'"),
    ];
    for (file, content, keys) in files {
        assert_eq!(source(&desk, file, content, keys), expected, "{file}");
    }
    // An ON event at (2, 1) after 300 µs, an overflow of the clock, and an OFF event at (33, 33).
    let events = [2, 1, 0x80, 0x01, 0x2c, 0, 240, 0, 0, 0, 33, 33, 0, 0, 8];
    assert_eq!(source(&desk, "h.bin", events, ""), [(0.3, 1156 + 36), (8.2, 1155)]);
}

#[test]
fn what_is_ambiguous_is_refused_with_its_cause() {
    let desk = Desk::new();
    let tables = [
        ("1,5\n2,7\n", "either column"),
        ("neuron,time\n1,5,25\n", "decimal commas"),
        ("neuron\ttime\n1\t1,250\n", "decimals or thousands"),
        ("neuron;time\n1;1.250\n2;3,5\n", "one decimal mark"),
        ("neuron,time,t\n1,2,3\n", "both `time` and `t`"),
        ("neuron,time (min)\n1,2\n", "no unit of time"),
        ("neuron,time,trial\n1,9,0\n1,2,1\n", "start again in each trial"),
        ("neuron,time\n1,2\nTotal,2\n", "line 3"),
        ("time,neuron\n1,2\n#DIV/0!,2\n", "line 3"),
        ("time,neuron\n#N/A,#N/A\n1,2\n", "line 2"),
        ("neuron,time\n-,(min)\n1,2\n", "no unit of time"),
    ];
    for (table, cause) in tables {
        desk.write("spikes.csv", table);
        desk.refuses("raster spikes.csv -o out.svg", &["spikes.csv", cause]);
    }
}

#[test]
fn names_from_files_stay_text() {
    let desk = Desk::new();
    desk.write("spikes.csv", "population,neuron,time\n<script>&,0,1\n=cmd(),0,2\n");
    desk.ok("raster spikes.csv -o out.svg");
    assert!(desk.text("out.svg").contains("&lt;script&gt;&amp;") && !desk.text("out.svg").contains("<script"));
}

#[test]
fn input_past_a_limit_is_refused() {
    let desk = Desk::new();
    let header = format!("{:117}\n", "{'descr': '<f8', 'fortran_order': False, 'shape': (99999999999, 99999999999), }");
    desk.write("huge.npy", [b"\x93NUMPY\x01\x00\x76\x00", header.as_bytes()].concat());
    desk.refuses("run sailnet --data huge.npy", &["past the limit"]);
    desk.npy("short.npy", 10, &[1.0; 100]);
    desk.write("short.npy", &desk.bytes("short.npy")[..300]);
    desk.refuses("run sailnet --data short.npy", &["before its 100 values"]);
    // Multiplied out, this would have 10^20 terms.
    let wide = "w+=1e-99*".to_owned() + &["(w+pre.x+post.count+t+post.u)^4"; 9].join("*");
    desk.ok(&format!(
        "run sailnet {} --set locality=neuron --set run.batches=1 --set projections.feedforward.on_trial={wide}",
        crate::support::SMALL
    ));
}
