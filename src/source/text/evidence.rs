//! Works out a CSV column's type and notation from its cells, by ruling out each reading that some
//! cell does not fit.

use datafusion::arrow::datatypes::{DataType, TimeUnit};

use super::date::{self, Moment, ORDERS};
use super::number;
use super::rules::{Notation, Rules};

/// What the cells amount to when read with one of the two decimal separators.
#[derive(Debug, Clone, Copy, Default)]
struct Numbers {
    fractional: bool,
    most_digits: usize,
    beyond_bigint: bool,
    /// As floats, some would lose digits.
    beyond_float: bool,
    spaced: bool,
}

/// The first cell whose meaning depends on the notation, and its row's offset.
pub(super) type Example = (String, u64);

#[derive(Debug, Clone)]
pub(super) struct Evidence {
    given: Notation,
    has_values: bool,
    /// Which of false and true were seen, and whether one was spelled beyond doubt.
    booleans: Option<([bool; 2], bool)>,
    /// With a decimal point, and with a decimal comma.
    numbers: [Option<Numbers>; 2],
    has_digits: bool,
    /// Day first, and month first.
    dates: [bool; 2],
    has_time: bool,
    has_zone: bool,
    times: bool,
    pub punctuated: Option<Example>,
    pub has_comma: bool,
    /// Every punctuated number is like `38,40`.
    like_lists: bool,
    short_year: bool,
    pub swappable: Option<Example>,
    needs_order: bool,
    scratch: String,
}

impl Evidence {
    pub fn new(given: Notation) -> Self {
        Self {
            given,
            has_values: false,
            booleans: Some(Default::default()),
            numbers: [false, true]
                .map(|comma| (given.decimal_comma != Some(!comma)).then(Numbers::default)),
            has_digits: false,
            dates: ORDERS.map(|order| given.date_order.is_none_or(|given| given == order)),
            has_time: false,
            has_zone: false,
            times: true,
            punctuated: None,
            has_comma: false,
            like_lists: true,
            short_year: false,
            swappable: None,
            needs_order: false,
            scratch: String::new(),
        }
    }

    pub fn observe(&mut self, cell: &[u8], offset: u64, rules: &Rules) {
        let text = cell.trim_ascii();
        if rules.is_null_value(text) {
            return;
        }
        self.has_values = true;
        let example = || (String::from_utf8_lossy(text).into_owned(), offset);
        self.booleans = self.booleans.and_then(|(mut seen, spelled_out)| {
            seen[usize::from(number::boolean(text)?)] = true;
            Some((seen, spelled_out || text.len() > 2))
        });
        // Two numbers with a colon may be a score or a duration, so a time must be padded or say
        // more.
        self.times = self.times && text.len() >= 5 && date::time(text).is_some();

        if self.numbers.iter().any(Option::is_some) {
            // No float rounds an integer this short.
            if text.len() <= 15 && number::plain_integer(text).is_some() {
                self.has_digits = true;
            } else if self.observe_number(text, rules) {
                self.punctuated.get_or_insert_with(example);
                self.has_comma |= text.contains(&b',');
                self.like_lists = self.like_lists && number::is_like_a_list(text);
            }
        }
        if self.dates != [false; 2] {
            let plain = rules.moment(text, None);
            let moments = [0, 1].map(|at| {
                plain
                    .or_else(|| rules.detected_moment(text, Some(ORDERS[at])))
                    .filter(|_| self.dates[at])
            });
            self.dates = moments.map(|moment| moment.is_some());
            self.needs_order |= plain.is_none();
            self.short_year = self.short_year
                || (date::has_short_year(text) && rules.formatted_moment(text).is_none());
            for Moment { has_time, has_zone, .. } in moments.into_iter().flatten() {
                self.has_time |= has_time;
                self.has_zone |= has_zone;
            }
            if self.dates == [true; 2] && moments[0] != moments[1] {
                self.swappable.get_or_insert_with(example);
            }
        }
    }

