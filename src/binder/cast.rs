//! Conversions: those that SQL asks for, and those that give an untyped value its type.
//!
//! A constant is converted at once. Otherwise a conversion that loses nothing is Arrow's cast,
//! which the optimizer can see through, and any other is `pg_cast`, or from text `pg_parse`.

use std::cmp::Ordering;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::logical_expr::expr::Placeholder;
use datafusion::logical_expr::{Cast, Expr, Operator};

use super::dimensions::depth;
use super::relation::{Description, Typed, shared_form};
use super::types::{NUMERIC, as_decimal, common, shared_by};
use super::{Binder, Parameters};
use crate::cures::holds_floats;
use crate::error::{ErrorKind, Result};
use crate::functions::{
    Class, TEXT, can_convert, convert_scalar, digits, item_type, plain, read, type_name,
};
use crate::syntax::Constant;
use crate::value::temporal::calendar::DAY;
use crate::value::temporal::zone::Zone;
use crate::value::temporal::{DateOrder, Locale};

/// A number as SQL spells it: an `integer` if it fits, else a `bigint`, else a `numeric` of just
/// its digits.
pub fn number(text: &str) -> Result<ScalarValue> {
    let text = text.replace('_', "");
    match text.parse::<i64>() {
        Ok(whole) => Ok(i32::try_from(whole).map_or(whole.into(), Into::into)),
        Err(_) => match read(&text, &NUMERIC, "UTC") {
            Ok(exact @ ScalarValue::Decimal128(..)) => Ok(exact),
            Ok(exact) if !text.contains(['e', 'E']) => Ok(exact),
            _ => read(&text, &DataType::Float64, "UTC"),
        },
    }
}

/// The value of type `ty` that compares as `value` does, if there is one.
pub fn exactly_as(value: &ScalarValue, ty: &DataType, zone: &str) -> Option<ScalarValue> {
    let own = value.data_type();
    if own == *ty {
        return Some(value.clone());
    }
    let shared = common(&own, ty, zone)?;
    if value.is_null()
        || matches!(
            (Class::of(&own), Class::of(ty)),
            (Class::Integer, Class::Integer) | (Class::Text, _)
        )
    {
        return convert_scalar(value, ty, zone).ok();
    }
    let wanted = convert_scalar(value, &shared, zone).ok()?;
    // Beyond the 15 digits that a float keeps, many exact numbers are equal to one float.
    let is_vague = match (&wanted, Class::of(ty)) {
        (ScalarValue::Float64(Some(number)), Class::Integer) => number.abs() >= 1e15,
        (ScalarValue::Float64(Some(number)), Class::Numeric) => {
            number.abs() * 10_f64.powi(digits(ty).1.into()) >= 1e15
        }
        _ => false,
    };
    if is_vague || is_near_clock_change(&wanted, ty, zone) {
        return None;
    }
    let fitted = convert_scalar(&wanted, ty, zone).ok()?;
    (convert_scalar(&fitted, &shared, zone).ok()? == wanted).then_some(fitted)
}

/// Whether a constant is an instant within a day of a change of the clocks, and is compared with
/// local times of type `ty`. There two local times can be one instant, and a later one can be the
/// earlier instant, so no local time can stand in for the constant.
fn is_near_clock_change(constant: &ScalarValue, ty: &DataType, zone: &str) -> bool {
    match (constant, item_type(ty)) {
        (ScalarValue::TimestampMicrosecond(Some(instant), Some(_)), _) => {
            let changes = |rules: Zone| {
                rules.offset_at(instant.saturating_sub(DAY))
                    != rules.offset_at(instant.saturating_add(DAY))
            };
            Class::of(ty) != Class::Instant && Zone::of_arrow(zone).is_none_or(changes)
        }
        (ScalarValue::List(list), Some(item)) if item.is_temporal() || item.is_nested() => {
            (0..list.values().len()).any(|position| {
                ScalarValue::try_from_array(list.values(), position)
                    .is_ok_and(|element| is_near_clock_change(&element, item, zone))
            })
        }
        _ => false,
    }
}

