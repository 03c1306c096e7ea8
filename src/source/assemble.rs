//! Joins files into one table: columns match by name in any letter case, types widen, and folders
//! become columns.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, StringViewArray};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Fields, TimeUnit};
use datafusion::common::ScalarValue;

use super::conform::conform;
use super::definition::{ColumnRule, Format};
use super::file_snapshot::{Column, Content, Member, Origin};
use super::options::Options;
use super::remarks::Remarks;
use super::{SourceDefinition, hive, types};
use crate::error::{ErrorKind, Result};

/// Columns in the order first seen, with `Null` for a type that no value has shown yet.
#[derive(Default)]
struct Union {
    fields: Vec<Field>,
    positions: HashMap<String, usize>,
}

impl Union {
    fn find(&self, name: &str) -> Option<usize> {
        self.positions.get(&types::fold(name)).copied()
    }

    /// On a clash, gives the type that the column had.
    fn add(
        &mut self,
        name: &str,
        data_type: &DataType,
        anything_is_text: bool,
    ) -> Result<(), DataType> {
        let Some(position) = self.find(name) else {
            self.positions.insert(types::fold(name), self.fields.len());
            self.fields.push(Field::new(name, data_type.clone(), true));
            return Ok(());
        };
        let known = self.fields[position].data_type();
        let wider = types::widen_or_text(known, data_type)
            .or(anything_is_text.then_some(DataType::Utf8View));
        let wider = types::normalized(&wider.ok_or_else(|| known.clone())?);
        self.fields[position].set_data_type(wider);
        Ok(())
    }
}

type Folders = Vec<(String, Option<String>)>;

/// The table's columns. A source that was not declared also learns them, in `definition`.
pub(super) fn columns(
    definition: &mut SourceDefinition,
    options: &Options,
    members: &[Member],
    remarks: &mut Remarks,
) -> Result<Vec<Column>> {
    check_spellings(members)?;
    let folders_of = |member: &Member| {
        if options.no_hive { Vec::new() } else { hive::folders(&member.identity.path) }
    };
    let folders: Vec<Folders> = members.iter().map(folders_of).collect();
    let mut partitions = Union::default();
    for name in &definition.partitioned_by {
        let _ = partitions.add(name, &DataType::Null, true);
    }
    for (name, value) in folders.iter().flatten() {
        let _ = partitions.add(name, &hive::type_of(value.as_deref()), true);
    }

    let mut fields = match definition.declared() {
        Some(declared) => {
            let named = |name: &String| {
                declared.iter().any(|field| types::fold(field.name()) == types::fold(name))
            };
            let added = definition.partitioned_by.iter().filter(|name| !named(name));
            let added =
                added.filter_map(|name| Some(partitions.fields[partitions.find(name)?].clone()));
            declared.iter().map(|field| field.as_ref().clone()).chain(added).collect()
        }
        None => {
            let fields = detect(definition, options, members, &partitions, remarks)?;
            if definition.format == Some(Format::Parquet) {
                definition.declared_types = remembered_types(&fields, members);
            }
            definition.columns = fields.clone().into();
            fields
        }
    };
    fields.iter_mut().for_each(|field| field.set_data_type(types::settled(field.data_type())));

    let mut columns = Vec::new();
    for field in fields {
        let origin = match partitions.find(field.name()) {
            Some(_) => partition_origin(&field, members, &folders)?,
            None => Origin::File(Arc::new(field.clone())),
        };
        columns.push(Column { field: Arc::new(field), origin });
    }
    if options.filename {
        if columns.iter().any(|column| types::fold(column.field.name()) == "filename") {
            return Err(ErrorKind::DuplicateColumn
                .error("the files already have a column \"filename\"")
                .with_hint("Use input_file_name() instead of the option."));
        }
        let paths =
            StringViewArray::from_iter_values(members.iter().map(|member| &member.identity.path));
        let field = Arc::new(Field::new("filename", DataType::Utf8View, true));
        columns.push(Column { field, origin: Origin::Path(Arc::new(paths)) });
    }
    Ok(columns)
}

