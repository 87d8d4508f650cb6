//! The files at the top of a folder of results, each with the text by which it is known as ours.

pub const SUMMARY: (&str, &str) = ("summary.json", "\"lower_bound\"");
pub const LINKS: (&str, &str) = (crate::market::link_table::FILE, "time,link,flow_mw,");
pub const ITERATIONS: (&str, &str) = ("iterations.csv", "day,round,seconds,");
pub const INPUTS: (&str, &str) = ("inputs.csv", "day,part,sha256");
pub const REPORT: (&str, &str) = ("report.html", "<meta name=\"generator\" content=\"Tieline\">");

/// Those that a clearing writes. The summary, which seals the others, comes first.
pub const OF_CLEARING: [(&str, &str); 5] = [SUMMARY, LINKS, ITERATIONS, INPUTS, REPORT];

pub const PAYMENTS: (&str, &str) = ("payments.csv", "day,schedule,area,");
pub const STATEMENTS: (&str, &str) = ("statements.csv", "day,area,role,");
pub const SUPPORT_VALUE: (&str, &str) = ("support_value.csv", "area,other_area,");

/// Those that other commands work out from them, and that a new schedule outdates.
pub const DERIVED: [(&str, &str); 4] = [PAYMENTS, STATEMENTS, SUPPORT_VALUE, ("diff.html", REPORT.1)];
