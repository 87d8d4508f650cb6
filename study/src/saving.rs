//! A run's results on their way to its `--out`, where they join or replace those that are there.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use tieline_area_agent::data::State;
use tieline_area_agent::results::{FILES, have_same_columns, join_days, read_files};
use tieline_common::market::calendar::Horizon;
use tieline_common::output::{Access, Files, WriteError, area_folder, remove_ours, require_replaceable};
use tieline_common::result_files::{DERIVED, INPUTS, ITERATIONS, LINKS, OF_CLEARING, PAYMENTS, SUMMARY};
use tieline_input::{entries, entry_named};
use tieline_results::{ClearError, DayOutcome, Settings, Summary, result_files};
use tieline_verify::{Case, Results, inputs};

/// Where results go that a continued run can neither join nor replace.
const EARLIER_FOLDER: &str = "earlier";
/// Where a coordinator keeps the summary with each area's figures.
const PRIVATE_FOLDER: &str = "private";
const LAST_START: (&str, &str) = (State::LAST_START_FILE, "time,kind,name,");
/// Saving rewrites all days. Once that takes longer than this, it waits until it is no more than a tenth of the time.
const QUICK_SAVE: Duration = Duration::from_secs(1);

/// Refuses a folder in which the results of `areas` would replace a file that is not a result. A case
/// and its results both have `areas/NAME/generators.csv`, for one.
pub fn require_apart<'a>(out: &Path, areas: impl IntoIterator<Item = &'a str>) -> Result<(), ClearError> {
    for folder in areas.into_iter().map(|name| area_folder(out, name)) {
        if entry_named(&folder, "area.toml").exists() {
            let cause = format!(
                "{} holds a case, whose files the results would overwrite; choose another --out",
                out.display()
            );
            return Err(ClearError::Usage(cause));
        }
        require_replaceable(&folder, FILES.into_iter().chain([LAST_START]))?;
    }
    require_replaceable(&out.join(PRIVATE_FOLDER), [SUMMARY])?;
    Ok(require_replaceable(out, OF_CLEARING)?)
}

/// Whose results they are.
#[derive(Clone, Copy)]
pub(crate) enum Holder<'a> {
    /// One user with the whole case.
    Study(&'a Case),
    /// One operator, whose agent's store has the area's files.
    Island,
    /// A coordinator, whose files every operator gets.
    Market,
}

/// The results that a continued run adds to.
struct Earlier {
    summary: Summary,
    /// Up to the run's first day: the links and the iterations, and each area's files.
    public: Files,
    areas: Vec<Files>,
    is_settled: bool,
}

/// What a run says about where and how its results are saved.
pub(crate) struct Destination<'a> {
    pub out: &'a Path,
    pub settings: &'a Settings,
    /// Those about the case, for the summary.
    pub warnings: &'a [String],
    /// Whether the run starts from the results that are there.
    pub continues_own_results: bool,
    /// Whether each day must be saved before the next begins.
    pub saves_each_day: bool,
}

pub(crate) struct Saver<'a> {
    run: Destination<'a>,
    holder: Holder<'a>,
    days: Vec<DayOutcome>,
    /// By area and day.
    areas: Vec<Vec<Files>>,
    earlier: Option<Earlier>,
    /// How many days were saved last, when, and how long that took.
    saved: (usize, Instant, Duration),
}

/// The files without their rows from a `day` on.
fn before(mut files: Files, day: &str) -> Files {
    for (_, text) in files.0.iter_mut().filter(|(name, _)| name != Path::new(State::INITIAL_FILE)) {
        let is_earlier = |row: &&[u8]| !row.first().is_some_and(u8::is_ascii_digit) || *row < day.as_bytes();
        text.truncate(text.split_inclusive(|&byte| byte == b'\n').take_while(is_earlier).map(<[u8]>::len).sum());
    }
    files
}

