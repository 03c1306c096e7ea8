//! The values of settings: sizes and durations, read leniently and shown as PostgreSQL
//! shows them.

use std::time::Duration;

const SIZES: &[(&str, u64)] =
    &[("TB", 1 << 40), ("GB", 1 << 30), ("MB", 1 << 20), ("kB", 1 << 10), ("B", 1)];
const TIMES: &[(&str, u64)] =
    &[("d", 86_400_000), ("h", 3_600_000), ("min", 60_000), ("s", 1000), ("ms", 1)];

/// A number that is not negative, and its unit in lower case.
fn split(text: &str) -> Option<(f64, String)> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    Some((number.trim().parse().ok().filter(|number| *number >= 0.0)?, unit.trim().to_lowercase()))
}

/// Bytes from `256MB`, `1.5g`, `2GiB` or a bare number. Units are powers of 1024.
pub fn parse_size(text: &str) -> Option<u64> {
    let (number, unit) = split(text)?;
    let power = ["", "k", "m", "g", "t"]
        .iter()
        .position(|prefix| *prefix == unit.trim_end_matches('b').trim_end_matches('i'))?;
    Some(number * 1024_f64.powi(power as i32))
        .filter(|bytes| *bytes < 1e18)
        .map(|bytes| bytes as u64)
}

/// `bare` is the unit of a number without one, in milliseconds.
pub fn parse_duration(text: &str, bare: u64) -> Option<Duration> {
    let (number, unit) = split(text)?;
    let milliseconds = match unit.as_str() {
        "" => bare,
        "ms" | "millisecond" | "milliseconds" => 1,
        "s" | "sec" | "second" | "seconds" => 1000,
        "m" | "min" | "minute" | "minutes" => 60_000,
        "h" | "hour" | "hours" => 3_600_000,
        "d" | "day" | "days" => 86_400_000,
        _ => return None,
    };
    Some(number * milliseconds as f64)
        .filter(|total| *total < 1e12)
        .map(|total| Duration::from_millis(total.ceil() as u64))
}

fn show(amount: u64, units: &[(&str, u64)]) -> String {
    let unit = units.iter().find(|(_, size)| amount > 0 && amount.is_multiple_of(*size));
    unit.map_or_else(|| "0".to_owned(), |(name, size)| format!("{}{name}", amount / size))
}

pub fn show_size(bytes: u64) -> String {
    show(bytes, SIZES)
}

pub fn show_duration(duration: Duration) -> String {
    show(duration.as_millis() as u64, TIMES)
}

pub fn is_utf8(encoding: &str) -> bool {
    ["utf8", "unicode", "sqlascii"]
        .contains(&encoding.replace(|c: char| !c.is_alphanumeric(), "").to_lowercase().as_str())
}
