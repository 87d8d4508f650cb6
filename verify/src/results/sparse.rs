//! The result files that have a row only where there is something to say.

use std::collections::{BTreeMap, HashMap};
use std::path::Path;

use tieline_area_agent::data::Area;
use tieline_area_agent::results::FAST_RESERVES_FILE;
use tieline_input::{Columns, Range, Row, Table, unknown};

use super::reader::Reader;

/// The positions of an area's objects of one kind.
struct Names<'a> {
    column: &'static str,
    positions: HashMap<&'a str, usize>,
}

impl<'a> Names<'a> {
    fn new(column: &'static str, names: impl Iterator<Item = Option<&'a String>>) -> Self {
        Self { column, positions: names.enumerate().filter_map(|(at, name)| Some((name?.as_str(), at))).collect() }
    }

    fn in_row(&self, row: &Row) -> Option<usize> {
        let found = self.positions.get(row.text(self.column)).copied();
        if found.is_none() {
            row.fault(self.column, unknown(self.column, row.text(self.column), self.positions.keys().copied()));
        }
        found
    }
}

impl Reader<'_> {
    /// Each row's period, key and amount. Results from before the file existed have no such rows.
    fn sparse<K>(
        &self,
        path: &Path,
        keys: &[&str],
        amount: &str,
        key: impl Fn(usize, &Row) -> Option<K>,
    ) -> Vec<(K, f64)> {
        let required = [&["time", amount], keys].concat();
        let columns = Columns { required: &required, optional: &[], open: true };
        let Some(table) = Table::exists(path).then(|| Table::read(path, columns, self.findings)).flatten() else {
            return Vec::new();
        };
        table
            .rows()
            .filter_map(|row| Some((key(self.period(&row)?, &row)?, row.number(amount, Range::NonNegative))))
            .collect()
    }

    /// By period and line, the largest that is stated.
    pub fn overloads_mw(&self, folder: &Path, area: &Area) -> BTreeMap<(usize, usize), f64> {
        let (lines, mut worst) = (Names::new("line", area.lines.iter().map(|line| Some(&line.name))), BTreeMap::new());
        let rows = self.sparse(&folder.join("congestion.csv"), &["line"], "overload_mw", |period, row| {
            Some((period, lines.in_row(row)?))
        });
        for (place, mw) in rows.into_iter().filter(|row| row.1 > 0.0) {
            worst.entry(place).and_modify(|worst: &mut f64| *worst = worst.max(mw)).or_insert(mw);
        }
        worst
    }

    /// By period and reserve.
    pub fn shortfalls_mw(&self, folder: &Path, area: &Area) -> BTreeMap<(usize, usize), f64> {
        let reserves = Names::new("reserve", area.spinning.iter().map(|one| one.name.as_ref()));
        let key = |period, row: &Row| Some((period, reserves.in_row(row)?));
        self.sparse(&folder.join("reserves.csv"), &["reserve"], "shortfall_mw", key).into_iter().collect()
    }

    /// By period and offer.
    pub fn fast_mw(&self, folder: &Path, area: &Area) -> BTreeMap<(usize, usize), f64> {
        let offers = Names::new("offer", area.fast_offers.iter().map(|offer| Some(&offer.name)));
        let key = |period, row: &Row| Some((period, offers.in_row(row)?));
        self.sparse(&folder.join(FAST_RESERVES_FILE), &["offer"], "volume_mw", key).into_iter().collect()
    }

    /// By period, reserve and unit.
    pub fn holdings_mw(&self, folder: &Path, area: &Area) -> BTreeMap<(usize, usize, usize), f64> {
        let reserves = Names::new("reserve", area.spinning.iter().map(|one| one.name.as_ref()));
        let units = Names::new("generator", area.generators.iter().map(|unit| Some(&unit.name)));
        let key = |period, row: &Row| Some((period, reserves.in_row(row)?, units.in_row(row)?));
        let mut sums = BTreeMap::new();
        for (place, mw) in self.sparse(&folder.join("reserve_holdings.csv"), &["reserve", "generator"], "held_mw", key)
        {
            *sums.entry(place).or_default() += mw;
        }
        sums
    }
}
