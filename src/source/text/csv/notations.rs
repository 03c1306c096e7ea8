//! Settles how each column of a CSV file writes its numbers and dates.
//!
//! `01/02/2024` and `1,200` have two readings each. The first of these that has an answer decides:
//!
//! 1. An option, or another cell of the column.
//! 2. The file's other columns of numbers and dates, if they agree.
//! 3. What the table stored, and the same column in other files, unless they contradict each other.
//! 4. Habit: `01.02.2024` is day first, and `1.200` has a decimal point unless semicolons cut it.
//!
//! Other files never overturn a habit by themselves, since adding one would then change the values
//! of those before it. What stays open is a [`Doubt`], which fails the scans of that column alone.

use datafusion::arrow::datatypes::DataType;

use crate::error::ErrorKind;
use crate::source::options::Options;
use crate::source::text::date::DateOrder;
use crate::source::text::evidence::Evidence;
use crate::source::text::input::Fault;
use crate::source::text::rules::Notation;

/// A fault, and the offset of its row.
pub(super) type Doubt = (u64, Fault);

/// All that is known of one column of a file.
pub(super) struct Known<'a> {
    pub name: &'a str,
    pub evidence: &'a Evidence,
    /// The type that the user chose. `Null` if the table leaves the column out.
    pub chosen: Option<&'a DataType>,
    /// What the table stored when it was created.
    pub stored: Notation,
    /// What the files with this delimiter agree on.
    pub siblings: Notation,
}

/// How one column of a file is read.
#[derive(Debug, Clone, Default)]
pub(super) struct Settled {
    /// With a doubt, one of the two that fit.
    pub notation: Notation,
    pub doubt: Option<Doubt>,
    /// Its cells look like `38,40` in a file that has decimal points, so they are text.
    pub is_lists: bool,
    /// A guess that the user should hear of.
    pub remark: Option<String>,
}

/// What bears on every column of a file.
struct File<'a> {
    options: &'a Options,
    delimiter: u8,
    /// What the columns with a vote agree on.
    voted: Notation,
    has_lists: bool,
}

/// Also gives the notation of the columns that have shown none, should a later row need one.
pub(super) fn settle(
    columns: &[Known],
    delimiter: u8,
    options: &Options,
) -> (Vec<Settled>, Notation) {
    let mut file = File { options, delimiter, voted: Notation::default(), has_lists: false };
    let voters = columns.iter().filter(|column| file.has_vote(column));
    file.voted = Notation::agreed(voters.map(|column| column.evidence.notation()));
    file.has_lists = columns.iter().any(|column| file.may_be_lists(column));
    let mut settled: Vec<_> = columns.iter().map(|column| file.settle(column)).collect();

    let sure = columns.iter().zip(&settled);
    let sure = sure.filter(|(column, settled)| file.has_vote(column) && settled.doubt.is_none());
    let usual = Notation::agreed(sure.map(|(_, settled)| settled.notation));
    let usual = Notation::given(options).or(usual);

    for (column, settled) in columns.iter().zip(&mut settled) {
        if file.may_be_lists(column) && usual.decimal_comma == Some(false) {
            settled.is_lists = true;
            settled.notation = usual;
        } else if file.may_be_lists(column) && usual.decimal_comma.is_none() {
            settled.remark = Some("took commas in numbers for decimal commas".to_owned());
        }
        settled.notation = settled.notation.or(usual);
    }
    (settled, usual)
}