impl<'a> Saver<'a> {
    pub fn new(run: Destination<'a>, holder: Holder<'a>) -> Self {
        Self {
            run,
            holder,
            days: Vec::new(),
            areas: Vec::new(),
            earlier: None,
            saved: (0, Instant::now(), Duration::ZERO),
        }
    }

    /// `areas` holds each area's files, or nothing if the agents keep them.
    pub fn add(&mut self, day: DayOutcome, areas: Vec<Files>) -> Result<(), ClearError> {
        self.days.push(day);
        self.areas.resize(areas.len(), Vec::new());
        self.areas.iter_mut().zip(areas).for_each(|(days, files)| days.push(files));
        let (_, at, took) = self.saved;
        if took < QUICK_SAVE || at.elapsed() > 10 * took || self.run.saves_each_day { self.save() } else { Ok(()) }
    }

    /// Saves what is left. Returns the summary of the run's own days, if it has any.
    pub fn finish(mut self) -> Result<Option<Summary>, ClearError> {
        if self.saved.0 < self.days.len() {
            self.save()?;
        }
        if let (Holder::Study(case), Some(Earlier { is_settled: true, .. })) = (self.holder, &self.earlier) {
            tieline_verify::settle(&Results::of(case, self.run.out)?)?.write(self.run.out)?;
        }
        Ok((!self.days.is_empty()).then(|| self.summary()))
    }

    fn summary(&self) -> Summary {
        let mut summary = Summary::new(self.run.settings, &self.days);
        summary.warnings.extend(self.run.warnings.iter().cloned());
        summary
    }

    fn save(&mut self) -> Result<(), ClearError> {
        let (began, out) = (Instant::now(), self.run.out);
        if self.saved.0 == 0 {
            self.make_way()?;
        }
        let summary = self.summary();
        match self.holder {
            Holder::Study(case) => self.of_study(case, summary)?.write(out)?,
            Holder::Island => result_files(&summary, &self.days).write(out)?,
            Holder::Market => {
                Files(vec![(SUMMARY.0.into(), summary.to_json())]).write(&out.join(PRIVATE_FOLDER))?;
                result_files(&summary.for_all(&self.days), &self.days).write_for(Access::Public, out)?;
            }
        }
        // The schedule is safe by now, and its page can be written again.
        if let Err(error) = tieline_report::write(out) {
            tracing::warn!("the report was not written: {error}");
        }
        self.saved = (self.days.len(), Instant::now(), began.elapsed());
        Ok(())
    }

    fn tables(&self, summary: &Summary) -> Files {
        let mut files = result_files(summary, &self.days);
        files.0.retain(|(name, _)| name != Path::new(SUMMARY.0));
        files
    }

    fn of_study(&self, case: &Case, new: Summary) -> Result<Files, ClearError> {
        let (mut files, earlier) = (Files::default(), self.earlier.as_ref());
        for (at, (name, days)) in case.market.areas.iter().zip(&self.areas).enumerate() {
            let mut own = join_days(earlier.map(|earlier| &earlier.areas[at]).into_iter().chain(days));
            let start = days[0].0.iter().find(|(name, _)| earlier.is_some() && name == Path::new(State::INITIAL_FILE));
            own.0.extend(start.map(|(_, state)| (LAST_START.0.into(), state.clone())));
            files.0.extend(own.0.into_iter().map(|(file, text)| (area_folder(Path::new(""), name).join(file), text)));
        }
        files.0.extend(join_days(earlier.map(|earlier| &earlier.public).into_iter().chain([&self.tables(&new)])).0);
        let summary = match earlier {
            Some(earlier) => earlier.summary.clone().followed_by(new),
            None => new,
        };
        files.add(INPUTS.0, inputs::table(case, &horizons(case, &summary)));
        files.add(SUMMARY.0, summary.to_json());
        Ok(files)
    }

