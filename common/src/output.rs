//! Writing results so that they appear whole or not at all.

use std::collections::HashSet;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use tieline_input::{entries, needs_guard};

/// A CSV file being put together in memory.
#[derive(Debug)]
pub struct Csv(csv::Writer<Vec<u8>>);

impl Csv {
    pub fn new(header: &[&str]) -> Self {
        let mut table = Self(csv::WriterBuilder::new().flexible(true).from_writer(Vec::new()));
        table.row(header);
        table
    }

    pub fn row(&mut self, cells: &[impl AsRef<str>]) {
        let guarded = |cell: &str| format!("{}{cell}", if needs_guard(cell) { "'" } else { "" });
        let cells = cells.iter().map(|cell| guarded(cell.as_ref()));
        self.0.write_record(cells).expect("a flexible writer to memory cannot fail");
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.0.into_inner().expect("a writer to memory cannot fail")
    }
}

/// A figure with six decimals, or a blank for one that is not finite.
pub fn figure(value: f64) -> String {
    // Adding zero turns a negative zero into zero.
    if value.is_finite() { format!("{:.6}", (value * 1e6).round() / 1e6 + 0.0) } else { String::new() }
}

/// Whole units, with commas between thousands.
pub fn grouped(amount: f64) -> String {
    let digits = format!("{:.0}", amount.abs());
    let groups: Vec<_> = digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect();
    format!("{}{}", if amount <= -0.5 { "-" } else { "" }, groups.join(","))
}

/// A change with its sign, or without one if it rounds to zero.
pub fn signed(change: f64, decimals: usize) -> String {
    let text = format!("{change:+.decimals$}");
    if text.parse() == Ok(0.0) { text[1..].into() } else { text }
}

pub fn flag(value: bool) -> String {
    u8::from(value).to_string()
}

#[derive(Debug, thiserror::Error)]
#[error("cannot write {}: {source}", path.display())]
pub struct WriteError {
    pub path: PathBuf,
    pub source: io::Error,
}

impl WriteError {
    pub fn at(path: &Path) -> impl FnOnce(io::Error) -> Self {
        let path = path.to_owned();
        |source| Self { path, source }
    }
}

/// Where an area's files are within a case, or within results.
pub fn area_folder(root: &Path, area: &str) -> PathBuf {
    root.join("areas").join(area)
}

/// Who may read what is written.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Access {
    Owner,
    /// Whoever the process's umask lets.
    Public,
}

/// Takes all rights to a file or a folder from others than its owner.
pub fn keep_private(path: &Path) -> io::Result<()> {
    #[cfg(unix)]
    {
        use std::os::unix::fs::PermissionsExt;
        let mode = path.metadata()?.permissions().mode();
        if mode & 0o077 != 0 {
            std::fs::set_permissions(path, std::fs::Permissions::from_mode(mode & 0o7700))?;
        }
    }
    Ok(())
}

/// Makes a folder its owner's alone, and creates it if need be. The folders above it stay open.
pub fn private_folder(folder: &Path) -> io::Result<()> {
    std::fs::create_dir_all(folder)?;
    match keep_private(folder) {
        // It is another user's, who has chosen to share it.
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Ok(()),
        kept => kept,
    }
}

/// Files that belong together, by their paths within a folder.
#[derive(Debug, Default, Clone)]
pub struct Files(pub Vec<(PathBuf, Vec<u8>)>);

impl Files {
    pub fn add(&mut self, path: impl Into<PathBuf>, contents: Vec<u8>) {
        self.0.push((path.into(), contents));
    }

    /// Writes them for their owner alone.
    pub fn write(&self, folder: &Path) -> Result<(), WriteError> {
        self.write_for(Access::Owner, folder)
    }

    /// Puts the files into `folder` and leaves its other files alone.
    ///
    /// Nothing is touched until every file is safely on disk beside its place. A new folder then
    /// appears at once. In one that exists, the file added last is the seal: it goes first and
    /// returns last, so whoever finds it finds the others whole and of the same run.
    pub fn write_for(&self, access: Access, folder: &Path) -> Result<(), WriteError> {
        let written = if folder.exists() { self.replace_in(access, folder) } else { self.create(access, folder) };
        written.and_then(|()| persist_names(folder)).map_err(|source| WriteError { path: folder.to_owned(), source })
    }

    /// The same for a case, which a user may go on to edit. No file that differs is replaced, and none is left among the new ones.
    pub fn write_case(&self, access: Access, folder: &Path) -> Result<(), WriteError> {
        let differs = |(name, contents): &&(PathBuf, Vec<u8>)| {
            std::fs::read(folder.join(name)).is_ok_and(|present| present != *contents)
        };
        let in_the_way = |path: PathBuf, cause: &str| {
            Err(WriteError { path, source: io::Error::other(format!("{cause}; choose another folder")) })
        };
        if let Some((name, _)) = self.0.iter().find(differs) {
            return in_the_way(folder.join(name), "it exists and differs");
        }
        let own: HashSet<PathBuf> = self.0.iter().map(|(name, _)| folder.join(name)).collect();
        let mut present =
            entries::<String>(&folder.join("areas")).into_iter().flat_map(|area| entries::<String>(&area.1));
        match present.find(|(name, path)| !own.contains(path) && !tieline_input::is_aside(name, path)) {
            Some((_, path)) => in_the_way(path, "it is no part of the new case, and would be read with it"),
            None => self.write_for(access, folder),
        }
    }

