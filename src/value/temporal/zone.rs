//! Time zones by name, and the step between an instant and the clock on the wall.
//!
//! Instants, wall-clock times and offsets are all in microseconds. An offset counts east.

use chrono::{DateTime, Offset, TimeZone};
use chrono_tz::OffsetComponents;
use datafusion::arrow::array::timezone::Tz;

use super::abbreviations::{FIXED, REGIONAL};
use super::calendar::{DAY, Date, HOUR, MINUTE, SECOND, is_leap, weekday};

/// `chrono-tz` lists the changes of the clocks up to this year.
const LAST_LISTED_YEAR: i64 = 2099;
/// 2100-01-01.
const FIRST_UNLISTED: i64 = 47_482 * DAY;
/// About the year 1000, before which no zone changed its offset.
const LONG_AGO: i64 = -354_000 * DAY;
/// POSIX allows an offset of just under a week.
const MOST_POSIX_HOURS: i64 = 167;

/// What gives each instant an offset from UTC.
#[derive(Debug, Clone, Copy)]
pub enum Zone {
    Fixed(i64),
    /// A zone as Arrow holds it, such as `Europe/Paris`.
    Rules(Tz),
    /// `MSK`, which has no summer time. It is 3 hours east, but was 4 from 2011 to 2014.
    Moscow,
}

impl Zone {
    pub const UTC: Self = Self::Fixed(0);

    /// The zone of an Arrow type or of a session.
    pub fn of_arrow(name: &str) -> Option<Self> {
        if name == "UTC" { Some(Self::UTC) } else { name.parse().ok().map(Self::Rules) }
    }

    /// A zone as a timestamp's text or AT TIME ZONE names it. An abbreviation comes first, so `CET`
    /// is an hour east in summer too.
    pub fn named(name: &str) -> Option<Self> {
        Self::abbreviated(name)
            .or_else(|| Self::of_arrow(region_named(name)?))
            .or_else(|| posix_offset(name).map(Self::Fixed))
    }

    pub fn abbreviated(name: &str) -> Option<Self> {
        let has_name = |names: &[&str]| names.iter().any(|own| own.eq_ignore_ascii_case(name));
        if let Some(offset) = abbreviated_offset(name) {
            return Some(Self::Fixed(offset));
        }
        if has_name(&["MSK"]) {
            return Some(Self::Moscow);
        }
        Self::of_arrow(REGIONAL.iter().find(|(_, names)| has_name(names))?.0)
    }

    #[inline]
    pub fn offset_at(&self, instant: i64) -> i64 {
        match self {
            Self::Fixed(offset) => *offset,
            Self::Rules(rules) => {
                i64::from(look_up(rules, instant).fix().local_minus_utc()) * SECOND
            }
            Self::Moscow => {
                let winter = look_up(&chrono_tz::Europe::Moscow, instant).base_utc_offset();
                winter.num_hours().max(3) * HOUR
            }
        }
    }

    /// The offset of a wall-clock time. Where the clocks change, a repeated time is the later one,
    /// and a skipped time has the old offset.
    pub fn offset_of_wall_clock(&self, wall: i64) -> i64 {
        let before = self.offset_at(wall.saturating_sub(DAY));
        let after = self.offset_at(wall.saturating_add(DAY));
        let is_after = before == after || self.offset_at(wall.saturating_sub(after)) == after;
        if is_after { after } else { before }
    }

    #[inline]
    pub fn wall_clock(&self, instant: i64) -> Option<i64> {
        instant.checked_add(self.offset_at(instant))
    }

    #[inline]
    pub fn instant(&self, wall: i64) -> Option<i64> {
        wall.checked_sub(self.offset_of_wall_clock(wall))
    }
}

/// The offset of an abbreviation that always has the same.
pub fn abbreviated_offset(name: &str) -> Option<i64> {
    let is_named = |own: &&str| own.eq_ignore_ascii_case(name);
    let (minutes, _) = FIXED.iter().find(|(_, names)| names.iter().any(is_named))?;
    Some(i64::from(*minutes) * MINUTE)
}