    /// Takes in the results that the run continues, and removes what it outdates.
    fn make_way(&mut self) -> Result<(), ClearError> {
        let out = self.run.out;
        if let (Holder::Study(case), Ok(summary)) = (self.holder, Summary::read(&out.join(SUMMARY.0))) {
            // One that clears their first day again replaces them, as a run that does not continue does.
            let is_again = summary.days[0].day >= self.days[0].day.horizon.day()
                && summary.days.len() <= self.run.settings.days as usize;
            if self.run.continues_own_results && !is_again {
                self.earlier = self.joinable(case, summary.clone());
                if self.earlier.is_none() {
                    set_aside(out, &summary)?;
                }
            }
        }
        let mut removed = remove_ours(out, DERIVED)?;
        if let Holder::Study(case) = self.holder {
            for (name, folder) in entries::<String>(&out.join("areas")) {
                removed.extend(remove_ours(&folder, DERIVED)?);
                remove_ours(
                    &folder,
                    FILES.into_iter().filter(|_| !case.market.areas.contains(&name)).chain([LAST_START]),
                )?;
                drop(std::fs::remove_dir(folder));
            }
        }
        if self.earlier.as_ref().is_none_or(|earlier| !earlier.is_settled) {
            removed
                .iter()
                .for_each(|file| tracing::info!("removed {}, which was of the results before", file.display()));
        }
        Ok(())
    }

    /// The results in `--out`, if they and the run's days can be verified and settled as one.
    fn joinable(&self, case: &Case, summary: Summary) -> Option<Earlier> {
        let (out, first_day) = (self.run.out, self.days[0].day.horizon.day());
        let replaced = summary.days.iter().filter(|day| day.day >= first_day).count();
        let is_same_case = Results::of(case, out)
            .is_ok_and(|results| results.require_own_case().is_ok() && tieline_verify::ends_in_its_state(&results));
        let new = self.summary();
        if !(is_same_case && summary.has_rules_of(&new) && replaced <= self.run.settings.days as usize) {
            return None;
        }
        let cut = |files: Files| before(files, &first_day.to_string());
        let read = |name: &str| Some((PathBuf::from(name), std::fs::read(out.join(name)).ok()?));
        let public = cut(Files(vec![read(LINKS.0)?, read(ITERATIONS.0)?]));
        let areas = case.market.areas.iter().map(|name| read_files(&area_folder(out, name)).ok().map(cut));
        let areas: Vec<Files> = areas.collect::<Option<_>>()?;
        let fits = have_same_columns(&public, &self.tables(&new))
            && areas.iter().zip(&self.areas).all(|(earlier, days)| have_same_columns(earlier, &days[0]));
        fits.then(|| Earlier { summary, public, areas, is_settled: out.join(PAYMENTS.0).exists() })
    }
}

fn horizons(case: &Case, summary: &Summary) -> Vec<Horizon> {
    summary.days.iter().filter_map(|day| Horizon::new(&case.market, day.day).ok()).collect()
}

/// Moves the results to a folder of their own, whole.
fn set_aside(out: &Path, summary: &Summary) -> Result<(), WriteError> {
    let name = format!("{}-to-{}", summary.days[0].day, summary.days[summary.days.len() - 1].day);
    let names = (1..).map(|count| if count == 1 { name.clone() } else { format!("{name}-{count}") });
    let target =
        names.map(|name| out.join(EARLIER_FOLDER).join(name)).find(|folder| !folder.exists()).unwrap_or_default();
    let of_area = |area: &String| {
        let folder = area_folder(Path::new(""), area);
        FILES.into_iter().chain([LAST_START]).chain(DERIVED).map(move |(file, _)| folder.join(file))
    };
    let at_top = DERIVED.into_iter().chain(OF_CLEARING.into_iter().rev()).map(|(file, _)| PathBuf::from(file));
    let read = |file: PathBuf| Some((file.clone(), std::fs::read(out.join(file)).ok()?));
    Files(summary.areas.keys().flat_map(of_area).chain(at_top).filter_map(read).collect()).write(&target)?;
    tracing::warn!(
        "the case, its rules or its state have changed since the results in {} were cleared, so those are now in {}",
        out.display(),
        target.display()
    );
    Ok(())
}
