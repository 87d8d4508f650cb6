//! `tieline example`.

use include_dir::{Dir, include_dir};
use tieline_common::output::Files;
use tieline_coordinator::ClearError;

use crate::arguments::Example;
use crate::tables;

pub const EXAMPLES: [&str; 2] = ["two-area", "three-area"];
static FOLDERS: [Dir; 2] =
    [include_dir!("$CARGO_MANIFEST_DIR/examples/two-area"), include_dir!("$CARGO_MANIFEST_DIR/examples/three-area")];

fn gather(folder: &Dir, files: &mut Files) {
    folder.files().for_each(|file| files.add(file.path(), file.contents().to_vec()));
    folder.dirs().for_each(|inner| gather(inner, files));
}

pub fn example(Example { name, dir }: &Example) -> Result<(), ClearError> {
    let mut files = Files::default();
    EXAMPLES
        .iter()
        .zip(&FOLDERS)
        .filter(|(known, _)| *known == name)
        .for_each(|(_, folder)| gather(folder, &mut files));
    let edited =
        files.0.iter().find(|(path, contents)| std::fs::read(dir.join(path)).is_ok_and(|present| present != *contents));
    if let Some((path, _)) = edited {
        return Err(ClearError::Usage(format!(
            "{} exists and differs from the example's; choose another folder",
            dir.join(path).display()
        )));
    }
    files.write(dir)?;
    tables::print(format!("wrote {name} to {}", dir.display()));
    Ok(())
}
