//! `line_outages.csv`: planned outages, and the topologies that they leave.

use std::ops::Range;

use jiff::{SignedDuration, Timestamp};
use tieline_common::market::Market;
use tieline_common::market::calendar::rfc3339;
use tieline_input::{Columns, Fault, Folder};

use super::network::{LineNames, Network};

/// A stretch of whole periods in which the same lines are out of service.
#[derive(Debug, Clone)]
pub(super) struct Stretch {
    pub during: Range<Timestamp>,
    /// Ascending, like the buses.
    pub lines_out: Vec<usize>,
    /// The buses that are left outside the largest island.
    pub cut_off: Vec<usize>,
    pub pockets: std::sync::OnceLock<Vec<super::Pocket>>,
}

pub(super) const COLUMNS: Columns = Columns::exactly(&["line", "start", "end"]);

/// Each line with the time for which it is out.
type Outages = Vec<(usize, Range<Timestamp>)>;

fn listed(folder: &Folder, market: &Market, network: &Network, covered: &Range<Timestamp>) -> Outages {
    let (Some(table), mut outages) = (folder.optional("line_outages"), Vec::new()) else { return Vec::new() };
    let (names, [starts, ends]) =
        (LineNames::of(network.lines), table.unordered_times(["start", "end"], &market.timezone));
    for (row, (start, end)) in table.rows().zip(starts.into_iter().zip(ends)) {
        let (Some(line), Some(start), Some(end)) = (names.in_cell(&row), start, end) else { continue };
        if end <= start {
            row.fault("end", format!("{:?} is not after the start, {:?}", row.text("end"), row.text("start")));
        } else if end <= covered.start || start >= covered.end {
            row.warn("start", "this outage touches no time that the profiles cover");
        } else {
            outages.push((line, start..end));
        }
    }
    outages
}

/// The stretches within the time that is `covered`, in order. They take in the `further` outages.
pub(super) fn read(
    folder: &Folder,
    market: &Market,
    network: &Network,
    covered: Range<Timestamp>,
    further: Outages,
) -> Vec<Stretch> {
    let (findings, mut outages) = (folder.findings, [listed(folder, market, network, &covered), further].concat());
    for (_, during) in &mut outages {
        *during = whole_periods(market, during.start.max(covered.start)..during.end.min(covered.end));
    }
    if findings.has_faults() {
        return Vec::new();
    }

    let mut changes: Vec<Timestamp> = outages.iter().flat_map(|(_, during)| [during.start, during.end]).collect();
    changes.sort_unstable();
    changes.dedup();
    let stretch = |pair: &[Timestamp]| {
        let mut lines_out: Vec<usize> =
            outages.iter().filter(|(_, during)| during.contains(&pair[0])).map(|&(line, _)| line).collect();
        lines_out.sort_unstable();
        lines_out.dedup();
        if let Some(cause) = network.cancelling(&lines_out) {
            let cause = format!("from {}, {cause}", rfc3339(&pair[0].to_zoned(market.timezone.clone())));
            findings.add(Fault::in_file(&folder.file("line_outages"), cause));
        }
        Stretch {
            during: pair[0]..pair[1],
            cut_off: network.cut_off(&lines_out),
            lines_out,
            pockets: Default::default(),
        }
    };
    changes.windows(2).map(stretch).collect()
}

/// The periods that `during` touches.
pub(super) fn whole_periods(market: &Market, during: Range<Timestamp>) -> Range<Timestamp> {
    let period_s = i64::from(market.period_minutes) * 60;
    let local_s = |time: Timestamp| time.as_second() + i64::from(market.timezone.to_offset(time).seconds());
    let moved = |time: Timestamp, by_s: i64| time.checked_add(SignedDuration::from_secs(by_s)).unwrap_or(time);
    let (start, end) = (during.start, during.end);
    moved(start, -local_s(start).rem_euclid(period_s))..moved(end, (-local_s(end)).rem_euclid(period_s))
}
