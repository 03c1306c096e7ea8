//! The legacy calendar of Spark, which is Julian before 15 October 1582.
//!
//! Parquet, like SQL, counts days in the Gregorian calendar throughout. Spark 2 did not, and later
//! versions can be told not to. A day in such a file must be given the number that its year, month
//! and day have in the Gregorian calendar.

use parquet::file::metadata::FileMetaData;

use crate::value::temporal::calendar::{DAY, Date, SECOND};
use crate::value::temporal::zone::Zone;

/// 15 October 1582, from which the two calendars agree.
pub(super) const FIRST_GREGORIAN_DAY: i64 = -141_427;
/// 1 January 1900 in seconds, from which Java's old classes know a zone's history.
pub(super) const FIRST_ZONED_SECOND: i64 = -2_208_988_800;
/// The days from 1 March of the Julian year 0 to 1970-01-01.
const JULIAN_START: i64 = 719_470;

/// What a footer says of the calendar of its values.
pub(super) struct Calendar {
    /// Whether dates, and instants other than INT96, are in the legacy calendar.
    pub is_legacy: bool,
    pub is_int96_legacy: bool,
    /// The writer's time zone. Spark has noted it since version 3.2.
    pub zone: Option<String>,
}

impl Calendar {
    pub fn of(file: &FileMetaData) -> Self {
        let entry = |name: &str| {
            let mut all = file.key_value_metadata().into_iter().flatten();
            all.find(|entry| entry.key.strip_prefix("org.apache.spark.") == Some(name))
        };
        let version = entry("version").and_then(|entry| {
            let mut numbers = entry.value.as_deref()?.split('.').map(str::parse::<u32>);
            Some((numbers.next()?.ok()?, numbers.next()?.ok()?))
        });
        let is_before = |first| version.is_some_and(|version| version < first);
        Self {
            is_legacy: is_before((3, 0)) || entry("legacyDateTime").is_some(),
            is_int96_legacy: is_before((3, 1)) || entry("legacyINT96").is_some(),
            zone: entry("timeZone").and_then(|entry| entry.value.clone()),
        }
    }
}

/// A zone as Java names it, such as `Europe/Oslo`, `Z` or `GMT+08:00`.
pub(super) fn java_zone(name: &str) -> Option<Zone> {
    let offset = ["GMT", "UTC", "UT", "Z"].iter().find_map(|prefix| name.strip_prefix(prefix));
    match offset {
        Some("") => Some(Zone::UTC),
        _ => Zone::of_arrow(name).or_else(|| Zone::of_arrow(offset?)),
    }
}

/// The number of the day that is written as the legacy calendar writes `day`. A 29 February that
/// the Gregorian calendar lacks becomes 1 March, as in Spark.
pub(super) fn gregorian_day(day: i64) -> i64 {
    if day >= FIRST_GREGORIAN_DAY {
        return day;
    }
    // Years are counted from March, in cycles of four whose last ends with the leap day.
    let cycle = (day + JULIAN_START).div_euclid(1461);
    let in_cycle = (day + JULIAN_START).rem_euclid(1461);
    let year = (in_cycle / 365).min(3);
    Date::new(cycle * 4 + year, 3, 1).days() + in_cycle - year * 365
}

/// The instant, in seconds, that shows in `zone` what the writer's clock showed.
///
/// Before 1900 Java's old classes take a zone to have had today's standard offset, where everything
/// else gives it the local mean time that it had.
pub(super) fn gregorian_second(second: i64, zone: Zone) -> Option<i64> {
    if second >= FIRST_ZONED_SECOND {
        return Some(second);
    }
    let [winter, summer] = [1, 7].map(|month| Date::new(2030, month, 1).days() * DAY);
    let standard = zone.offset_at(winter).min(zone.offset_at(summer));

    let wall = second.checked_mul(SECOND)?.checked_add(standard)?;
    let midnight = gregorian_day(wall.div_euclid(DAY)).checked_mul(DAY)?;
    Some(zone.instant(midnight.checked_add(wall.rem_euclid(DAY))?)? / SECOND)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_julian_day_keeps_its_year_month_and_day() {
        // Julian dates by their Julian Day Numbers, of which 1970-01-01 has 2,440,588.
        for (number, (year, month, day)) in [
            (0, (-4712, 1, 1)),
            (1_721_424, (1, 1, 1)),
            (2_299_160, (1582, 10, 4)),
            (2_299_161, (1582, 10, 15)),
        ] {
            assert_eq!(gregorian_day(number - 2_440_588), Date::new(year, month, day).days());
        }
    }
}
