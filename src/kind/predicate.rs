//! Turns filters into the keys that can pass them. The result may hold more keys than pass, and
//! never fewer.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::expr::{Between, BinaryExpr, Cast, InList, Like, TryCast};
use datafusion::logical_expr::utils::split_binary;
use datafusion::logical_expr::{Expr, Operator};

use crate::index::key::{cast_exactly, cast_keeps_order, compact_type, encode_value};
use crate::index::ranges::{End, KeyBox, KeyRanges, Span};

/// Past this many boxes, an AND keeps only one of its sides.
const MAX_BOXES: usize = 10_000;

#[derive(Debug, Clone)]
pub struct KeyFilter {
    /// `None` if the filters say nothing about any key.
    pub boxes: Option<Vec<KeyBox>>,
    /// The filters that had a part in it.
    pub used: Vec<Expr>,
}

pub fn key_filter(filters: &[Expr], keys: &[(Expr, DataType)]) -> KeyFilter {
    let mut filter = KeyFilter { boxes: None, used: Vec::new() };
    for expr in filters {
        if let Some(boxes) = Translator(keys).boxes(expr, false) {
            filter.boxes = both(filter.boxes.take(), Some(boxes));
            filter.used.push(expr.clone());
        }
    }
    filter
}

type Boxes = Option<Vec<KeyBox>>;

fn both(a: Boxes, b: Boxes) -> Boxes {
    let (a, b) = match (a, b) {
        (Some(a), Some(b)) if a.len() * b.len() <= MAX_BOXES => (a, b),
        (a, b) => return a.or(b),
    };
    let column = |(a, b): (&Option<KeyRanges>, &Option<KeyRanges>)| match (a, b) {
        (Some(a), Some(b)) => Some(a.intersect(b)),
        _ => a.clone().or_else(|| b.clone()),
    };
    let boxes = a
        .iter()
        .flat_map(|a| b.iter().map(move |b| a.iter().zip(b).map(column).collect::<KeyBox>()));
    Some(
        boxes
            .filter(|columns| columns.iter().flatten().all(|set| !set.spans().is_empty()))
            .collect(),
    )
}

struct Translator<'a>(&'a [(Expr, DataType)]);