/// For a moment that falls between two values of a coarser type, as noon does between two dates: an
/// inequality with one of those that means the same. The column then stays bare, so that indexes
/// and statistics serve it.
pub fn nearest_bound(
    op: Operator,
    moment: &ScalarValue,
    ty: &DataType,
    zone: &str,
) -> Option<(Operator, ScalarValue)> {
    let own = moment.data_type();
    let is_time = |ty| matches!(Class::of(ty), Class::Date | Class::Timestamp | Class::Instant);
    // Where clocks go back, local times and instants are not in the same order.
    let is_ordered =
        Class::of(ty) != Class::Timestamp || Class::of(&own) != Class::Instant || zone == "UTC";
    let shared = common(&own, ty, zone)
        .filter(|_| is_time(&own) && is_time(ty) && is_ordered && !moment.is_null())?;
    let moment = convert_scalar(moment, &shared, zone).ok()?;
    if is_near_clock_change(&moment, ty, zone) {
        return None;
    }
    let near = convert_scalar(&moment, ty, zone).ok()?;
    let op = match (op, convert_scalar(&near, &shared, zone).ok()?.partial_cmp(&moment)?) {
        (Operator::Lt | Operator::LtEq, Ordering::Less) => Operator::LtEq,
        (Operator::Lt | Operator::LtEq, Ordering::Greater) => Operator::Lt,
        (Operator::Gt | Operator::GtEq, Ordering::Less) => Operator::Gt,
        (Operator::Gt | Operator::GtEq, Ordering::Greater) => Operator::GtEq,
        _ => return None,
    };
    Some((op, near))
}

/// The value that `column = constant` looks for in a column of type `ty`.
pub fn constant_as(constant: &Constant, ty: &DataType, locale: Locale) -> Option<ScalarValue> {
    let value = match constant {
        Constant::Number(text) => number(text),
        Constant::Text(text) => read(text, ty, locale),
    };
    exactly_as(&value.ok()?, ty, locale.zone)
}

/// How many days from now a word such as `today` at the start of a date or a timestamp is, and the
/// text after it. `now` itself has no count of days.
fn relative_time<'a>(text: &'a str, ty: &DataType) -> Option<(Option<i32>, &'a str)> {
    let words = [("now", None), ("today", Some(0)), ("yesterday", Some(-1)), ("tomorrow", Some(1))];
    let (first, rest) = text.trim().split_once(' ').unwrap_or((text.trim(), ""));
    let (word, days) = words.into_iter().find(|(word, _)| first.eq_ignore_ascii_case(word))?;
    match Class::of(ty) {
        Class::Date | Class::Timestamp | Class::Instant => Some((days, rest)),
        Class::Time if word == "now" => Some((days, rest)),
        _ => None,
    }
}

/// Whether `extra_float_digits` or `bytea_output` may bear on a cast.
fn has_style(from: &DataType, to: &DataType) -> bool {
    let item = Class::of(item_type(from).unwrap_or(from));
    Class::of(item_type(to).unwrap_or(to)) == Class::Text
        && (holds_floats(from) || matches!(item, Class::Bytes | Class::List | Class::Other))
}

pub fn loses_nothing(from: &DataType, to: &DataType) -> bool {
    use Class::*;
    match (Class::of(from), Class::of(to)) {
        _ if plain(from) == to => true,
        (Null, _) | (Text, Text) | (Bytes, Bytes) => true,
        (Integer | Float, Float) => *to == DataType::Float64,
        (Integer, Integer) => common(from, to, "UTC").as_ref() == Some(to),
        (Integer | Numeric, Numeric) => {
            digits(from).0 <= digits(to).0 && digits(from).1 <= digits(to).1
        }
        (Instant, Instant) => {
            matches!((from, to), (DataType::Timestamp(a, _), DataType::Timestamp(b, _)) if a == b)
        }
        _ => false,
    }
}

