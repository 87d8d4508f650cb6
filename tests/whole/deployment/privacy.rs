//! What the parties write, and who can read it.

use std::path::{Path, PathBuf};

use super::{Tso, centre, chain, flags};

fn files_in(folder: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    entries.flat_map(|path| if path.is_dir() { files_in(&path) } else { vec![path] }).collect()
}

/// Whether another user who may enter `root` can read the file.
#[cfg(unix)]
fn is_open(root: &Path, file: &Path) -> bool {
    use std::os::unix::fs::PermissionsExt;
    let grants = |path: &Path| path.metadata().unwrap().permissions().mode() & 0o055 != 0;
    file.ancestors().take_while(|path| *path != root).all(grants)
}

#[cfg(unix)]
#[test]
fn an_area_s_data_and_costs_are_in_no_file_that_others_can_read() {
    let case = chain();
    case.write("case/areas/a/fuel-contracts.csv", "supplier,price\nacme,12\n");
    let (agents, centre) = (["a", "b", "c"].map(|area| Tso::start(&case, area)), centre(&case));
    centre.run(&format!("clear market.toml --out out {}", flags(&agents))).exits(0);
    case.run("clear case --out out --write-mps out/mps").exits(0);
    case.run("settle case out").exits(0);
    for site in [&agents[0].site, &case] {
        for file in files_in(&site.path("out")) {
            assert!(!is_open(&site.path(""), &file) && !file.ends_with("fuel-contracts.csv"), "{file:?}");
        }
    }
    // Area `a` gives 250 MW at 10, and holds 60 MW at 2.
    assert_eq!(centre.summary("out/private")["areas"]["a"]["total_cost"], 62_880.0);
    for file in files_in(&centre.path("out")).iter().filter(|file| is_open(&centre.path(""), file)) {
        let text = std::fs::read_to_string(file).unwrap();
        assert!(!text.contains("62880") && !text.contains("62,880"), "{file:?}");
    }
}
