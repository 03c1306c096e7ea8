//! The frame of a window, and the form that its order must take for DataFusion to find that frame.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{Expr, WindowFrame, WindowFrameBound, WindowFrameUnits, cast};
use datafusion::sql::sqlparser::ast;

use super::relation::Typed;
use super::{Binder, Parameters, unsupported};
use crate::error::{ErrorKind, Result};
use crate::functions::{
    Class, INTERVAL, TEXT, convert_scalar, digits, has_nested_key, plain, type_name,
};

/// The digits of the widest decimal that windows take.
const MOST_DIGITS: u8 = 38;
/// An offset in rows is cut to this, which no partition reaches, so that adding it cannot overflow.
const MOST_ROWS: i64 = 1 << 48;

impl Binder<'_> {
    /// A frame over rows that are ordered by `keys`.
    pub(super) fn frame(
        &mut self,
        frame: &ast::WindowFrame,
        keys: &[Typed],
    ) -> Result<WindowFrame> {
        let units = WindowFrameUnits::from(frame.units);
        let end = frame.end_bound.as_ref().unwrap_or(&ast::WindowFrameBound::CurrentRow);
        let (first, last) = (rank(&frame.start_bound), rank(end));
        if first > last || last == RANK_OF_FIRST || first == RANK_OF_LAST {
            let message = format!("a frame cannot go from {} to {end}", frame.start_bound);
            return Err(ErrorKind::WindowingError.error(message));
        }
        if units == WindowFrameUnits::Groups && keys.is_empty() {
            return Err(ErrorKind::WindowingError.error("GROUPS mode requires an ORDER BY clause"));
        }

        let mut bound = |bound: &ast::WindowFrameBound| -> Result<WindowFrameBound> {
            let mut offset = |offset: &Option<Box<ast::Expr>>| match (offset, units) {
                (None, _) => Ok(ScalarValue::UInt64(None)),
                (Some(offset), WindowFrameUnits::Range) => self.range_offset(offset, keys),
                (Some(offset), _) => self.row_offset(offset),
            };
            Ok(match bound {
                ast::WindowFrameBound::CurrentRow => WindowFrameBound::CurrentRow,
                ast::WindowFrameBound::Preceding(own) => WindowFrameBound::Preceding(offset(own)?),
                ast::WindowFrameBound::Following(own) => WindowFrameBound::Following(offset(own)?),
            })
        };
        let (start, end) = (bound(&frame.start_bound)?, bound(end)?);
        if is_reversed(&start, &end) {
            // DataFusion refuses a frame that is always empty, but not one that is out of reach.
            let far = WindowFrameBound::Following((MOST_ROWS as u64).into());
            return Ok(WindowFrame::new_bounds(WindowFrameUnits::Rows, far.clone(), far));
        }
        Ok(WindowFrame::new_bounds(units, start, end))
    }

    fn offset(&mut self, offset: &ast::Expr) -> Result<Typed> {
        self.within(Vec::new(), |binder| binder.expression(offset))
    }

    fn row_offset(&mut self, offset: &ast::Expr) -> Result<ScalarValue> {
        let offset = self.offset(offset)?;
        let offset = self.cast(offset, &DataType::Int64)?;
        match self.known_offset(offset)? {
            ScalarValue::Int64(Some(rows)) => Ok((rows.min(MOST_ROWS) as u64).into()),
            other => Err(unsupported(format!("the frame offset {other}"))),
        }
    }

    /// An interval for a key of time. For a number it is text, which DataFusion reads as the key's
    /// type.
    fn range_offset(&mut self, offset: &ast::Expr, keys: &[Typed]) -> Result<ScalarValue> {
        use Class::*;
        let [key] = keys else {
            let message =
                "RANGE with offset PRECEDING/FOLLOWING requires exactly one ORDER BY column";
            return Err(ErrorKind::WindowingError.error(message));
        };
        let offset = self.offset(offset)?;
        let is_number = offset.untyped || matches!(offset.class(), Integer | Numeric | Float);
        let is_length = offset.untyped || offset.class() == Interval;
        let offset = match key.class() {
            Float if is_number => self.cast(offset, &DataType::Float64)?,
            Integer | Numeric if is_number => self.numeric(offset)?,
            Interval if is_length => self.expand("interval_span($1::interval)", vec![offset])?,
            Date | Time | Timestamp | Instant if is_length => {
                let offset = self.cast(offset, &INTERVAL)?;
                return self.known_offset(offset);
            }
            _ => {
                return Err(unsupported(format!(
                    "RANGE with an offset of type {} on a column of type {}",
                    type_name(&offset.ty),
                    type_name(&key.ty),
                )));
            }
        };
        let text = convert_scalar(&self.known_offset(offset)?, &TEXT, self.zone())?;
        Ok(ScalarValue::Utf8(Some(text.to_string())))
    }

    /// The value of an offset. It is zero while a statement is described.
    fn known_offset(&mut self, offset: Typed) -> Result<ScalarValue> {
        if offset.literal().is_none() && matches!(self.parameters, Parameters::Types(_)) {
            return Ok(ScalarValue::new_zero(&offset.ty)?);
        }
        let body = match offset.class() {
            Class::Interval => "$1 < interval '0'",
            Class::Float => "$1 < 0 OR $1 = 'NaN'",
            _ => "$1 < 0",
        };
        let is_negative = self.expand(body, vec![offset.clone()])?;
        let not_constant = |_| unsupported("a frame offset that is not a constant");
        match self.simplified(is_negative).map_err(not_constant)?.literal() {
            Some(ScalarValue::Boolean(Some(false))) => {}
            Some(ScalarValue::Boolean(Some(true))) => {
                let message = "invalid preceding or following size in window function";
                return Err(ErrorKind::InvalidPrecedingOrFollowingSize.error(message));
            }
            _ => return Err(ErrorKind::NullValueNotAllowed.error("frame offset must not be null")),
        }
        Ok(self.simplified(offset)?.literal().cloned().unwrap_or(ScalarValue::Null))
    }

    /// A key of a window's order, in a type in which DataFusion finds the frame rightly.
    pub(super) fn frame_key(&mut self, value: Typed, frame: &WindowFrame) -> Result<Expr> {
        let offsets = || [&frame.start_bound, &frame.end_bound].into_iter().filter_map(offset_of);
        if frame.units != WindowFrameUnits::Range || offsets().next().is_none() {
            return self.window_key(value);
        }
        let value = match value.class() {
            // It works out a bound in the key's own type, where that could overflow or be rounded.
            Class::Integer | Class::Numeric => {
                let fractions =
                    offsets().filter_map(|offset| offset.try_as_str()??.split_once('.'));
                let places = fractions.map(|(_, fraction)| fraction.len()).max().unwrap_or(0);
                let (whole, scale) = digits(&value.ty);
                let scale = scale.max(places.min(MOST_DIGITS.into()) as i8);
                match whole.saturating_add_signed(scale) <= MOST_DIGITS {
                    true => self.cast(value, &DataType::Decimal128(MOST_DIGITS, scale))?,
                    false => value,
                }
            }
            Class::Float => self.cast(value, &DataType::Float64)?,
            // It would cut a bound of hours down to its day.
            Class::Date => self.expand("$1::timestamp", vec![value])?,
            // It counts days and months in the key's own time zone.
            Class::Instant => match *plain(&value.ty) {
                DataType::Timestamp(unit, _) => {
                    let universal = DataType::Timestamp(unit, Some("UTC".into()));
                    Typed::new(cast(value.expr, universal.clone()), universal)
                }
                _ => value,
            },
            _ => value,
        };
        self.window_key(value)
    }

    /// A key of any window's order. DataFusion has no frames over times or bytes.
    pub(super) fn window_key(&mut self, value: Typed) -> Result<Expr> {
        let body = match value.class() {
            Class::Time => "date '2000-01-01' + $1",
            Class::Bytes => "encode($1, 'hex')",
            _ if has_nested_key(&value.ty) => {
                let key = self.comparand(value)?;
                return self.window_key(key);
            }
            _ => return self.sort_key(value),
        };
        Ok(self.expand(body, vec![value])?.expr)
    }

    /// Takes the offsets off a RANGE frame over instants, if they count days or months where the
    /// clocks may change. Gives the edges that they stand for.
    pub(super) fn computed_edges(
        &mut self,
        key: &Typed,
        frame: &mut WindowFrame,
        ascending: bool,
    ) -> Result<[Option<Expr>; 2]> {
        let counts_days = |bound: &WindowFrameBound| match offset_of(bound) {
            Some(ScalarValue::IntervalMonthDayNano(Some(own))) => own.months != 0 || own.days != 0,
            _ => false,
        };
        let is_local = key.class() == Class::Instant && self.zone() != "UTC";
        if !is_local || !(counts_days(&frame.start_bound) || counts_days(&frame.end_bound)) {
            return Ok([None, None]);
        }

        let mut take = |bound: &mut WindowFrameBound, unbounded: WindowFrameBound| -> Result<_> {
            let Some(offset) = offset_of(bound).cloned() else { return Ok(None) };
            let is_later = matches!(bound, WindowFrameBound::Following(_)) == ascending;
            let body = if is_later { "$1 + $2" } else { "$1 - $2" };
            *bound = unbounded;
            let edge = self.expand(body, vec![key.clone(), Typed::constant(offset)])?;
            Ok(Some(cast(edge.expr, key.ty.clone())))
        };
        let none = ScalarValue::UInt64(None);
        let mut start = frame.start_bound.clone();
        let mut end = frame.end_bound.clone();
        let edges = [
            take(&mut start, WindowFrameBound::Preceding(none.clone()))?,
            take(&mut end, WindowFrameBound::Following(none))?,
        ];
        *frame = WindowFrame::new_bounds(WindowFrameUnits::Range, start, end);
        Ok(edges)
    }
}

