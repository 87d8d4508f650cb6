//! Files as people save them, names that must stay text, and folders that hold other things.

use std::path::Path;

use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tieline_area_agent::data::Area;
use tieline_common::market::Market;

use crate::importing::with_sources;
use crate::markets::secured_pair;
use crate::support::{Sandbox, cost};
use crate::worked::{AREA, FLEET, MARKET};

const PROFILES: &str = "case/areas/a/profiles.csv";

/// Everything that the readers make of area `a`, whatever the order of its rows.
fn meaning(sandbox: &Sandbox) -> Result<Vec<String>, String> {
    let market = Market::read(&sandbox.path(MARKET)).map_err(|faults| faults.to_string())?;
    let area = Area::read(&sandbox.path("case/areas/a"), &market, None, tieline_area_agent::data::Start::Tables)
        .map_err(|faults| faults.to_string())?;
    let day = tieline_common::market::calendar::Horizon::new(&market, jiff::civil::date(2030, 1, 2)).unwrap();
    area.profiles.require_cover(&day).map_err(|fault| fault.to_string())?;
    let loads = area
        .loads
        .iter()
        .map(|load| format!("{:?}", (0..24).map(|t| area.power_mw(load, &day, t)).collect::<Vec<_>>()));
    let mut all: Vec<String> = area.generators.iter().map(|unit| format!("{unit:?}")).chain(loads).collect();
    all.sort();
    Ok(all)
}

