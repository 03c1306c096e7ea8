//! What a column's values mean, where the decoder gives them in another form.
//!
//! The decoder gives twelve bytes for an INTERVAL, a struct for a VARIANT, and Spark's legacy dates
//! as they are stored. A [`Meaning`] is the step from there to the real values. It is found once for
//! each file, and travels to the column adapter as a mark on the column's field.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, IntervalMonthDayNanoArray, make_array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{
    DataType, Date32Type, Field, Int64Type, IntervalMonthDayNano, IntervalUnit, TimeUnit,
};
use parquet::basic::{LogicalType, Type as Physical};
use parquet::file::metadata::ParquetMetaData;
use parquet::file::statistics::Statistics;
use parquet::schema::types::Type;
use serde::{Deserialize, Serialize};

use super::calendar::{self, Calendar, FIRST_GREGORIAN_DAY, FIRST_ZONED_SECOND};
use super::retype;
use crate::error::{Error, ErrorKind, Result};
use crate::source::types;
use crate::value::{is_variant, variant_json};

/// The key of a field's metadata that holds its meaning.
const MEANING: &str = "hyperspace.meaning";

/// How the decoded values of a column, in their normalized type, become its real values.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) enum Meaning {
    /// Months, days and milliseconds, in four bytes each.
    Interval,
    Variant,
    LegacyDate,
    LegacyInstant {
        zone: Option<String>,
    },
    /// The values cannot be decoded, and this is what to tell whoever asks for them.
    Refused(String),
    /// The meanings of a nested type's members, by their positions.
    Inside(Vec<(usize, Meaning)>),
}

impl Meaning {
    pub fn of(field: &Field) -> Option<Self> {
        serde_json::from_str(field.metadata().get(MEANING)?).ok()
    }

    /// A field that is marked with a meaning, or with none.
    pub fn mark(meaning: Option<&Self>, mut field: Field) -> Field {
        field.metadata_mut().remove(MEANING);
        let text = meaning.and_then(|meaning| serde_json::to_string(meaning).ok());
        field.metadata_mut().extend(text.map(|text| (MEANING.to_owned(), text)));
        field
    }

    /// Whether this meaning, or one inside it, passes a test.
    pub fn any(&self, test: fn(&Self) -> bool) -> bool {
        match self {
            Self::Inside(members) => members.iter().any(|(_, member)| member.any(test)),
            own => test(own),
        }
    }

    /// The same, but with each variant left as its parts.
    pub fn without_variants(self) -> Option<Self> {
        match self {
            Self::Variant => None,
            Self::Inside(members) => {
                let kept = |(at, member): (usize, Self)| Some((at, member.without_variants()?));
                Some(Self::Inside(members.into_iter().filter_map(kept).collect()))
            }
            other => Some(other),
        }
    }

    /// The type of the real values.
    pub fn data_type(&self, decoded: &DataType) -> DataType {
        match self {
            Self::Interval => DataType::Interval(IntervalUnit::MonthDayNano),
            Self::Variant => DataType::Utf8View,
            Self::Inside(members) => types::with_members(decoded, |position, own| {
                let found = members.iter().find(|(at, _)| *at == position);
                found.map_or_else(|| own.clone(), |(_, member)| member.data_type(own))
            }),
            _ => decoded.clone(),
        }
    }

    /// The real values.
    pub fn apply(&self, values: &ArrayRef) -> Result<ArrayRef> {
        let misfit = || ErrorKind::DataCorrupted.error("a column's values do not fit its type");
        match self {
            Self::Interval => {
                let stored = values.as_fixed_size_binary_opt().ok_or_else(misfit)?;
                let intervals = stored.iter().map(|bytes| bytes.map(interval).transpose());
                Ok(Arc::new(intervals.collect::<Result<IntervalMonthDayNanoArray>>()?))
            }
            Self::Variant => variant_json(values.as_ref()),
            Self::LegacyDate => {
                let days = values.as_primitive_opt::<Date32Type>().ok_or_else(misfit)?;
                let moved = |day: i32| calendar::gregorian_day(day.into()) as i32;
                Ok(Arc::new(days.unary::<_, Date32Type>(moved)))
            }
            Self::LegacyInstant { zone } => gregorian_instants(values, zone.as_deref()),
            Self::Refused(message) => Err(refusal(message)),
            Self::Inside(members) => {
                let data = values.to_data();
                let mut children = data.child_data().to_vec();
                for (position, member) in members {
                    let child = children.get_mut(*position).ok_or_else(misfit)?;
                    *child = member.apply(&make_array(child.clone()))?.to_data();
                }
                let data = data.into_builder().data_type(self.data_type(values.data_type()));
                Ok(make_array(data.child_data(children).build()?))
            }
        }
    }
}

pub(super) fn refusal(message: &str) -> Error {
    ErrorKind::FeatureNotSupported.error(message).with_hint("The other columns can be read.")
}

fn interval(bytes: &[u8]) -> Result<IntervalMonthDayNano> {
    let ([months, days, milliseconds], []) = bytes.as_chunks::<4>() else {
        return Err(ErrorKind::DataCorrupted.error("an INTERVAL is not twelve bytes long"));
    };
    Ok(IntervalMonthDayNano::new(
        i32::from_le_bytes(*months),
        i32::from_le_bytes(*days),
        i64::from(u32::from_le_bytes(*milliseconds)) * 1_000_000,
    ))
}