    fn stage(&self, access: Access, parent: &Path) -> io::Result<tempfile::TempDir> {
        let stage = tempfile::Builder::new().prefix(".tieline-").tempdir_in(parent)?;
        keep_private(stage.path())?;
        for (name, contents) in &self.0 {
            let path = stage.path().join("new").join(name);
            create_parent(&path)?;
            let mut file = std::fs::File::create(&path)?;
            if access == Access::Owner {
                path.ancestors().take(name.components().count() + 1).try_for_each(keep_private)?;
            }
            file.write_all(contents)?;
            file.sync_all()?;
        }
        Ok(stage)
    }

    fn create(&self, access: Access, folder: &Path) -> io::Result<()> {
        let stage = self.stage(access, create_parent(folder)?)?;
        match std::fs::rename(stage.path().join("new"), folder) {
            // Another party that shares the folder made it first.
            Err(_) if folder.is_dir() => self.replace_in(access, folder),
            renamed => renamed,
        }
    }

    fn replace_in(&self, access: Access, folder: &Path) -> io::Result<()> {
        let stage = self.stage(access, folder)?;
        for (name, _) in &self.0 {
            create_parent(&folder.join(name))?;
            if folder.join(name).is_dir() {
                return Err(io::Error::other(format!("{} is a folder", name.display())));
            }
        }
        if let [_, .., (seal, _)] = self.0.as_slice()
            && folder.join(seal).exists()
        {
            std::fs::remove_file(folder.join(seal))?;
        }
        self.0.iter().try_for_each(|(name, _)| std::fs::rename(stage.path().join("new").join(name), folder.join(name)))
    }
}

/// Removes a folder, of which no part stays behind under its name if that is cut short.
pub fn remove_folder(folder: &Path) -> Result<(), WriteError> {
    let remove = || {
        let bin = tempfile::Builder::new().prefix(".tieline-").tempdir_in(create_parent(folder)?)?;
        std::fs::rename(folder, bin.path().join("old"))
    };
    if folder.exists() { remove().map_err(WriteError::at(folder)) } else { Ok(()) }
}

/// Makes the names in a folder, and its own, survive a loss of power.
pub fn persist_names(folder: &Path) -> io::Result<()> {
    // Some systems cannot open or flush a folder, and need not.
    let flush = |folder: &Path| match std::fs::File::open(folder).map(|open| open.sync_all()) {
        Ok(Err(error)) if !matches!(error.kind(), io::ErrorKind::InvalidInput | io::ErrorKind::Unsupported) => {
            Err(error)
        }
        _ => Ok(()),
    };
    folder.ancestors().take(2).try_for_each(flush)
}

fn create_parent(path: &Path) -> io::Result<&Path> {
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    std::fs::create_dir_all(parent)?;
    Ok(parent)
}

/// Finds out, before any work is done, whether results can be written to `folder`.
pub fn require_writable(folder: &Path) -> Result<(), WriteError> {
    let existing = folder.ancestors().find(|path| path.exists()).unwrap_or(Path::new("."));
    let probe = tempfile::tempfile_in(existing);
    probe.map(drop).map_err(|source| WriteError { path: folder.to_owned(), source })
}

fn is_ours(path: &Path, mark: &str) -> bool {
    let mut start = Vec::new();
    let read = std::fs::File::open(path).and_then(|file| file.take(1 << 16).read_to_end(&mut start));
    read.is_ok() && String::from_utf8_lossy(&start).contains(mark)
}

/// Removes those of the named files that are there and have their mark. Returns their paths.
pub fn remove_ours<'a>(
    folder: &Path,
    files: impl IntoIterator<Item = (&'a str, &'a str)>,
) -> Result<Vec<PathBuf>, WriteError> {
    let ours =
        files.into_iter().map(|(name, mark)| (folder.join(name), mark)).filter(|(path, mark)| is_ours(path, mark));
    ours.map(|(path, _)| std::fs::remove_file(&path).map_err(WriteError::at(&path)).map(|()| path)).collect()
}

/// Refuses to go on if one of the named files is there but lacks the text that every such file of ours has near its start.
pub fn require_replaceable<'a, P: AsRef<Path>>(
    folder: &Path,
    files: impl IntoIterator<Item = (P, &'a str)>,
) -> Result<(), WriteError> {
    for (path, mark) in files.into_iter().map(|(name, mark)| (folder.join(name), mark)) {
        if path.metadata().is_ok_and(|file| file.is_file() && file.len() > 0) && !is_ours(&path, mark) {
            return Err(WriteError {
                path,
                source: io::Error::other(
                    "a file that Tieline did not write is in the way; move it, or choose another place",
                ),
            });
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::signed;

    #[test]
    fn a_change_that_rounds_to_zero_has_no_sign() {
        assert_eq!(
            [-0.004, 0.0, 0.004, 0.006, -1.5].map(|change| signed(change, 2)),
            ["0.00", "0.00", "0.00", "+0.01", "-1.50"]
        );
    }
}