fn saved_otherwise(text: &str, random: &mut ChaCha8Rng) -> Vec<u8> {
    let (delimiter, point) = *[(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", ".")].choose(random).unwrap();
    let spellings = [
        "%Y-%m-%d %H:%M",
        "%d.%m.%Y %H:%M:%S",
        "%d/%m/%Y %H:%M",
        "%-m/%-d/%Y %-I:%M %p",
        "%Y/%m/%d %H:%M",
        "%d %b %Y %H:%M",
        "%Y-%m-%dT%H:%M:%S%:z",
    ];
    let (spelling, padding) = (*spellings.choose(random).unwrap(), *["", " "].choose(random).unwrap());
    let mut rows: Vec<Vec<String>> = text.lines().map(|line| line.split(',').map(str::to_owned).collect()).collect();
    if random.random() {
        rows[0].iter_mut().for_each(|header| *header = header.to_uppercase().replace('_', " "));
    }
    let mut order: Vec<usize> = (0..rows[0].len()).collect();
    order.shuffle(random);
    rows[1..].shuffle(random);
    let cell = |text: &str| match text.parse::<jiff::Timestamp>() {
        Ok(time) => time.strftime(spelling).to_string(),
        Err(_) => format!("{padding}{}{padding}", text.replace('.', point)),
    };
    let mut lines: Vec<String> =
        rows.iter().map(|row| order.iter().map(|&at| cell(&row[at])).collect::<Vec<_>>().join(delimiter)).collect();
    lines.insert(random.random_range(1..lines.len()), delimiter.repeat(random.random_range(0..order.len())));
    lines.splice(0..0, ["Données 2030".to_owned(), String::new()].into_iter().take(random.random_range(0..3)));
    let text = lines.join(["\n", "\r\n", "\r"].choose(random).unwrap());
    match random.random_range(0..5) {
        0 => text.into_bytes(),
        1 => format!("\u{feff}{text}").into_bytes(),
        2 => format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        3 => format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
        _ => text.chars().map(|c| c as u8).collect(),
    }
}

#[test]
fn every_way_of_saving_a_table_means_the_same() {
    let sandbox = secured_pair("no-spc");
    sandbox.replace(FLEET, "a1,", "Ærø,");
    let (clean, texts) = (meaning(&sandbox), [FLEET, PROFILES].map(|file| (file, sandbox.read(file))));
    for seed in crate::random::seeds(300) {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        texts.iter().for_each(|(file, text)| sandbox.write(file, saved_otherwise(text, &mut random)));
        assert_eq!(meaning(&sandbox), clean, "seed {seed}");
    }
}

#[test]
fn no_damage_makes_a_reader_panic() {
    let sandbox = with_sources(secured_pair("no-spc"));
    let mut options = tieline_import::Options::default();
    options.load_shape = Some(sandbox.path("shape.csv"));
    let import = |format, file: &str| {
        tieline_import::import(format, &sandbox.path(file), &options).map(drop).map_err(|faults| faults.to_string())
    };
    let (mut refused, pieces) =
        (0, ["", "-", "1e999", "nan", "\"", "'", "\n", ",", "é", "0", "99999999999999999999", "[", "]", "..."]);
    for seed in crate::random::seeds(2000) {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let file = *[MARKET, AREA, FLEET, PROFILES, "in.json", "in.m", "shape.csv"].choose(&mut random).unwrap();
        let (clean, piece) = (sandbox.read(file), pieces.choose(&mut random).unwrap());
        let at = random.random_range(0..clean.len());
        sandbox.write(file, [&clean[..at], piece, &clean[clean.len().min(at + random.random_range(0..4))..]].concat());
        let outcome = match file {
            "in.json" => import(tieline_import::Format::PglibUc, file),
            "in.m" | "shape.csv" => import(tieline_import::Format::Matpower, "in.m"),
            _ => meaning(&sandbox).map(drop),
        };
        if let Err(message) = outcome {
            assert!(message.contains(sandbox.path("").to_str().unwrap()), "seed {seed} names no file: {message}");
            refused += 1;
        }
        sandbox.write(file, clean);
    }
    assert!(refused > 0);
}

#[test]
fn a_workbook_stands_in_for_a_table() {
    let sandbox = secured_pair("no-spc");
    let clean = meaning(&sandbox);
    sandbox.copy(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/workbooks"), "case/areas/a");
    sandbox.run("check case").exits(2).says(&["keep one of the two"]);
    [FLEET, PROFILES].iter().for_each(|file| std::fs::remove_file(sandbox.path(file)).unwrap());
    assert_eq!(meaning(&sandbox), clean);
}

#[test]
fn what_is_ambiguous_or_unlikely_is_refused() {
    let sandbox = secured_pair("no-spc");
    sandbox.replace(FLEET, "0.04", "0.4");
    sandbox.extend(FLEET, "a2", &[("startup_limit_mw", "50")]);
    sandbox.replace(PROFILES, "0.600000", "600");
    sandbox.extend(PROFILES, "2030-01-01T05:00Z", &[("remarks", "checked")]);
    sandbox.run("check case").exits(2).says(&[
        "\"remarks\" holds no number",
        "a droop of 40%",
        "can never start",
        "a profile is a factor",
    ]);
    sandbox.write(PROFILES, "time,load\n03/04/2026 00:00,1\n");
    sandbox.replace("case/areas/b/area.toml", "nadir_limit_hz", "nadir_limt_hz");
    let ran = sandbox
        .run("check case --json")
        .exits(2)
        .says(&["could be 2026-04-03 or 2026-03-04", "did you mean \"nadir_limit_hz\""]);
    assert_eq!(serde_json::from_str::<serde_json::Value>(&ran.out).unwrap()["faults"].as_array().unwrap().len(), 2);
    sandbox.append(FLEET, &"x\n".repeat(50_000));
    sandbox.run("check case").exits(2).says(&["more than the limit of 50000 rows"]);
}

#[test]
fn names_stay_text() {
    let sandbox = secured_pair("unilateral");
    sandbox.replace(FLEET, "a1,", "=1+1,");
    sandbox.replace(FLEET, "a2,", "<script>x</script>,");
    sandbox.clear("");
    sandbox.clear("--continue --day 2030-01-02");
    assert!(sandbox.read("out/areas/a/generators.csv").contains(",'=1+1,"));
    assert!(sandbox.read("out/report.html").contains("&lt;script&gt;x"));
    sandbox.replace(FLEET, "a3,", "\"a\u{1b}[2J\nerror: forged\",");
    assert!(!sandbox.run("check case").exits(2).says(&["control character"]).err.contains('\u{1b}'));
    sandbox.replace(MARKET, "name = \"a\"", "name = \"../x\"");
    sandbox.run("clear case --out deep/out").exits(2).says(&["is not allowed"]);
    assert!(!sandbox.path("deep").exists());
}

#[test]
fn a_file_of_the_users_is_never_replaced() {
    let sandbox = secured_pair("no-spc");
    for (command, file) in [
        ("clear", "summary.json"),
        ("clear", "report.html"),
        ("clear", "areas/b/prices.csv"),
        ("compare", "compare.csv"),
        ("bench", "bench.txt"),
    ] {
        sandbox.write(&format!("out/{file}"), "mine");
        sandbox.run(&format!("{command} case --out out")).exits(2).says(&[file, "did not write"]);
        assert_eq!(sandbox.read(&format!("out/{file}")), "mine");
        std::fs::remove_file(sandbox.path(&format!("out/{file}"))).unwrap();
    }
    sandbox.write("out/notes.txt", "mine");
    assert_eq!(cost(&sandbox.clear("")), cost(&sandbox.clear("")));
    sandbox.run("simulate case out --out out/notes.txt").exits(2);
    assert_eq!(sandbox.read("out/notes.txt"), "mine");
}