fn per_second(data_type: &DataType) -> i64 {
    match data_type {
        DataType::Timestamp(TimeUnit::Millisecond, _) => 1_000,
        DataType::Timestamp(TimeUnit::Microsecond, _) => 1_000_000,
        DataType::Timestamp(TimeUnit::Nanosecond, _) => 1_000_000_000,
        _ => 1,
    }
}

fn gregorian_instants(values: &ArrayRef, zone_name: Option<&str>) -> Result<ArrayRef> {
    let zone_name = zone_name.unwrap_or("UTC");
    let zone = calendar::java_zone(zone_name);
    let scale = per_second(values.data_type());
    let moved = |count: i64| {
        let second = count.div_euclid(scale);
        if second >= FIRST_ZONED_SECOND {
            return Some(count);
        }
        count.checked_add((calendar::gregorian_second(second, zone?)? - second) * scale)
    };
    let failure = || {
        ErrorKind::DatetimeFieldOverflow.error(format!(
            "a timestamp cannot be moved from Spark's legacy calendar in the zone \"{zone_name}\""
        ))
    };

    let counts = cast(values, &DataType::Int64)?;
    let counts = counts.as_primitive::<Int64Type>();
    let counts = counts.try_unary::<_, Int64Type, _>(|count| moved(count).ok_or_else(failure))?;
    let data = counts.into_data().into_builder().data_type(values.data_type().clone());
    Ok(make_array(data.build()?))
}

/// Finds the meanings of a file's columns, which must be asked for in order. The leaves of their
/// Arrow types are counted on the way, and are the footer's leaves in the same order.
pub(super) struct Meanings<'a> {
    footer: &'a ParquetMetaData,
    calendar: Calendar,
    retyped: HashMap<usize, Meaning>,
    /// The first leaf of each group that is a VARIANT.
    variants: HashSet<usize>,
    next_leaf: usize,
}

impl<'a> Meanings<'a> {
    pub fn new(footer: &'a ParquetMetaData) -> Self {
        let file = footer.file_metadata();
        let mut variants = HashSet::new();
        find_variants(file.schema(), &mut 0, &mut variants);
        let retyped = retype::meanings(file);
        Self { footer, calendar: Calendar::of(file), retyped, variants, next_leaf: 0 }
    }

    /// Whether the first leaf of the next column is a UUID.
    pub fn is_at_uuid(&self) -> bool {
        let leaves = self.footer.file_metadata().schema_descr().columns();
        let leaf = leaves.get(self.next_leaf);
        leaf.is_some_and(|leaf| matches!(leaf.logical_type_ref(), Some(LogicalType::Uuid)))
    }

    /// The meaning of the next column, whose normalized type is given.
    pub fn of_next(&mut self, decoded: &DataType) -> Option<Meaning> {
        let first = self.next_leaf;
        if !decoded.is_nested() {
            self.next_leaf += 1;
            return self.retyped.remove(&first).or_else(|| self.by_calendar(first, decoded));
        }

        let mut members = Vec::new();
        for (position, member) in types::members(decoded).iter().enumerate() {
            members.extend(self.of_next(member.data_type()).map(|meaning| (position, meaning)));
        }
        let refused = members.iter().find(|(_, member)| matches!(member, Meaning::Refused(_)));
        match refused {
            Some((_, refused)) => Some(refused.clone()),
            None if self.variants.contains(&first) && is_variant(decoded) => Some(Meaning::Variant),
            None => (!members.is_empty()).then_some(Meaning::Inside(members)),
        }
    }

    /// A column whose statistics show no early value needs no meaning, and so keeps its pruning.
    fn by_calendar(&self, leaf: usize, decoded: &DataType) -> Option<Meaning> {
        let column = self.footer.file_metadata().schema_descr().columns().get(leaf)?;
        let instant = || Meaning::LegacyInstant { zone: self.calendar.zone.clone() };
        let (meaning, first_unchanged) = match (column.physical_type(), decoded) {
            (Physical::INT96, DataType::Timestamp(..)) => {
                return self.calendar.is_int96_legacy.then(instant);
            }
            _ if !self.calendar.is_legacy => return None,
            (_, DataType::Date32) => (Meaning::LegacyDate, FIRST_GREGORIAN_DAY),
            // Spark has always written timestamps without a zone in the Gregorian calendar.
            (_, DataType::Timestamp(_, Some(_))) => {
                (instant(), FIRST_ZONED_SECOND * per_second(decoded))
            }
            _ => return None,
        };

        let is_late = |statistics: &Statistics| match statistics {
            Statistics::Int32(own) => own.min_opt().is_some_and(|&n| first_unchanged <= n.into()),
            Statistics::Int64(own) => own.min_opt().is_some_and(|&n| first_unchanged <= n),
            _ => false,
        };
        let mut chunks = self.footer.row_groups().iter().map(|group| group.column(leaf));
        chunks.any(|chunk| !chunk.statistics().is_some_and(is_late)).then_some(meaning)
    }
}

fn find_variants(field: &Type, next_leaf: &mut usize, variants: &mut HashSet<usize>) {
    if field.is_primitive() {
        *next_leaf += 1;
        return;
    }
    if matches!(field.get_basic_info().logical_type_ref(), Some(LogicalType::Variant(_))) {
        variants.insert(*next_leaf);
    }
    field.get_fields().iter().for_each(|member| find_variants(member, next_leaf, variants));
}
