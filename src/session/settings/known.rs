//! Every setting: its name, its default, and the values that it takes.

use std::time::Duration;

use super::units::*;
use crate::functions::zone_named;
use crate::value::parse_boolean;
use crate::value::temporal::DateOrder;

/// The values that a setting takes.
#[derive(Clone, Copy)]
pub enum Takes {
    /// Nothing: it can only be read.
    Nothing,
    /// Any text. Those of PostgreSQL's that mean nothing here are kept, since clients set them.
    Text,
    Switch,
    OneOf(&'static [&'static str]),
    Integer(i64, i64),
    Buckets,
    Size,
    /// With the unit of a bare number, in milliseconds.
    Time(u64),
    Zone,
    Encoding,
    DateStyle,
}

/// A name, a default, and what else it takes.
pub type Known = (&'static str, &'static str, Takes);

const ISOLATION: Takes =
    Takes::OneOf(&["read committed", "read uncommitted", "repeatable read", "serializable"]);
const LEVELS: Takes = Takes::OneOf(&[
    "debug5", "debug4", "debug3", "debug2", "debug1", "debug", "log", "info", "notice", "warning",
    "error",
]);

/// The settings that a client is told of, at the start and whenever they change.
pub const REPORTED: [&str; 13] = [
    "application_name",
    "client_encoding",
    "DateStyle",
    "default_transaction_read_only",
    "in_hot_standby",
    "integer_datetimes",
    "IntervalStyle",
    "is_superuser",
    "server_encoding",
    "server_version",
    "session_authorization",
    "standard_conforming_strings",
    "TimeZone",
];

pub const KNOWN: &[Known] = &[
    ("application_name", "", Takes::Text),
    ("block_size", "8192", Takes::Nothing),
    ("bytea_output", "hex", Takes::OneOf(&["hex", "escape"])),
    ("client_encoding", "UTF8", Takes::Encoding),
    ("client_min_messages", "notice", LEVELS),
    ("DateStyle", "ISO, MDY", Takes::DateStyle),
    ("default_table_access_method", "files", Takes::Nothing),
    ("default_transaction_deferrable", "off", Takes::Switch),
    ("default_transaction_isolation", "read committed", ISOLATION),
    ("default_transaction_read_only", "off", Takes::Switch),
    ("enable_seqscan", "on", Takes::Switch),
    ("extra_float_digits", "1", Takes::Integer(-15, 3)),
    ("hyperspace.cluster.enabled", "on", Takes::Switch),
    ("hyperspace.cluster.threshold", "32MB", Takes::Size),
    ("hyperspace.enabled", "on", Takes::Switch),
    (
        "hyperspace.explain.displayMode",
        "plaintext",
        Takes::OneOf(&["plaintext", "console", "html"]),
    ),
    ("hyperspace.explain.displayMode.highlight.beginTag", "", Takes::Text),
    ("hyperspace.explain.displayMode.highlight.endTag", "", Takes::Text),
    ("hyperspace.index.hybridscan.delete.enabled", "on", Takes::Switch),
    ("hyperspace.index.hybridscan.enabled", "on", Takes::Switch),
    ("hyperspace.index.numBuckets", "auto", Takes::Buckets),
    ("hyperspace.index.optimize.fileSizeThreshold", "256MB", Takes::Size),
    ("hyperspace.planner.costThreshold", "64MB", Takes::Size),
    ("hyperspace.planner.frugalMemory", "0", Takes::Size),
    ("hyperspace.source.listingTtl", "0", Takes::Time(1000)),
    ("idle_in_transaction_session_timeout", "0", Takes::Time(1)),
    ("idle_session_timeout", "0", Takes::Time(1)),
    ("in_hot_standby", "off", Takes::Nothing),
    ("integer_datetimes", "on", Takes::Nothing),
    ("IntervalStyle", "postgres", Takes::OneOf(&["postgres"])),
    ("is_superuser", "on", Takes::Nothing),
    ("jit", "off", Takes::Switch),
    ("lc_collate", "C", Takes::Nothing),
    ("lc_ctype", "C.UTF-8", Takes::Nothing),
    ("lc_messages", "C", Takes::Text),
    ("lc_monetary", "C", Takes::Text),
    ("lc_numeric", "C", Takes::Text),
    ("lc_time", "C", Takes::Text),
    ("lock_timeout", "0", Takes::Time(1)),
    ("max_identifier_length", "63", Takes::Nothing),
    ("max_index_keys", "32", Takes::Nothing),
    ("role", "none", Takes::OneOf(&["none"])),
    ("row_security", "on", Takes::Switch),
    ("search_path", "\"$user\", public", Takes::Text),
    ("server_encoding", "UTF8", Takes::Nothing),
    ("server_version", "15.0", Takes::Nothing),
    ("server_version_num", "150000", Takes::Nothing),
    ("session_authorization", "", Takes::Nothing),
    ("standard_conforming_strings", "on", Takes::OneOf(&["on"])),
    ("statement_timeout", "0", Takes::Time(1)),
    ("synchronous_commit", "on", Takes::Text),
    ("TimeZone", "UTC", Takes::Zone),
    ("transaction_deferrable", "off", Takes::Switch),
    ("transaction_isolation", "read committed", ISOLATION),
    ("transaction_read_only", "off", Takes::Switch),
    ("work_mem", "4MB", Takes::Size),
];