fn detect(
    definition: &SourceDefinition,
    options: &Options,
    members: &[Member],
    partitions: &Union,
    remarks: &mut Remarks,
) -> Result<Vec<Field>> {
    let mut union = Union::default();
    if definition.column_rule == ColumnRule::AtLeast || members.is_empty() {
        for field in &definition.columns {
            let _ = union.add(field.name(), field.data_type(), true);
        }
    }
    let mut previous: Option<&Fields> = None;
    for member in members {
        if previous.replace(&member.columns) == Some(&member.columns) {
            continue;
        }
        for (position, field) in member.columns.iter().enumerate() {
            let known = union.find(field.name()).map(|at| union.fields[at].data_type());
            let data_type = match &member.content {
                // A table that was stored with the parts of a variant keeps them.
                Content::Parquet { summary, .. } if known.is_some_and(types::holds_variant) => {
                    types::normalized(summary.decoded.field(position).data_type())
                }
                _ => field.data_type().clone(),
            };
            let overridden = options
                .types
                .iter()
                .any(|given| types::fold(given.name()) == types::fold(field.name()));
            let anything_is_text = overridden || !matches!(member.content, Content::Parquet { .. });
            union.add(field.name(), &data_type, anything_is_text).map_err(|known| {
                let name = field.name();
                let path = &member.identity.path;
                let here = types::name(field.data_type());
                let there = types::name(&known);
                ErrorKind::DatatypeMismatch
                    .error(format!("column \"{name}\" is {here} in file \"{path}\" but {there} in the files before it"))
                    .with_hint("Read the files apart, or declare the table's columns without this one.")
            })?;
        }
    }
    for field in &mut union.fields {
        make_room_for_far_times(field, members, remarks);
    }
    let stored: Vec<_> = members.iter().take(1).flat_map(|member| member.columns.iter()).collect();
    for field in &partitions.fields {
        // A column that the files hold too keeps the type that they give it.
        if !stored.iter().any(|own| {
            types::fold(own.name()) == types::fold(field.name()) && !own.data_type().is_null()
        }) {
            let _ = union.add(field.name(), field.data_type(), true);
        }
    }
    for (position, given) in options.types.iter().enumerate() {
        let position =
            if given.name().is_empty() { Some(position) } else { union.find(given.name()) };
        match position.and_then(|position| union.fields.get_mut(position)) {
            Some(field) => field.set_data_type(given.data_type().clone()),
            None => {
                let names: Vec<_> =
                    union.fields.iter().map(|field| field.name().as_str()).collect();
                return Err(ErrorKind::UndefinedColumn
                    .error(format!(
                        "option \"types\" names a column \"{}\" that the files do not have",
                        given.name()
                    ))
                    .with_hint(format!("Their columns are: {}.", names.join(", "))));
            }
        }
    }
    if union.fields.is_empty() && definition.format == Some(Format::Json) && !members.is_empty() {
        union.fields.push(Field::new("json", DataType::Null, true));
    }
    Ok(union.fields)
}

/// A file's column of a name, in any letter case, with its position.
fn column_of<'a>(member: &'a Member, name: &str) -> Option<(usize, &'a FieldRef)> {
    let mut columns = member.columns.iter().enumerate();
    member
        .columns
        .find(name)
        .or_else(|| columns.find(|(_, own)| types::fold(own.name()) == types::fold(name)))
}

/// One file for each run of files with the same columns.
fn unlike(members: &[Member]) -> impl Iterator<Item = &Member> {
    members.chunk_by(|one, next| one.columns == next.columns).filter_map(<[_]>::first)
}

/// Nanoseconds reach only from 1677 to 2262. If a Parquet file with a coarser unit may hold a time
/// beyond that, the column is in microseconds.
fn make_room_for_far_times(field: &mut Field, members: &[Member], remarks: &mut Remarks) {
    const LAST_SECOND: u64 = i64::MAX as u64 / 1_000_000_000 - 1;
    let DataType::Timestamp(TimeUnit::Nanosecond, zone) = field.data_type().clone() else { return };
    let is_near = |bound: &ScalarValue| {
        let seconds = match *bound {
            ScalarValue::Date32(Some(days)) => i64::from(days) * 86_400,
            ScalarValue::TimestampSecond(Some(count), _) => count,
            ScalarValue::TimestampMillisecond(Some(count), _) => count / 1_000,
            ScalarValue::TimestampMicrosecond(Some(count), _) => count / 1_000_000,
            _ => return false,
        };
        seconds.unsigned_abs() < LAST_SECOND
    };

    let mut finer = Vec::new();
    let mut may_be_far = false;
    for member in members {
        let Content::Parquet { summary, .. } = &member.content else { continue };
        let Some((position, own)) = column_of(member, field.name()) else { continue };
        let column = &summary.by_column[position];
        match own.data_type() {
            DataType::Timestamp(TimeUnit::Nanosecond, _) => finer.push(&member.identity.path),
            other if !other.is_temporal() || column.nulls == Some(member.rows) => {}
            _ => {
                let bounds = column.bounds.as_ref();
                may_be_far |= !bounds.is_some_and(|(low, high)| is_near(low) && is_near(high));
            }
        }
    }
    if may_be_far {
        field.set_data_type(DataType::Timestamp(TimeUnit::Microsecond, zone));
        let remark = format!("cut the nanoseconds of column \"{}\" to microseconds", field.name());
        finer.into_iter().for_each(|path| remarks.note(&remark, path));
    }
}

