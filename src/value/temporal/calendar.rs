//! The Gregorian calendar, extended into the past, over days and microseconds since 1970.
//!
//! Years are astronomical: 0 is 1 BC and -1 is 2 BC. `chrono` ends with the year 262142, before
//! PostgreSQL's dates do, so the arithmetic is done here.

use std::ops::Range;

pub const SECOND: i64 = 1_000_000;
pub const MINUTE: i64 = 60 * SECOND;
pub const HOUR: i64 = 60 * MINUTE;
pub const DAY: i64 = 24 * HOUR;

/// What PostgreSQL takes a month for wherever it has to become days.
pub const MONTH_DAYS: i64 = 30;
/// The Julian day of 1970-01-01.
pub const JULIAN_EPOCH: i64 = 2_440_588;
/// PostgreSQL's dates, from 4714-11-24 BC to 5874897-12-31.
const DATES: Range<i64> = -JULIAN_EPOCH..2_145_042_906;

/// The calendar repeats after 400 years, which are this many days.
const CYCLE_DAYS: i64 = 146_097;
/// The days from 0000-03-01, where a cycle starts, to 1970-01-01.
const CYCLE_START: i64 = 719_468;

pub const MONTH_NAMES: [&str; 12] = [
    "January",
    "February",
    "March",
    "April",
    "May",
    "June",
    "July",
    "August",
    "September",
    "October",
    "November",
    "December",
];
pub const WEEKDAY_NAMES: [&str; 7] =
    ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"];

/// A day by its year, month and day of the month.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Date {
    pub year: i64,
    pub month: i64,
    pub day: i64,
}

impl Date {
    pub fn new(year: i64, month: i64, day: i64) -> Self {
        Self { year, month, day }
    }

    /// The day that is `days` after 1970-01-01.
    ///
    /// Years are counted from March, which puts each leap day last (Howard Hinnant's method).
    #[inline]
    pub fn of_days(days: i64) -> Self {
        let cycle = (days + CYCLE_START).div_euclid(CYCLE_DAYS);
        let in_cycle = (days + CYCLE_START).rem_euclid(CYCLE_DAYS) as u32;
        let year = (in_cycle - in_cycle / 1460 + in_cycle / 36_524 - in_cycle / 146_096) / 365;
        let in_year = in_cycle - (365 * year + year / 4 - year / 100);
        let from_march = (5 * in_year + 2) / 153;
        Self {
            year: cycle * 400 + i64::from(year) + i64::from(from_march >= 10),
            month: i64::from((from_march + 2) % 12 + 1),
            day: i64::from(in_year - (153 * from_march + 2) / 5 + 1),
        }
    }

    /// The days since 1970-01-01. A month or a day out of its range runs on into the next.
    #[inline]
    pub fn days(self) -> i64 {
        let months = self.year * 12 + self.month - 3;
        let cycle = months.div_euclid(12 * 400);
        let in_cycle = months.rem_euclid(12 * 400);
        let year = in_cycle / 12;
        let in_year = (153 * (in_cycle % 12) + 2) / 5 + self.day - 1;
        cycle * CYCLE_DAYS + year * 365 + year / 4 - year / 100 + in_year - CYCLE_START
    }

    /// The first day of a month that is counted from January of the year 0.
    pub fn of_months(months: i64) -> Self {
        Self::new(months.div_euclid(12), months.rem_euclid(12) + 1, 1)
    }

    /// The whole months since January of the year 0.
    pub fn months(self) -> i64 {
        self.year * 12 + self.month - 1
    }

    pub fn is_valid(self) -> bool {
        (1..=12).contains(&self.month) && (1..=self.month_length()).contains(&self.day)
    }

    pub fn month_length(self) -> i64 {
        match self.month {
            2 => 28 + i64::from(is_leap(self.year)),
            4 | 6 | 9 | 11 => 30,
            _ => 31,
        }
    }

    /// From 1 for January 1.
    pub fn day_of_year(self) -> i64 {
        self.days() - Self::new(self.year, 1, 0).days()
    }

    /// The same day of another month, or the last one if that month is shorter.
    pub fn add_months(self, months: i64) -> Self {
        let first = Self::of_months(self.months() + months);
        Self { day: self.day.min(first.month_length()), ..first }
    }
}

pub fn is_leap(year: i64) -> bool {
    year % 4 == 0 && (year % 100 != 0 || year % 400 == 0)
}

/// A year as SQL counts it, with no year 0: 1 BC is -1.
pub fn signed_year(year: i64) -> i64 {
    if year > 0 { year } else { year - 1 }
}

/// The century or millennium of a year. The first starts with the year 1, and -1 comes before it.
pub fn period_of(year: i64, years: i64) -> i64 {
    signed_year((year - 1).div_euclid(years) + 1)
}

/// From 0 for Sunday.
pub fn weekday(days: i64) -> i64 {
    (days + 4).rem_euclid(7)
}

/// From 1 for Monday.
pub fn iso_weekday(days: i64) -> i64 {
    (days + 3).rem_euclid(7) + 1
}

/// The ISO year and week of a day. A week belongs to the year of its Thursday.
pub fn iso_week(days: i64) -> (i64, i64) {
    let thursday = Date::of_days(days + 4 - iso_weekday(days));
    (thursday.year, (thursday.day_of_year() - 1) / 7 + 1)
}

/// The Monday on which an ISO year starts.
pub fn iso_year_start(year: i64) -> i64 {
    let fourth = Date::new(year, 1, 4).days();
    fourth + 1 - iso_weekday(fourth)
}

/// A day as Arrow holds it, if it is one of PostgreSQL's dates.
pub fn checked_date(days: i64) -> Option<i32> {
    DATES.contains(&days).then_some(days as i32)
}

/// A timestamp, if it is no earlier than PostgreSQL's first. Ours end before PostgreSQL's do.
pub fn checked_timestamp(microseconds: i64) -> Option<i64> {
    (microseconds >= DATES.start * DAY).then_some(microseconds)
}

/// The timestamp that is `time` after the start of a day, if 64 bits hold it.
pub fn timestamp_of(days: i64, time: i64) -> Option<i64> {
    days.checked_mul(DAY)?.checked_add(time)
}

#[cfg(test)]
mod tests {
    use chrono::{Datelike, NaiveDate};

    use super::*;

    #[test]
    fn agrees_with_chrono() {
        for days in (-2_500_000..3_000_000).step_by(97) {
            let expected = NaiveDate::from_epoch_days(days as i32).unwrap();
            let date = Date::of_days(days);
            let week = expected.iso_week();
            assert_eq!(date.year, i64::from(expected.year()));
            assert_eq!((date.month, date.day), (expected.month().into(), expected.day().into()));
            assert_eq!(date.days(), days);
            assert_eq!(date.day_of_year(), i64::from(expected.ordinal()));
            assert_eq!(iso_week(days), (week.year().into(), week.week().into()));
            assert_eq!(weekday(days), i64::from(expected.weekday().num_days_from_sunday()));
        }
    }

    #[test]
    fn dates_have_postgresqls_range() {
        assert_eq!(Date::of_days(DATES.start), Date::new(-4713, 11, 24));
        assert_eq!(Date::of_days(DATES.end - 1), Date::new(5_874_897, 12, 31));
    }
}