const RANK_OF_FIRST: u8 = 0;
const RANK_OF_LAST: u8 = 4;

/// Where a kind of bound lies in a partition. A frame may not end at an earlier kind than it
/// starts.
fn rank(bound: &ast::WindowFrameBound) -> u8 {
    match bound {
        ast::WindowFrameBound::Preceding(None) => RANK_OF_FIRST,
        ast::WindowFrameBound::Preceding(Some(_)) => 1,
        ast::WindowFrameBound::CurrentRow => 2,
        ast::WindowFrameBound::Following(Some(_)) => 3,
        ast::WindowFrameBound::Following(None) => RANK_OF_LAST,
    }
}

/// Whether a frame ends before it starts, as `1 PRECEDING AND 3 PRECEDING` does.
fn is_reversed(start: &WindowFrameBound, end: &WindowFrameBound) -> bool {
    use WindowFrameBound::{Following, Preceding};
    let size = |offset: &ScalarValue| offset.to_string().parse::<f64>().ok();
    match (start, end) {
        (Preceding(near), Preceding(far)) | (Following(far), Following(near)) => {
            size(near).zip(size(far)).is_some_and(|(near, far)| near < far)
        }
        _ => false,
    }
}

fn offset_of(bound: &WindowFrameBound) -> Option<&ScalarValue> {
    match bound {
        WindowFrameBound::Preceding(offset) | WindowFrameBound::Following(offset) => {
            Some(offset).filter(|offset| !offset.is_null())
        }
        WindowFrameBound::CurrentRow => None,
    }
}
