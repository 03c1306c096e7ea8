//! Settles a CSV file's column names, types and notations, with the help of the files beside it.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Fields};

use super::CsvSample;
use super::header::Header;
use super::notations::{self, Doubt, Known, Settled};
use crate::error::ErrorKind;
use crate::source::definition::ColumnRule;
use crate::source::options::Options;
use crate::source::text::evidence::Evidence;
use crate::source::text::input::Fault;
use crate::source::text::rules::Notation;
use crate::source::{SourceDefinition, hive, types};

/// How many of a file's columns are remarked on.
const MOST_REMARKS: usize = 20;

/// What the files of a source show together.
#[derive(Default)]
pub struct Siblings {
    /// By column, what each file proves, with its delimiter. Repeats are left out.
    notations: HashMap<String, Vec<(u8, Notation)>>,
    /// By width, the header that all files of that width have, if they have one.
    headers: HashMap<usize, Option<Vec<String>>>,
    /// The columns whose proven notation does not hold for every file.
    contested: HashSet<String>,
}

impl Siblings {
    pub fn new<'a>(samples: impl Iterator<Item = &'a CsvSample>) -> Self {
        let mut siblings = Self::default();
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

    /// What the files of every delimiter prove of a column.
    fn proven(&self, column: &str) -> Notation {
        let known = self.notations.get(column).into_iter().flatten();
        Notation::agreed(known.map(|(_, notation)| *notation))
    }

    /// Notes the columns that a file leaves in doubt, or reads against what other files prove.
    pub fn hear(&mut self, layout: &CsvLayout, columns: &Fields) {
        for (column, settled) in columns.iter().zip(&*layout.columns) {
            if settled.notation == Notation::default() {
                continue;
            }
            let name = types::fold(column.name());
            let proven = self.proven(&name);
            if settled.doubt.is_some() || settled.notation.or(proven) != proven.or(settled.notation)
            {
                self.contested.insert(name);
            }
        }
    }

    /// Stores what the files prove. Reading them again with that must change nothing, so it is
    /// left out where some file is read otherwise, and what a table has stored stays.
    pub fn remember(&self, source: &mut SourceDefinition) {
        for column in self.notations.keys().filter(|column| !self.contested.contains(*column)) {
            let stored = source.notations.entry(column.clone()).or_default();
            *stored = match source.column_rule {
                ColumnRule::Detected => self.proven(column),
                _ => stored.or(self.proven(column)),
            };
        }
    }
}

/// How one CSV file of a source is read.
#[derive(Debug, Clone)]
pub struct CsvLayout {
    pub(super) sample: Arc<CsvSample>,
    pub(super) columns: Arc<[Settled]>,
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

        let mut known = Vec::new();
        for (position, (name, (_, evidence))) in names.iter().zip(&sample.columns).enumerate() {
            let folded = types::fold(name);
            let siblings = siblings.notation(&folded, sample.dialect.delimiter);
            let mut stored = source.notations.get(&folded).copied().unwrap_or_default();
            // What an index stored of a path must not make it read otherwise than a query does.
            if source.column_rule == ColumnRule::Detected && stored != Notation::default() {
                stored = siblings.or(stored);
            }
            let chosen = chosen_type(&folded, position, source, options);
            known.push(Known { name, evidence, chosen, stored, siblings });
        }
        let (mut settled, usual) = notations::settle(&known, sample.dialect.delimiter, options);

        let mut columns = Vec::new();
        for (position, (known, settled)) in known.iter().zip(&mut settled).enumerate() {
            let data_type = match &options.load {
                Some(load) => load.cell_carrier(position),
                None if options.all_varchar || settled.is_lists => DataType::Utf8View,
                None => known.evidence.data_type(settled.notation),
            };
            columns.push(Field::new(known.name, data_type, true));

            if known.evidence.lacks_century() && known.chosen.is_none_or(DataType::is_temporal) {
                settled.remark = Some(format!(
                    "guessed that column \"{}\" has the year last, and its century, as 1969 to 2068 (see option dateformat)",
                    known.name
                ));
            }
        }

        let layout = Self { sample: sample.clone(), columns: settled.into() };
        let mut words = layout.describe(names, usual);
        words.extend(renamed.map(|names| format!("names {}", serde_json::Value::from(names))));
        Ok((layout, columns.into(), words.join(", ")))
    }

    /// What was skipped or guessed.
    pub fn remarks(&self) -> impl Iterator<Item = &str> {
        let of_columns = self.columns.iter().filter_map(|column| column.remark.as_ref());
        self.sample.remarks.iter().chain(of_columns.take(MOST_REMARKS)).map(String::as_str)
    }

    fn describe(&self, names: &[String], usual: Notation) -> Vec<String> {
        let sample = &self.sample;
        let header = if sample.header == Header::Absent { "no header" } else { "header" };
        let mut words = vec![sample.dialect.describe(), header.to_owned()];
        words.extend(sample.may_keep_escapes.then(|| "lone escapes kept".to_owned()));
        words.extend(sample.has_row_names.then(|| "row names".to_owned()));
        words.extend((sample.skipped > 0).then(|| format!("skip {}", sample.skipped)));
        words.extend(usual.describe().into_iter().map(str::to_owned));

        for (name, Settled { notation, doubt, .. }) in names.iter().zip(&*self.columns) {
            if doubt.is_some() {
                words.push(format!("\"{name}\" ambiguous"));
            } else if notation.describe() != usual.describe() {
                words.push(format!("\"{name}\" {}", notation.describe().join(" and ")));
            }
        }
        words
    }
}

/// The type that the user chose for a column. `Null` if the table leaves the column out.
fn chosen_type<'a>(
    folded: &str,
    position: usize,
    source: &'a SourceDefinition,
    options: &'a Options,
) -> Option<&'a DataType> {
    if let Some(load) = &options.load {
        return Some(load.spelled_as(position, options));
    }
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
