//! Settles a CSV file's column names and notations. A column's own cells decide first, then the
//! rest of its file, then the same column in other files, then what the table has stored. What is
//! still in doubt is an error.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Fields};

use super::CsvSample;
use super::header::Header;
use crate::error::ErrorKind;
use crate::source::options::Options;
use crate::source::text::date::DateOrder;
use crate::source::text::evidence::Evidence;
use crate::source::text::input::Fault;
use crate::source::text::rules::Notation;
use crate::source::{SourceDefinition, hive, types};

/// A fault, and the offset of its row.
type Doubt = (u64, Fault);

/// What the files of a source show together.
pub struct Siblings {
    /// By column, what each file proves, with its delimiter. Repeats are left out.
    notations: HashMap<String, Vec<(u8, Notation)>>,
    /// By width, the header that all files of that width have, if they have one.
    headers: HashMap<usize, Option<Vec<String>>>,
}

impl Siblings {
    pub fn new<'a>(samples: impl Iterator<Item = &'a CsvSample>) -> Self {
        let mut siblings = Self { notations: HashMap::new(), headers: HashMap::new() };
        for sample in samples {
            for (name, evidence) in sample
                .columns
                .iter()
                .filter(|(_, evidence)| evidence.notation() != Notation::default())
            {
                let known = siblings.notations.entry(types::fold(name)).or_default();
                let proof = (sample.dialect.delimiter, evidence.notation());
                if !known.contains(&proof) {
                    known.push(proof);
                }
            }
            if sample.header != Header::Absent {
                let names = || sample.columns.iter().map(|(name, _)| name);
                let known = siblings
                    .headers
                    .entry(sample.columns.len())
                    .or_insert_with(|| Some(names().cloned().collect()));
                known.take_if(|known| !known.iter().eq(names()));
            }
        }
        siblings
    }

    fn notation(&self, column: &str, delimiter: u8) -> Notation {
        let known = self.notations.get(column).into_iter().flatten();
        Notation::agreed(
            known.filter(|(other, _)| *other == delimiter).map(|(_, notation)| *notation),
        )
    }

    pub fn remember(&self, stored: &mut BTreeMap<String, Notation>) {
        for (column, known) in &self.notations {
            stored.insert(
                column.clone(),
                Notation::agreed(known.iter().map(|(_, notation)| *notation)),
            );
        }
    }
}

#[derive(Debug, Clone)]
pub struct CsvLayout {
    pub(super) sample: Arc<CsvSample>,
    pub(super) notations: Arc<[Notation]>,
}

impl CsvLayout {
    /// Also gives the file's columns, and the layout in words. Indexes store those words.
    pub(in crate::source::text) fn settle(
        sample: &Arc<CsvSample>,
        siblings: &Siblings,
        source: &SourceDefinition,
        options: &Options,
        path: &str,
    ) -> Result<(Self, Fields, String), Doubt> {
        let renamed = names(sample, siblings, source, options, path)?;
        let own: Vec<_> = sample.columns.iter().map(|(name, _)| name.clone()).collect();
        let names = renamed.as_ref().unwrap_or(&own);
        let in_file =
            Notation::agreed(sample.columns.iter().map(|(_, evidence)| evidence.notation()));
        let mut settled = Vec::new();
        for (position, (name, (_, evidence))) in names.iter().zip(&sample.columns).enumerate() {
            let folded = types::fold(name);
            let stored = source.notations.get(&folded).copied().unwrap_or_default();
            let around =
                in_file.or(siblings.notation(&folded, sample.dialect.delimiter)).or(stored);
            let chosen = chosen_type(&folded, position, source, options);
            settled.push(settle_column(name, evidence, around, chosen, sample.dialect.delimiter)?);
        }
        // Columns that have shown no notation follow the others, should a later row need one.
        let usual = Notation::agreed(settled.iter().copied());
        let notations: Arc<[_]> = settled.iter().map(|notation| notation.or(usual)).collect();

        let mut words = vec![
            sample.dialect.describe(),
            if sample.header == Header::Absent { "no header" } else { "header" }.to_owned(),
        ];
        if sample.skipped > 0 {
            words.push(format!("skip {}", sample.skipped));
        }
        words.extend(usual.describe().into_iter().map(str::to_owned));
        for (name, notation) in names
            .iter()
            .zip(&*notations)
            .filter(|(_, notation)| notation.describe() != usual.describe())
        {
            words.push(format!("\"{name}\" {}", notation.describe().join(" and ")));
        }
        words.extend(
            renamed
                .as_ref()
                .map(|names| format!("names {}", serde_json::Value::from(names.clone()))),
        );

        let column =
            |((name, (_, evidence)), notation): ((&String, &(String, Evidence)), &Notation)| {
                Field::new(
                    name,
                    if options.all_varchar {
                        DataType::Utf8View
                    } else {
                        evidence.data_type(*notation)
                    },
                    true,
                )
            };
        let columns = names.iter().zip(&sample.columns).zip(&*notations).map(column).collect();
        Ok((Self { sample: sample.clone(), notations }, columns, words.join(", ")))
    }
}