impl Translator<'_> {
    /// The keys for which `expr` is true, or with `not`, false.
    fn boxes(&self, expr: &Expr, not: bool) -> Boxes {
        use Operator::*;
        match expr {
            Expr::Alias(alias) => self.boxes(&alias.expr, not),
            Expr::Not(inner) => self.boxes(inner, !not),
            Expr::IsTrue(inner) if !not => self.boxes(inner, false),
            Expr::IsFalse(inner) if !not => self.boxes(inner, true),
            Expr::IsNull(inner) => self.null_test(inner, not),
            Expr::IsNotNull(inner) => self.null_test(inner, !not),
            Expr::BinaryExpr(BinaryExpr { op: op @ (And | Or), .. }) => {
                let parts = split_binary(expr, *op).into_iter().map(|part| self.boxes(part, not));
                if (*op == And) != not { parts.fold(None, both) } else { self.any(parts) }
            }
            Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
                match (left.as_literal(), right.as_literal()) {
                    (_, Some(value)) => self.comparison(left, *op, value, not),
                    (Some(value), _) => self.comparison(right, op.swap()?, value, not),
                    _ => self.truth(expr, not),
                }
            }
            Expr::Between(Between { expr, negated, low, high }) => {
                let not = not != *negated;
                let ends = [(GtEq, low), (LtEq, high)]
                    .map(|(op, end)| self.comparison(expr, op, end.as_literal()?, not));
                if not { self.any(ends.into_iter()) } else { ends.into_iter().fold(None, both) }
            }
            Expr::InList(InList { expr, list, negated }) => self.list(expr, list, not != *negated),
            Expr::Like(Like { negated, expr, pattern, escape_char, case_insensitive: false })
                if *negated == not =>
            {
                let pattern = pattern.as_literal()?.try_as_str()??;
                let special = |c: char| matches!(c, '%' | '_' | '\\') || Some(c) == *escape_char;
                self.prefix(expr, pattern.split(special).next()?)
            }
            Expr::ScalarFunction(call) if call.name() == "starts_with" && !not => {
                self.prefix(call.args.first()?, call.args.get(1)?.as_literal()?.try_as_str()??)
            }
            _ => self.truth(expr, not),
        }
    }

    /// An OR. Boxes that are each about one and the same key become one box.
    fn any(&self, parts: impl Iterator<Item = Boxes>) -> Boxes {
        let mut by_key: Vec<Vec<Span>> = vec![Vec::new(); self.0.len()];
        let mut boxes = Vec::new();
        for part in parts {
            for columns in part? {
                let mut sets =
                    columns.iter().enumerate().filter_map(|(key, set)| Some((key, set.as_ref()?)));
                match (sets.next(), sets.next()) {
                    (Some((key, set)), None) => by_key[key].extend_from_slice(set.spans()),
                    _ => boxes.push(columns),
                }
            }
        }
        for (key, spans) in by_key.into_iter().enumerate().filter(|(_, spans)| !spans.is_empty()) {
            let mut columns = vec![None; self.0.len()];
            columns[key] = Some(KeyRanges::new(spans, 1));
            boxes.push(columns);
        }
        Some(boxes)
    }

    /// A box with a set for each key that is `expr`, if there is any.
    fn on(&self, expr: &Expr, set: impl Fn(&DataType) -> Option<KeyRanges>) -> Boxes {
        let is = |key: &Expr, key_type: &DataType| match expr {
            _ if key_type.is_nested() || key.as_literal().is_some() => false,
            Expr::Cast(Cast { expr: inner, field })
            | Expr::TryCast(TryCast { expr: inner, field })
                if **inner == *key =>
            {
                cast_keeps_order(key_type, field.data_type())
            }
            _ => expr == key,
        };
        let wanted = |(key, key_type): &(Expr, DataType)| {
            let set = is(key, key_type).then(|| set(key_type))??;
            if key_type.is_floating() && key.try_as_col().is_none() {
                with_negative_nan(set, key_type)
            } else {
                Some(set)
            }
        };
        let columns: KeyBox = self.0.iter().map(wanted).collect();
        columns.iter().any(Option::is_some).then(|| vec![columns])
    }

    fn null_test(&self, expr: &Expr, not: bool) -> Boxes {
        let as_key = self.0.iter().any(|(key, _)| key == expr);
        self.on(expr, |key_type| {
            let null =
                encode_value(&ScalarValue::try_from(key_type).ok().filter(|_| as_key)?).ok()?;
            Some(KeyRanges::new(
                vec![if not { Span::new(Vec::new(), End::of_values()) } else { Span::point(null) }],
                1,
            ))
        })
    }

    /// A key that is itself a condition.
    fn truth(&self, expr: &Expr, not: bool) -> Boxes {
        self.compare(expr, Operator::Eq, &ScalarValue::Boolean(Some(!not)))
    }

    fn comparison(&self, expr: &Expr, op: Operator, value: &ScalarValue, not: bool) -> Boxes {
        use Operator::*;
        if !matches!(op, Eq | NotEq | Lt | LtEq | Gt | GtEq | IsDistinctFrom | IsNotDistinctFrom) {
            return None;
        }
        match if not { op.negate()? } else { op } {
            IsNotDistinctFrom if value.is_null() => self.null_test(expr, false),
            IsNotDistinctFrom => self.compare(expr, Eq, value),
            IsDistinctFrom => None,
            op => self.compare(expr, op, value),
        }
    }

    fn compare(&self, expr: &Expr, op: Operator, value: &ScalarValue) -> Boxes {
        use Operator::*;
        self.on(expr, |key_type| {
            if value.is_null() {
                return Some(KeyRanges::new(Vec::new(), 1));
            }
            let Some(value) = exact(value, key_type) else {
                // The value falls between two keys, so take in both.
                let (low, high) = neighbours(value, key_type).filter(|_| op != NotEq)?;
                let start = if matches!(op, Lt | LtEq) { Vec::new() } else { low };
                let end =
                    if matches!(op, Gt | GtEq) { End::of_values() } else { End::after(&high) };
                return Some(KeyRanges::new(vec![Span::new(start, end)], 1));
            };
            let key = encode_value(&value).ok()?;
            let End::Before(next) = End::after(&key) else { return None };
            let below = |end: Vec<u8>| Span::new(Vec::new(), End::Before(end));
            let from = |start: Vec<u8>| Span::new(start, End::of_values());
            let spans = match op {
                Eq => vec![Span::point(key)],
                NotEq => vec![below(key), from(next)],
                Lt => vec![below(key)],
                LtEq => vec![below(next)],
                Gt => vec![from(next)],
                _ => vec![from(key)],
            };
            Some(KeyRanges::new(spans, 1))
        })
    }

    fn list(&self, expr: &Expr, list: &[Expr], not: bool) -> Boxes {
        self.on(expr, |key_type| {
            let values = list.iter().map(Expr::as_literal).collect::<Option<Vec<_>>>()?;
            let values = values
                .into_iter()
                .filter(|value| !value.is_null())
                .map(|value| exact(value, key_type));
            let set = KeyRanges::of_values(
                &ScalarValue::iter_to_array(values.collect::<Option<Vec<_>>>()?).ok()?,
            )
            .ok()?;
            // DataFusion's own lists may tell -0.0 from 0.0, and a key does not.
            if not { (!key_type.is_floating()).then(|| set.other_values()) } else { Some(set) }
        })
    }

    fn prefix(&self, expr: &Expr, prefix: &str) -> Boxes {
        let encode = |text: String| encode_value(&ScalarValue::LargeUtf8(Some(text))).ok();
        self.on(expr, |key_type| {
            if prefix.is_empty() || compact_type(key_type) != DataType::LargeUtf8 {
                return None;
            }
            let raised = prefix
                .char_indices()
                .rev()
                .find_map(|(at, c)| Some(format!("{}{}", &prefix[..at], (c..=char::MAX).nth(1)?)));
            let end =
                raised.map_or(Some(End::of_values()), |text| encode(text).map(End::Before))?;
            Some(KeyRanges::new(vec![Span::new(encode(prefix.to_owned())?, end)], 1))
        })
    }
}