/// What a zone's rules say of an instant in any year.
fn look_up<Z: TimeZone>(rules: &Z, instant: i64) -> Z::Offset {
    let listed =
        if instant < FIRST_UNLISTED { instant.max(LONG_AGO) } else { listed_twin(instant) };
    let time = DateTime::from_timestamp(listed.div_euclid(SECOND), 0).unwrap_or_default();
    rules.offset_from_utc_datetime(&time.naive_utc())
}

/// The same moment of a listed year with the same calendar, in which the clocks change on the same
/// days.
fn listed_twin(instant: i64) -> i64 {
    let start = |year| Date::new(year, 1, 1).days();
    let calendar = |year| (weekday(start(year)), is_leap(year));
    let year = Date::of_days(instant / DAY).year;
    let twin = (0..=LAST_LISTED_YEAR).rev().find(|&twin| calendar(twin) == calendar(year));
    instant - (start(year) - start(twin.unwrap_or(LAST_LISTED_YEAR))) * DAY
}

/// What a zone, by Arrow's name for it, calls its time at an instant: `EDT`, or else `+04`.
pub fn abbreviation_at(zone: &str, instant: i64) -> String {
    match zone.parse::<chrono_tz::Tz>() {
        Ok(region) => look_up(&region, instant).to_string(),
        Err(_) => zone.strip_suffix(":00").unwrap_or(zone).to_owned(),
    }
}

/// The proper spelling of a name in the time zone database.
pub fn region_named(name: &str) -> Option<&'static str> {
    let exact = name.parse::<chrono_tz::Tz>().ok().map(|region| region.name());
    let mut names = chrono_tz::TZ_VARIANTS.iter().map(|region| region.name());
    exact.or_else(|| names.find(|known| known.eq_ignore_ascii_case(name)))
}

/// The offset of a POSIX zone such as `GMT+2`, `<-02>2` or `+02:00`. These all count west.
pub fn posix_offset(name: &str) -> Option<i64> {
    let clock = match name.strip_prefix('<') {
        Some(quoted) => quoted.split_once('>')?.1,
        None => name.trim_start_matches(|c: char| !c.is_ascii_digit() && !"+-,".contains(c)),
    };
    let mut parts = clock.strip_prefix(['+', '-']).unwrap_or(clock).split(':');
    let mut west = 0;
    for ((unit, most), part) in
        [(HOUR, MOST_POSIX_HOURS), (MINUTE, 59), (SECOND, 60)].into_iter().zip(&mut parts)
    {
        let count = part.parse::<i64>().ok().filter(|_| !part.starts_with(['+', '-']))?;
        west += (count <= most).then_some(count)? * unit;
    }
    parts.next().is_none().then_some(if clock.starts_with('-') { west } else { -west })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hours_east(zone: &str, date: Date, hour: i64) -> i64 {
        Zone::named(zone).unwrap().offset_of_wall_clock(date.days() * DAY + hour * HOUR) / HOUR
    }

    #[test]
    fn every_abbreviation_is_a_zone() {
        let names = REGIONAL.iter().flat_map(|(_, names)| *names);
        names.for_each(|name| assert!(Zone::abbreviated(name).is_some(), "{name}"));
    }

    #[test]
    fn offsets_are_postgresqls() {
        let july = |year| Date::new(year, 7, 5);
        assert_eq!(Date::of_days(FIRST_UNLISTED / DAY), Date::new(LAST_LISTED_YEAR + 1, 1, 1));
        assert_eq!(hours_east("cet", july(2024), 10), 1);
        assert_eq!(hours_east("europe/paris", july(2024), 10), 2);
        assert_eq!(hours_east("Europe/Paris", july(290_000), 10), 2);
        assert_eq!(hours_east("MSK", july(2005), 10), 3);
        assert_eq!(hours_east("GMT+2", july(2024), 10), -2);
        assert_eq!(hours_east("America/New_York", Date::new(2024, 3, 10), 2), -5);
        assert_eq!(hours_east("America/New_York", Date::new(2024, 11, 3), 1), -5);
    }
}
