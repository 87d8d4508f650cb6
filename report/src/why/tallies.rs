//! An explanation's rows in groups, the weightiest first.

use std::collections::BTreeMap;

use super::{Explanation, Limit, Loss, Support};

fn grouped<'a, T, K: Ord>(rows: &'a [T], key: impl Fn(&'a T) -> K, weight: impl Fn(&[&T]) -> f64) -> Vec<Vec<&'a T>> {
    let mut groups = BTreeMap::<K, Vec<&T>>::new();
    rows.iter().for_each(|row| groups.entry(key(row)).or_default().push(row));
    let mut weighed: Vec<_> = groups.into_values().map(|group| (weight(&group), group)).collect();
    weighed.sort_by(|a, b| b.0.total_cmp(&a.0));
    weighed.into_iter().map(|(_, group)| group).collect()
}

impl Limit {
    pub(super) fn is_of_frequency(&self) -> bool {
        !["line", "link"].contains(&self.limit.as_str())
    }
}

/// By area and limit, whichever unit sets its price.
pub(super) fn limits(all: &Explanation) -> Vec<Vec<&Limit>> {
    grouped(
        &all.limits,
        |one| (&one.area, &one.limit, Some(&one.object).filter(|_| !one.is_of_frequency()), &one.condition),
        |group| group.iter().map(|one| one.price.abs()).sum(),
    )
}

/// The mean and the highest.
pub(super) fn prices(limits: &[&Limit]) -> [f64; 2] {
    let all = || limits.iter().map(|one| one.price.abs());
    [all().sum::<f64>() / limits.len() as f64, all().fold(0.0, f64::max)]
}

pub(super) fn losses<'a, K: Ord>(all: &'a Explanation, key: impl Fn(&'a Loss) -> K) -> Vec<Vec<&'a Loss>> {
    grouped(&all.losses, key, lost)
}

pub(super) fn lost(losses: &[&Loss]) -> f64 {
    losses.iter().map(|one| one.loss).sum()
}

/// By link, area and reason, with those that support first.
pub(super) fn support(all: &Explanation) -> Vec<Vec<&Support>> {
    grouped(&all.support, |one| (&one.link, &one.area, &one.reason), |group| f64::from(group[0].supports))
}