/// An index of release 0.1 may hold a NaN that it computed with the sign set, where it sorts below
/// every number.
fn with_negative_nan(set: KeyRanges, key_type: &DataType) -> Option<KeyRanges> {
    let encoded =
        |number: f64| encode_value(&ScalarValue::from(number).cast_to(key_type).ok()?).ok();
    let nan = KeyRanges::new(vec![Span::point(encoded(f64::NAN)?)], 1);
    if set.intersect(&nan).spans().is_empty() {
        return Some(set);
    }
    Some(KeyRanges::new([set.spans(), &[Span::point(encoded(-f64::NAN)?)]].concat(), 1))
}

/// The key that compares as `value` does.
pub fn exact(value: &ScalarValue, key_type: &DataType) -> Option<ScalarValue> {
    let from = compact_type(&value.data_type());
    let to = compact_type(key_type);
    let comparable = from == to || cast_keeps_order(&to, &from) || cast_keeps_order(&from, &to);
    comparable.then(|| cast_exactly(value, &to)).flatten()
}

/// Encoded keys below and above a value that no key equals.
fn neighbours(value: &ScalarValue, key_type: &DataType) -> Option<(Vec<u8>, Vec<u8>)> {
    let wider = cast_keeps_order(key_type, &value.data_type());
    let near = value.cast_to(key_type).ok().filter(|_| wider)?;
    let step = |by: i32| {
        let moved = match &near {
            ScalarValue::Decimal128(Some(units), precision, scale) => {
                ScalarValue::Decimal128(Some(units + i128::from(by)), *precision, *scale)
            }
            _ if key_type.is_integer() => {
                let ScalarValue::Int64(Some(number)) = near.cast_to(&DataType::Int64).ok()? else {
                    return None;
                };
                ScalarValue::Int64(Some(number.checked_add(by.into())?)).cast_to(key_type).ok()?
            }
            _ => return None,
        };
        encode_value(&moved).ok()
    };
    step(-1).zip(step(1))
}