impl File<'_> {
    fn has_vote(&self, column: &Known) -> bool {
        let holds_values =
            |chosen: &DataType| chosen.is_numeric() || chosen.is_temporal() || chosen.is_null();
        self.options.first_edition
            || (column.chosen.map_or(column.evidence.is_typed(), holds_values)
                && !self.may_be_lists(column))
    }

    /// Whether `38,40` is as likely two numbers as one. Between semicolons it is not, since files
    /// are cut by them to make room for a decimal comma.
    fn may_be_lists(&self, column: &Known) -> bool {
        !self.options.first_edition
            && self.delimiter != b';'
            && column.chosen.is_none_or(DataType::is_null)
            && column.evidence.may_be_lists()
    }

    fn settle(&self, column: &Known) -> Settled {
        let mut settled = Settled { notation: column.evidence.notation(), ..Settled::default() };
        self.settle_number(column, &mut settled);
        self.settle_date(column, &mut settled);

        let is_local = settled.notation.decimal_comma == Some(true)
            || settled.notation.date_order == Some(DateOrder::DayFirst);
        if self.options.load.is_some()
            && is_local
            && self.has_vote(column)
            && settled.notation != Notation::given(self.options)
        {
            let words = settled.notation.describe().join(" and ");
            settled.remark = Some(format!("read column \"{}\" as {words}", column.name));
        }
        settled
    }

    fn settle_number(&self, column: &Known, settled: &mut Settled) {
        let Some((value, offset)) = column.evidence.open_number() else { return };
        if self.voted.decimal_comma.is_some() {
            settled.notation.decimal_comma = self.voted.decimal_comma;
            return;
        }

        // COPY reads `1.200` as PostgreSQL does, where it fits the column.
        let is_loaded =
            self.options.load.is_some() && column.chosen.is_some_and(|ty| !ty.is_integer());
        let has_habit = !column.evidence.has_comma && (self.delimiter != b';' || is_loaded);
        let comma = match (column.stored.decimal_comma, column.siblings.decimal_comma) {
            (None, None) => has_habit.then_some(false),
            (Some(true), None) if self.options.first_edition => Some(true),
            (Some(true), None) | (None, Some(true)) if has_habit => None,
            (stored, siblings) => uncontested(stored, siblings),
        };

        // In doubt, the reading as an integer is the one that either outcome can widen.
        settled.notation.decimal_comma = comma.or(Some(!column.evidence.has_comma));
        let name = column.name;
        match comma {
            _ if !column.chosen.is_none_or(DataType::is_numeric) => {
                settled.notation.decimal_comma = comma;
            }
            None => {
                let cause = format!(
                    "\"{value}\" in column \"{name}\" is ambiguous: its separator may mark decimals or thousands"
                );
                let fault = Fault::new(ErrorKind::InvalidTextRepresentation, cause)
                    .hint("Say which marks decimals, with decimal_separator => '.' or ','.");
                settled.doubt = Some((*offset, fault));
            }
            Some(false) if has_habit && self.has_lists => {
                settled.remark = Some(format!("took points in column \"{name}\" for decimals"));
            }
            Some(false) if has_habit => {}
            Some(comma) => {
                let mark = if comma { "comma" } else { "point" };
                settled.remark =
                    Some(format!("took the decimal {mark} of column \"{name}\" from other files"));
            }
        }
    }

    fn settle_date(&self, column: &Known, settled: &mut Settled) {
        let Some((value, offset)) = column.evidence.open_date() else { return };
        // Nobody writes the month first with points.
        let has_points = value.split(' ').next().is_some_and(|date| date.contains('.'));
        let by_file = has_points.then_some(DateOrder::DayFirst).or(self.voted.date_order);
        let by_others = uncontested(column.stored.date_order, column.siblings.date_order);
        settled.notation.date_order = by_file.or(by_others);

        // COPY leaves what is open to the session's DateStyle.
        let is_needed = column.chosen.is_none_or(DataType::is_temporal);
        if by_file.is_some() || !is_needed || self.options.load.is_some() {
            return;
        }
        let name = column.name;
        if by_others.is_some() {
            settled.remark =
                Some(format!("took the order of day and month in \"{name}\" from other files"));
            return;
        }
        let cause = format!(
            "the date \"{value}\" in column \"{name}\" is ambiguous: its day or its month may come first"
        );
        let fault = Fault::new(ErrorKind::InvalidDatetimeFormat, cause)
            .hint("Say which, with dateformat => '%d/%m/%Y' or '%m/%d/%Y'.");
        settled.doubt = Some((*offset, fault));
        settled.notation.date_order = Some(DateOrder::DayFirst);
    }
}

/// What either says, unless the other says otherwise.
fn uncontested<T: PartialEq>(one: Option<T>, other: Option<T>) -> Option<T> {
    match (one, other) {
        (Some(one), Some(other)) => (one == other).then_some(one),
        (one, other) => one.or(other),
    }
}