/// The type that the user chose for a column. `Null` if the table leaves the column out.
fn chosen_type<'a>(
    folded: &str,
    position: usize,
    source: &'a SourceDefinition,
    options: &'a Options,
) -> Option<&'a DataType> {
    let is_it = |field: &Field| types::fold(field.name()) == folded;
    if let Some(declared) = source.declared() {
        return Some(
            declared
                .iter()
                .find(|field| is_it(field))
                .map_or(&DataType::Null, |field| field.data_type()),
        );
    }
    let given = options
        .types
        .iter()
        .enumerate()
        .find(|(at, field)| is_it(field) || (field.name().is_empty() && *at == position));
    given.map(|(_, field)| field.data_type()).or(options.all_varchar.then_some(&DataType::Utf8View))
}

fn settle_column(
    name: &str,
    evidence: &Evidence,
    around: Notation,
    chosen: Option<&DataType>,
    delimiter: u8,
) -> Result<Notation, Doubt> {
    let mut notation = evidence.notation();
    if let Some((value, offset)) = evidence.open_number() {
        // Files that use a decimal comma are nearly always cut by semicolons, so elsewhere `1.200`
        // is plain enough.
        notation.decimal_comma =
            around.decimal_comma.or((!evidence.has_comma && delimiter != b';').then_some(false));
        if notation.decimal_comma.is_none() && chosen.is_none_or(DataType::is_numeric) {
            let cause = format!(
                "\"{value}\" in column \"{name}\" is ambiguous: its separator may mark decimals or thousands"
            );
            let fault = Fault::new(ErrorKind::InvalidTextRepresentation, cause);
            return Err((
                *offset,
                fault.hint("Say which marks decimals, with decimal_separator => '.' or ','."),
            ));
        }
    }
    if let Some((value, offset)) = evidence.open_date() {
        // Nobody writes the month first with points.
        let has_points = value.split(' ').next().is_some_and(|date| date.contains('.'));
        notation.date_order = has_points.then_some(DateOrder::DayFirst).or(around.date_order);
        if notation.date_order.is_none() && chosen.is_none_or(DataType::is_temporal) {
            let cause = format!(
                "the date \"{value}\" in column \"{name}\" is ambiguous: its day or its month may come first"
            );
            let fault = Fault::new(ErrorKind::InvalidDatetimeFormat, cause);
            return Err((
                *offset,
                fault.hint("Say which, with dateformat => '%d/%m/%Y' or '%m/%d/%Y'."),
            ));
        }
    }
    Ok(notation)
}

/// The names that the file's columns go by, if they are not its own.
fn names(
    sample: &CsvSample,
    siblings: &Siblings,
    source: &SourceDefinition,
    options: &Options,
    path: &str,
) -> Result<Option<Vec<String>>, Doubt> {
    let own: Vec<_> = sample.columns.iter().map(|(name, _)| name.as_str()).collect();
    let has_header = sample.header != Header::Absent;
    let given: Vec<&str> = match source.declared() {
        _ if own.is_empty() => return Ok(None),
        _ if !options.names.is_empty() => options.names.iter().map(String::as_str).collect(),
        Some(declared) => {
            let folders = hive::folders(path)
                .into_iter()
                .map(|(name, _)| name)
                .chain(source.partitioned_by.iter().cloned());
            let folders: HashSet<_> = folders
                .filter(|_| declared.len() != own.len())
                .map(|name| types::fold(&name))
                .collect();
            declared
                .iter()
                .map(|field| field.name().as_str())
                .filter(|name| !folders.contains(&types::fold(name)))
                .collect()
        }
        // A file that was cut into pieces has its header only in the first.
        None if !has_header => return Ok(siblings.headers.get(&own.len()).cloned().flatten()),
        None => return Ok(None),
    };
    let places: HashMap<_, _> =
        own.iter().enumerate().map(|(place, name)| (types::fold(name), place)).collect();
    let found: Vec<_> = given
        .iter()
        .map(|name| places.get(&types::fold(name)).copied().filter(|_| has_header))
        .collect();
    let in_place =
        found.iter().enumerate().all(|(at, place)| place.is_none_or(|place| place == at));
    let is_spare =
        |(_, evidence): &(String, Evidence)| evidence.data_type(Notation::default()).is_null();
    let same_count = given.len() == own.len()
        || (given.len() < own.len() && sample.columns[given.len()..].iter().all(is_spare));
    let doubt = |cause: String, hint: &str| {
        Err((sample.table_start, Fault::new(ErrorKind::BadCopyFileFormat, cause).hint(hint)))
    };
    if found.iter().any(Option::is_some) {
        // DuckDB's `columns` and `names` go by position. A table's columns go by name, and a
        // missing one is NULL.
        let by_position =
            !options.names.is_empty() || (options.columns.is_some() && in_place && same_count);
        if !by_position || (in_place && found.iter().all(Option::is_some)) {
            return Ok(None);
        }
    } else if sample.header == Header::Assumed {
        return doubt(
            "this line may be a header or a row of data".to_owned(),
            "Say which, with header => true or false.",
        );
    }
    if !same_count
        && (given.len() > own.len() && !options.null_padding
            || given.len() < own.len() && options.names.is_empty())
    {
        let cause = format!(
            "the file has {} columns, and {} are declared under other names",
            own.len(),
            given.len()
        );
        return doubt(cause, "Declare them all, or if they are cut wrongly, set delim => '...'.");
    }
    Ok(Some(types::unique_names(
        (0..own.len()).map(|at| given.get(at).copied().unwrap_or(own[at])),
    )))
}