pub fn find(name: &str) -> Option<&'static Known> {
    KNOWN.iter().find(|known| known.0.eq_ignore_ascii_case(name))
}

impl Takes {
    /// A value as SHOW gives it back, or what was expected instead.
    pub fn accept(self, value: &str) -> Result<String, String> {
        let lower = value.trim().to_lowercase();
        let number = |range: std::ops::RangeInclusive<i64>| {
            lower.parse().ok().filter(|n| range.contains(n)).map(|n| n.to_string())
        };
        let (accepted, expected) = match self {
            Self::Nothing | Self::Text => return Ok(value.to_owned()),
            Self::Switch => (
                parse_boolean(value).map(|on| if on { "on" } else { "off" }.to_owned()),
                "on or off".to_owned(),
            ),
            Self::OneOf(choices) => {
                (choices.contains(&lower.as_str()).then(|| lower.clone()), choices.join(" or "))
            }
            Self::Integer(least, most) => {
                (number(least..=most), format!("a whole number from {least} to {most}"))
            }
            Self::Buckets => (
                number(1..=100_000).or((lower == "auto").then(|| lower.clone())),
                "auto, or a number from 1 to 100000".to_owned(),
            ),
            Self::Size => (parse_size(value).map(show_size), "a size such as '256MB'".to_owned()),
            Self::Time(bare) => (
                parse_duration(value, bare).map(show_duration),
                "a time such as '30s' or '5min'".to_owned(),
            ),
            Self::Zone => {
                let shown =
                    |name: String| if name.starts_with(['+', '-']) { posix(&name) } else { name };
                (zone_named(value).ok().map(shown), "a name such as 'Europe/Paris'".to_owned())
            }
            Self::Encoding => (is_utf8(value).then(|| "UTF8".to_owned()), "UTF8".to_owned()),
            Self::DateStyle => (date_style(&lower), "ISO, with MDY, DMY or YMD".to_owned()),
        };
        accepted.ok_or(expected)
    }
}

/// `ISO`, and the order of a date's fields if the words give one. Dates are written in no other
/// style.
fn date_style(words: &str) -> Option<String> {
    let mut order = None;
    for word in words.split([',', ' ']).filter(|word| !["", "iso"].contains(word)) {
        let named = match word {
            "us" | "default" => DateOrder::Mdy,
            _ if word.starts_with("noneuro") => DateOrder::Mdy,
            _ if word.starts_with("euro") => DateOrder::Dmy,
            _ => DateOrder::named(word)?,
        };
        if *order.get_or_insert(named) != named {
            return None;
        }
    }
    Some(order.map_or_else(|| "ISO".to_owned(), |order| format!("ISO, {}", order.name())))
}

/// A fixed offset as PostgreSQL reports it, such as `<+02>-02`.
fn posix(offset: &str) -> String {
    let (sign, clock) = offset.trim_end_matches(":00").split_at(1);
    format!("<{sign}{clock}>{}{clock}", if sign == "+" { '-' } else { '+' })
}

pub fn duration(shown: &str) -> Duration {
    parse_duration(shown, 1).unwrap_or_default()
}