impl Binder<'_> {
    pub(super) fn zone(&self) -> &str {
        self.around.settings.zone()
    }

    fn locale(&self) -> Locale<'_> {
        self.around.settings.locale()
    }

    /// That in which a quoted literal is read. A view's keep the meaning that they were made with.
    fn locale_of_quotes(&self) -> Locale<'_> {
        let Some(view) = self.view_settings.as_ref().filter(|_| self.arguments.is_none()) else {
            return self.locale();
        };
        let order = DateOrder::named(&view.date_order).unwrap_or_default();
        Locale { zone: &view.zone, order, ..self.locale() }
    }

    /// The present time, or the day that is so many `days` from it, with `rest` after its text.
    fn relative_to_now(&mut self, days: Option<i32>, rest: &str, to: &DataType) -> Result<Typed> {
        self.findings.uses_session = true;
        let locale = self.locale_of_quotes();
        let now = self.view_settings.as_ref().map_or(self.around.now, |view| view.now);
        let mut time = ScalarValue::TimestampMicrosecond(Some(now), Some(locale.zone.into()));
        if let Some(days) = days
            && let ScalarValue::Date32(today) = convert_scalar(&time, &DataType::Date32, locale)?
        {
            time = ScalarValue::Date32(today.map(|today| today + days));
        }
        if !rest.is_empty() {
            time = format!("{} {rest}", convert_scalar(&time, &TEXT, locale)?).into();
        }
        Ok(Typed::constant(convert_scalar(&time, to, locale)?))
    }

    pub(super) fn placeholder(&mut self, id: &str) -> Result<Typed> {
        let missing = || ErrorKind::UndefinedParameter.error(format!("there is no parameter {id}"));
        let number = id.strip_prefix('$').and_then(|number| number.parse::<u16>().ok());
        let position =
            number.and_then(|number| usize::from(number).checked_sub(1)).ok_or_else(missing)?;
        if let Some(arguments) = &self.arguments {
            let argument = arguments.get(position).cloned().ok_or_else(missing)?;
            return self.copy(&argument);
        }
        let value = match &mut self.parameters {
            _ if !self.open_views.is_empty() => return Err(missing()),
            Parameters::Values(values) => {
                Typed::constant(values.get(position).ok_or_else(missing)?.clone())
            }
            Parameters::Types(types) => {
                types.resize(types.len().max(position + 1), None);
                parameter(position, types[position].clone())
            }
        };
        // Many drivers declare as text whatever they were given as a string.
        Ok(Typed { untyped: matches!(value.class(), Class::Text | Class::Null), ..value })
    }

    /// Gives an untyped value a type like `ty`, with nothing rounded. Other values stay as they
    /// are.
    pub(super) fn assume(&mut self, value: Typed, ty: &DataType) -> Result<Typed> {
        match value.text() {
            Some(text) if value.untyped && relative_time(text, ty).is_some() => {
                self.cast(value, ty)
            }
            _ if !value.untyped || *ty == DataType::Null => Ok(value),
            Some(_) if depth(ty) > 1 => self.cast(value, ty),
            Some(text) => {
                self.findings.uses_session |= Class::of(ty) == Class::Instant;
                Ok(Typed::constant(read(text, ty, self.locale_of_quotes())?))
            }
            None if value.class() == Class::of(ty) => Ok(Typed { untyped: false, ..value }),
            None => self.cast(value, ty),
        }
    }

    /// An untyped value whose place calls for no type is text.
    pub(super) fn settle(&mut self, value: Typed) -> Result<Typed> {
        if value.untyped { self.cast(value, &TEXT) } else { Ok(value) }
    }

    pub(super) fn cast(&mut self, value: Typed, to: &DataType) -> Result<Typed> {
        if let (Expr::Placeholder(Placeholder { id, field: None }), Parameters::Types(types)) =
            (&value.expr, &mut self.parameters)
        {
            let position = id[1..].parse::<usize>().unwrap_or(1) - 1;
            let known = types[position].get_or_insert_with(|| to.clone()).clone();
            return self.cast(parameter(position, Some(known)), to);
        }
        if let Some((days, rest)) = value.text().and_then(|text| relative_time(text, to)) {
            return self.relative_to_now(days, rest, to);
        }
        if let Some(text) = value.text()
            && let Some(array) = self.array_of_arrays(text, to)?
        {
            return Ok(array);
        }
        let value = self.cast_from_label(value, to)?;
        if value.ty == *to {
            return Ok(Typed::new(value.expr, value.ty));
        }
        if !can_convert(&value.ty, to) {
            let message = format!("cannot cast type {} to {}", type_name(&value.ty), type_name(to));
            return Err(ErrorKind::CannotCoerce.error(message));
        }
        let zoned = (value.class() == Class::Instant) != (Class::of(to) == Class::Instant);
        self.findings.uses_session |= zoned;
        // The key of an index, which is bound with no catalog, has the default style.
        self.findings.uses_session |= has_style(&value.ty, to) && self.around.catalog.is_some();
        if let Some(constant) = value.literal() {
            let locale = if value.untyped { self.locale_of_quotes() } else { self.locale() };
            return Ok(Typed::constant(convert_scalar(constant, to, locale)?));
        }
        if loses_nothing(&value.ty, to) {
            return Ok(Typed::new(
                Expr::Cast(Cast::new(Box::new(value.expr), to.clone())),
                to.clone(),
            ));
        }
        let name = if value.class() == Class::Text { "pg_parse" } else { "pg_cast" };
        self.converted_by(name, value, to)
    }

    /// A call of one of the kernels of casts, with the settings that bear on it.
    pub(super) fn converted_by(
        &mut self,
        name: &str,
        value: Typed,
        to: &DataType,
    ) -> Result<Typed> {
        let from = Class::of(item_type(&value.ty).unwrap_or(&value.ty));
        let into = Class::of(item_type(to).unwrap_or(to));
        let zoned = (from == Class::Instant) != (into == Class::Instant);
        self.findings.uses_session |= zoned;
        let zone = Typed::constant(if zoned || value.ty.is_nested() { self.zone() } else { "UTC" });
        let style = self.locale().style.name().filter(|_| has_style(&value.ty, to));
        let mut arguments = vec![value, Typed::constant(ScalarValue::try_new_null(to)?), zone];
        arguments.extend(style.map(|name| Typed::constant(name.as_str())));
        // To DataFusion a NULL timestamp equals a NULL timestamptz, so it would take the two casts
        // for one.
        if into == Class::Instant {
            arguments.push(Typed::constant("with time zone"));
        }
        // The default order goes unsaid, as it does in the key of an index.
        let order = self.locale().order;
        let has_date = matches!(into, Class::Date | Class::Timestamp | Class::Instant);
        if from == Class::Text && has_date && order != DateOrder::default() {
            arguments.push(Typed::constant(order.name()));
        }
        self.library(name, arguments)
    }

    /// A value as a `numeric` that keeps its digits.
    pub(super) fn numeric(&mut self, value: Typed) -> Result<Typed> {
        match (value.class(), value.literal()) {
            (Class::Integer | Class::Float | Class::Text, Some(constant))
                if !constant.is_null() =>
            {
                let text = convert_scalar(constant, &TEXT, self.zone())?;
                Ok(Typed::constant(read(&text.to_string(), &NUMERIC, self.zone())?))
            }
            (Class::Integer | Class::Numeric, _) => {
                let to = as_decimal(&value.ty);
                self.cast(value, &to)
            }
            (Class::Float, _) => self.cast(value, &DataType::Decimal128(38, 16)),
            _ => self.cast(value, &NUMERIC),
        }
    }

    /// The type that some values share, if any has a type. `place` names them in an error.
    pub(super) fn shared_type(&mut self, values: &mut [Typed], place: &str) -> Result<DataType> {
        let mut shared = DataType::Null;
        for untyped in [false, true] {
            for value in values.iter_mut().filter(|value| value.untyped == untyped) {
                if untyped {
                    let wanted = if shared == DataType::Null { &TEXT } else { &shared };
                    *value = self.assume(value.clone(), wanted)?;
                }
                shared = shared_by(&shared, &value.ty, self.zone()).ok_or_else(|| {
                    let (one, other) = (type_name(&shared), type_name(&value.ty));
                    ErrorKind::DatatypeMismatch
                        .error(format!("{place} types {one} and {other} cannot be matched"))
                })?;
            }
        }
        Ok(shared)
    }

    /// Converts values to the type that they share.
    pub(super) fn unify(&mut self, values: Vec<Typed>, place: &str) -> Result<Vec<Typed>> {
        let mut values = self.with_json_literals(values)?;
        let label = self.share_label(&mut values)?;
        let shared = self.shared_type(&mut values, place)?;
        let description = Description { label, form: shared_form(&values) };
        let convert = |value: Typed| {
            Ok(self.cast(value.unlabelled(), &shared)?.described(description.clone()))
        };
        values.into_iter().map(convert).collect()
    }

    /// Computes an operation on constants. One that fails is left, since it may sit in a branch
    /// that is never taken.
    pub(super) fn fold(&self, value: Typed) -> Result<Typed> {
        use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
        let mut constant = !value.expr.is_volatile_node();
        value.expr.apply_children(|child| {
            constant &= child.as_literal().is_some();
            Ok(TreeNodeRecursion::Continue)
        })?;
        Ok(if constant { self.simplified(value.clone()).unwrap_or(value) } else { value })
    }

    /// The value of an expression that needs no row.
    pub(super) fn simplified(&self, value: Typed) -> Result<Typed> {
        if value.literal().is_some() {
            return Ok(value);
        }
        let physical = self.around.state.create_physical_expr(value.expr, &DFSchema::empty())?;
        let one_row = RecordBatchOptions::new().with_row_count(Some(1));
        let row =
            RecordBatch::try_new_with_options(Arc::new(Schema::empty()), Vec::new(), &one_row)?;
        let computed = ScalarValue::try_from_array(&physical.evaluate(&row)?.into_array(1)?, 0)?;
        Ok(Typed::constant(computed.cast_to(&value.ty)?))
    }
}

fn parameter(position: usize, ty: Option<DataType>) -> Typed {
    let field = ty.clone().map(|ty| Arc::new(Field::new("", ty, true)));
    let placeholder = Placeholder::new_with_field(format!("${}", position + 1), field);
    Typed::new(Expr::Placeholder(placeholder), ty.unwrap_or(DataType::Null))
}