/// The types, such as `uuid` and `json`, that all the files with a column agree on for it.
fn remembered_types(fields: &[Field], members: &[Member]) -> BTreeMap<String, String> {
    let mut marked = BTreeMap::new();
    for own in unlike(members).flat_map(|member| member.columns.iter()) {
        marked.extend(types::remembered(own).map(|ty| (types::fold(own.name()), ty)));
    }
    let agreed = |field: &Field| {
        let ty = marked.get(&types::fold(field.name()))?;
        let agrees = |(_, own): (usize, &FieldRef)| {
            own.data_type().is_null()
                || (own.data_type() == field.data_type()
                    && types::remembered(own).as_ref() == Some(ty))
        };
        let mut columns = unlike(members).filter_map(|member| column_of(member, field.name()));
        columns.all(agrees).then(|| (field.name().clone(), ty.name().to_owned()))
    };
    fields.iter().filter_map(agreed).collect()
}

/// Where names differ only in letter case, the later ones are numbered. This refuses files that
/// would then have one spelling in different columns of the table, as `x, X` and `X, x` would.
fn check_spellings(members: &[Member]) -> Result<()> {
    let spelling = |field: &Field| types::spelling(field).unwrap_or(field.name()).to_owned();
    // For each spelling, the column that it leads to in a file, which is the first that has it.
    let leads = |member: &Member| -> HashMap<String, String> {
        member.columns.iter().rev().map(|own| (spelling(own), types::fold(own.name()))).collect()
    };
    let mut all = unlike(members).flat_map(|member| member.columns.iter());
    if all.all(|own| types::spelling(own).is_none()) {
        return Ok(());
    }

    let mut known = HashMap::new();
    for member in unlike(members) {
        let path = &member.identity.path;
        for (spelling, column) in leads(member) {
            let (first, other) = known.entry(spelling.clone()).or_insert((column.clone(), path));
            if *first != column {
                return Err(ErrorKind::AmbiguousColumn
                    .error(format!(
                        "column \"{spelling}\" of \"{path}\" cannot be matched with that of \"{other}\", since another name differs from it only in letter case"
                    ))
                    .with_hint("Read the files apart."));
            }
        }
    }
    Ok(())
}

/// Where the values come from for a column that some path names.
fn partition_origin(field: &Field, members: &[Member], folders: &[Folders]) -> Result<Origin> {
    let name = types::fold(field.name());
    let found: Vec<_> =
        folders.iter().map(|path| path.iter().rfind(|(key, _)| types::fold(key) == name)).collect();
    let holds = |member: &Member| member.columns.iter().any(|own| types::fold(own.name()) == name);
    if let Some((flat, _)) =
        members.iter().zip(&found).find(|(member, folder)| folder.is_none() && holds(member))
    {
        return match members.iter().zip(&found).find(|(member, folder)| folder.is_some() && !holds(member)) {
            None => Ok(Origin::File(Arc::new(field.clone()))),
            Some((nested, _)) => Err(ErrorKind::DatatypeMismatch
                .error(format!(
                    "column \"{}\" is a folder of \"{}\" but is stored inside \"{}\"",
                    field.name(),
                    nested.identity.path,
                    flat.identity.path
                ))
                .with_hint("Read the two layouts apart, or ignore the folders with hive_partitioning => false.")),
        };
    }
    let values = found.iter().map(|folder| folder.and_then(|(_, value)| value.as_deref()));
    partition_values(field, values).map(Origin::Path)
}

/// One value a file, from the text of each.
pub(super) fn partition_values<'a>(
    field: &Field,
    values: impl Iterator<Item = Option<&'a str>>,
) -> Result<ArrayRef> {
    let is_text = *field.data_type() == DataType::Utf8View;
    let texts: StringViewArray =
        values.map(|value| value.filter(|text| is_text || !text.is_empty())).collect();
    conform(&(Arc::new(texts) as ArrayRef), field.data_type()).map_err(|error| {
        ErrorKind::InvalidTextRepresentation
            .error(format!("a partition value does not fit column \"{}\": {error}", field.name()))
            .with_hint(format!(
                "Read it as text with hive_types => {{'{}': 'text'}}.",
                field.name()
            ))
    })
}
