//! The names of the units of time, as intervals, `extract` and `date_trunc` take them.

use super::calendar::{DAY, HOUR, MINUTE, SECOND};

/// A unit of time, or another field of a date. Those up to `Millennium` are in order of length.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Unit {
    Nanosecond,
    Microsecond,
    Millisecond,
    Second,
    Minute,
    Hour,
    Day,
    Week,
    Month,
    Quarter,
    Year,
    Decade,
    Century,
    Millennium,
    Timezone,
    TimezoneHour,
    TimezoneMinute,
    DayOfWeek,
    IsoDayOfWeek,
    DayOfYear,
    IsoYear,
    Julian,
    Epoch,
}

/// PostgreSQL compares no more than this much of a word, so `microsecond` may have any ending.
const SIGNIFICANT_LETTERS: usize = 10;

impl Unit {
    /// By PostgreSQL's names, and those that DuckDB and DataFusion add.
    pub fn named(name: &str) -> Option<Self> {
        let mut word = [0; SIGNIFICANT_LETTERS];
        let word = &mut word[..name.len().min(SIGNIFICANT_LETTERS)];
        word.copy_from_slice(&name.as_bytes()[..word.len()]);
        word.make_ascii_lowercase();
        Some(match str::from_utf8(word).ok()? {
            "nanosecond" | "ns" | "nsec" | "nsecs" | "nsecond" | "nseconds" => Self::Nanosecond,
            "microsecon" | "us" | "usec" | "usecs" | "usecond" | "useconds" => Self::Microsecond,
            "millisecon" | "ms" | "msec" | "msecs" | "msecond" | "mseconds" => Self::Millisecond,
            "second" | "seconds" | "s" | "sec" | "secs" => Self::Second,
            "minute" | "minutes" | "m" | "min" | "mins" => Self::Minute,
            "hour" | "hours" | "h" | "hr" | "hrs" => Self::Hour,
            "day" | "days" | "d" | "dayofmonth" => Self::Day,
            "week" | "weeks" | "w" | "weekofyear" => Self::Week,
            "month" | "months" | "mon" | "mons" => Self::Month,
            "quarter" | "quarters" | "qtr" => Self::Quarter,
            "year" | "years" | "y" | "yr" | "yrs" => Self::Year,
            "decade" | "decades" | "dec" | "decs" => Self::Decade,
            "century" | "centuries" | "c" | "cent" => Self::Century,
            "millennium" | "millennia" | "mil" | "mils" => Self::Millennium,
            "timezone" => Self::Timezone,
            "timezone_h" => Self::TimezoneHour,
            "timezone_m" => Self::TimezoneMinute,
            "dow" | "dayofweek" | "weekday" => Self::DayOfWeek,
            "isodow" => Self::IsoDayOfWeek,
            "doy" | "dayofyear" => Self::DayOfYear,
            "isoyear" => Self::IsoYear,
            "julian" | "j" | "jd" => Self::Julian,
            "epoch" => Self::Epoch,
            _ => return None,
        })
    }

    /// The length of a unit from a microsecond to a week.
    pub fn microseconds(self) -> Option<i64> {
        Some(match self {
            Self::Microsecond => 1,
            Self::Millisecond => 1000,
            Self::Second => SECOND,
            Self::Minute => MINUTE,
            Self::Hour => HOUR,
            Self::Day => DAY,
            Self::Week => 7 * DAY,
            _ => return None,
        })
    }

    /// The length of a unit from a month to a millennium.
    pub fn months(self) -> Option<i64> {
        Some(match self {
            Self::Month => 1,
            Self::Quarter => 3,
            Self::Year => 12,
            Self::Decade => 120,
            Self::Century => 1200,
            Self::Millennium => 12_000,
            _ => return None,
        })
    }
}
