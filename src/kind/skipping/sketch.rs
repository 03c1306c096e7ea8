//! The three sketches: how each is gathered, stored and asked. A NULL sketch says nothing, so its
//! unit is read.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, LargeBinaryArray, ListArray, UInt32Array, new_empty_array,
    new_null_array,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::compute::{cast, concat, take};
use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::arrow::row::Rows;

use super::bloom;
use crate::error::{ErrorKind, Result};
use crate::index::key::{self, NULL_MARK, compact_type};
use crate::index::ranges::KeyRanges;

const MOST_LISTED: usize = 1000;
const MOST_HASHED: usize = 16 << 20;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Role {
    /// Stored as a list: the lowest and the highest value if there is any, then NULL if there is
    /// one.
    MinMax,
    Bloom,
    /// Stored as a list of the distinct values, ascending.
    ValueList,
}

/// What a filter asks of one sketch.
pub enum Wanted {
    Keys(KeyRanges),
    Hashes(Vec<u64>),
}

impl Role {
    pub const NAMES: [&str; 3] = ["minmax", "bloom", "valuelist"];

    pub fn named(name: &str) -> Result<Self> {
        let found = Self::NAMES
            .into_iter()
            .zip([Self::MinMax, Self::Bloom, Self::ValueList])
            .find(|(known, _)| *known == name);
        found.map(|(_, role)| role).ok_or_else(|| {
            ErrorKind::UndefinedObject.error(format!("sketch \"{name}\" does not exist"))
        })
    }

    pub fn stored_type(self, key_type: &DataType) -> DataType {
        if self == Self::Bloom {
            DataType::LargeBinary
        } else {
            DataType::new_list(compact_type(key_type), true)
        }
    }

    /// `None` if this sketch cannot tell.
    pub fn wanted(self, keys: &KeyRanges, key_type: &DataType) -> Result<Option<Wanted>> {
        Ok(match self {
            Self::Bloom if !keys.is_points() => None,
            Self::Bloom => {
                let values =
                    key::decode(key_type, keys.spans().iter().map(|span| span.start.as_slice()))?;
                Some(Wanted::Hashes(bloom::hashes(&values)?))
            }
            _ => Some(Wanted::Keys(keys.clone())),
        })
    }

    pub fn open(self, stored: &ArrayRef) -> Result<Sketches> {
        if self == Self::Bloom {
            return Ok(Sketches::Bloom(stored.as_binary::<i64>().clone()));
        }
        let lists = stored.as_list::<i32>().clone();
        Ok(Sketches::Lists {
            keys: key::encode(std::slice::from_ref(lists.values()))?,
            lists,
            role: self,
        })
    }
}

/// One sketch of each of some units.
pub enum Sketches {
    Bloom(LargeBinaryArray),
    Lists { lists: ListArray, keys: Rows, role: Role },
}

impl Sketches {
    pub fn memory_size(&self) -> usize {
        match self {
            Self::Bloom(filters) => filters.get_array_memory_size(),
            Self::Lists { lists, keys, .. } => lists.get_array_memory_size() + keys.size(),
        }
    }

    pub fn may_hold(&self, unit: usize, wanted: &Wanted) -> bool {
        match (self, wanted) {
            (Self::Bloom(filters), Wanted::Hashes(hashes)) if filters.is_valid(unit) => {
                hashes.iter().any(|&hash| bloom::may_contain(filters.value(unit), hash))
            }
            (Self::Lists { lists, keys, role }, Wanted::Keys(wanted)) if lists.is_valid(unit) => {
                let start = lists.value_offsets()[unit] as usize;
                let end = lists.value_offsets()[unit + 1] as usize;
                let key = |at: usize| keys.row(at).data();
                (start..end).any(|at| wanted.overlaps(key(at), key(at)))
                    || *role == Role::MinMax
                        && end - start >= 2
                        && wanted.overlaps(key(start), key(start + 1))
            }
            _ => true,
        }
    }
}

/// Gathers one sketch of one unit.
pub struct Gatherer {
    role: Role,
    /// The list so far.
    values: ArrayRef,
    hashes: Vec<u64>,
    gave_up: bool,
}

impl Gatherer {
    pub fn new(role: Role, key_type: &DataType) -> Self {
        Self {
            role,
            values: new_empty_array(&compact_type(key_type)),
            hashes: Vec::new(),
            gave_up: false,
        }
    }

    pub fn add(&mut self, values: &ArrayRef) -> Result<()> {
        if self.gave_up {
            return Ok(());
        }
        if self.role == Role::Bloom {
            let room_before = self.hashes.capacity();
            self.hashes.extend(bloom::hashes(values)?);
            if self.hashes.capacity() > room_before && self.hashes.len() > 1 << 20 {
                self.drop_repeated_hashes();
                self.gave_up = self.hashes.len() > MOST_HASHED;
            }
            return Ok(());
        }
        let values = concat(&[&self.values, &cast(values, self.values.data_type())?])?;
        let keys = key::encode(std::slice::from_ref(&values))?;
        let all = 0..values.len() as u32;
        let by_key = |row: &u32| keys.row(*row as usize);
        let kept: Vec<u32> = if self.role == Role::MinMax {
            let is_null = |row: &u32| by_key(row).data()[0] == NULL_MARK;
            let present = all.clone().filter(|row| !is_null(row));
            [
                present.clone().min_by_key(by_key),
                present.max_by_key(by_key),
                all.clone().find(is_null),
            ]
            .into_iter()
            .flatten()
            .collect()
        } else {
            let mut seen = std::collections::HashSet::new();
            let mut rows: Vec<_> = all.filter(|row| seen.insert(by_key(row))).collect();
            rows.sort_unstable_by_key(by_key);
            rows
        };
        self.gave_up = kept.len() > MOST_LISTED;
        self.values = take(&values, &UInt32Array::from(kept), None)?;
        Ok(())
    }

    fn drop_repeated_hashes(&mut self) {
        self.hashes.sort_unstable();
        self.hashes.dedup();
    }

    /// The sketch, as an array of one row.
    pub fn finish(mut self) -> Result<ArrayRef> {
        if self.gave_up {
            return Ok(new_null_array(&self.role.stored_type(self.values.data_type()), 1));
        }
        if self.role == Role::Bloom {
            self.drop_repeated_hashes();
            return Ok(Arc::new(LargeBinaryArray::from_iter_values([bloom::filter_of(
                &self.hashes,
            )])));
        }
        let item = Arc::new(Field::new_list_field(self.values.data_type().clone(), true));
        Ok(Arc::new(ListArray::try_new(
            item,
            OffsetBuffer::from_lengths([self.values.len()]),
            self.values,
            None,
        )?))
    }
}