    /// Returns whether the cell is a number with a point or a comma.
    fn observe_number(&mut self, text: &[u8], rules: &Rules) -> bool {
        let mut punctuated = false;
        for (comma, slot) in [false, true].into_iter().zip(&mut self.numbers) {
            let Some(numbers) = slot else { continue };
            let written = number::normalize(text, comma, &mut self.scratch)
                .filter(|written| !written.like_a_code);
            match written.filter(|written| {
                !written.fractional || self.scratch.parse().is_ok_and(f64::is_finite)
            }) {
                Some(written) => {
                    numbers.fractional |= written.fractional;
                    numbers.spaced |= written.spaced;
                    numbers.beyond_float = numbers.beyond_float
                        || (!rules.first_edition && number::float_would_round(&self.scratch));
                    if !written.fractional && self.scratch.parse::<i64>().is_err() {
                        numbers.beyond_bigint = true;
                        numbers.most_digits =
                            numbers.most_digits.max(self.scratch.trim_start_matches('-').len());
                    }
                    punctuated |= written.punctuated;
                    self.has_digits = true;
                }
                None if number::special_float(text).is_some() => numbers.fractional = true,
                None => *slot = None,
            }
        }
        punctuated
    }

    fn is_dates(&self) -> bool {
        self.has_values && self.dates != [false; 2]
    }

    /// What the column's own cells prove.
    pub fn notation(&self) -> Notation {
        let decimal_comma = match self.numbers {
            [Some(_), None] | [None, Some(_)] if self.punctuated.is_some() => {
                Some(self.numbers[1].is_some())
            }
            _ => None,
        };
        let date_order = (self.needs_order && self.dates[0] != self.dates[1])
            .then(|| ORDERS[usize::from(self.dates[1])]);
        self.given.or(Notation { decimal_comma, date_order })
    }

    /// Whether nothing but cells like `38,40` speak for a decimal comma.
    pub fn may_be_lists(&self) -> bool {
        self.like_lists
            && self.given.decimal_comma.is_none()
            && self.notation().decimal_comma == Some(true)
    }

    /// Whether it is a column of dates, some of which lack their century.
    pub fn lacks_century(&self) -> bool {
        self.is_dates() && self.short_year
    }

    /// A cell that reads differently with a decimal comma, if nothing in the column says which is
    /// meant.
    pub fn open_number(&self) -> Option<&Example> {
        self.punctuated
            .as_ref()
            .filter(|_| self.numbers.iter().all(Option::is_some) && !self.is_dates())
    }

    pub fn open_date(&self) -> Option<&Example> {
        self.swappable.as_ref().filter(|_| self.dates == [true; 2])
    }

    pub fn data_type(&self, notation: Notation) -> DataType {
        let preferred = usize::from(notation.decimal_comma == Some(true));
        match self.numbers[preferred].or(self.numbers[1 - preferred]).filter(|_| self.has_digits) {
            _ if !self.has_values => DataType::Null,
            _ if self.is_dates() => moment_type(self.has_time, self.has_zone),
            Some(Numbers {
                fractional: true, beyond_bigint: false, beyond_float: false, ..
            }) => DataType::Float64,
            Some(Numbers { fractional: false, spaced: false, beyond_bigint: false, .. }) => {
                DataType::Int64
            }
            Some(Numbers { fractional: false, spaced: false, most_digits: ..=38, .. }) => {
                DataType::Decimal128(38, 0)
            }
            // A column of nothing but `F`, or of `NO`, is more likely a code.
            _ if self
                .booleans
                .is_some_and(|(seen, spelled_out)| spelled_out || seen == [true; 2]) =>
            {
                DataType::Boolean
            }
            _ if self.times => DataType::Time64(TimeUnit::Microsecond),
            _ => DataType::Utf8View,
        }
    }

    /// Whether the cells are all of some type other than text.
    pub fn is_typed(&self) -> bool {
        !matches!(self.data_type(Notation::default()), DataType::Null | DataType::Utf8View)
    }
}

pub(super) fn moment_type(has_time: bool, has_zone: bool) -> DataType {
    if has_time {
        DataType::Timestamp(TimeUnit::Microsecond, has_zone.then(|| "UTC".into()))
    } else {
        DataType::Date32
    }
}
