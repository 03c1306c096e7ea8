//! Runs a function of texts and of lists of texts over a batch, a row at a time.

use std::borrow::Cow;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanBuilder, ListArray, ListBuilder, StringViewArray,
    StringViewBuilder,
};

use crate::error::Result;
use crate::functions::kernel::Call;
use crate::functions::rows::STEPS_A_ROW;
use crate::interrupt::Steps;

/// The arguments in one row, none of which is NULL. Numbers and booleans are among the texts.
pub struct Row<'a> {
    pub texts: Vec<&'a str>,
    pub lists: Vec<Vec<Option<&'a str>>>,
}

/// A result that is text or NULL.
pub type Text<'a> = Result<Option<Cow<'a, str>>>;

pub fn to_texts(call: &Call, compute: for<'a> fn(&Row<'a>) -> Text<'a>) -> Result<ArrayRef> {
    let mut results = StringViewBuilder::with_capacity(call.rows);
    for_each_row(call, &mut |row| {
        results.append_option(row.map_or(Ok(None), compute)?);
        Ok(())
    })?;
    Ok(Arc::new(results.finish()))
}

pub fn to_truths(call: &Call, compute: fn(&Row) -> Result<bool>) -> Result<ArrayRef> {
    let mut results = BooleanBuilder::with_capacity(call.rows);
    for_each_row(call, &mut |row| {
        results.append_option(row.map(compute).transpose()?);
        Ok(())
    })?;
    Ok(Arc::new(results.finish()))
}

pub fn to_lists(
    call: &Call,
    compute: for<'a> fn(&Row<'a>) -> Result<Vec<Cow<'a, str>>>,
) -> Result<ArrayRef> {
    let mut results = ListBuilder::new(StringViewBuilder::new());
    for_each_row(call, &mut |row| {
        results.append_option(row.map(compute).transpose()?.map(|own| own.into_iter().map(Some)));
        Ok(())
    })?;
    Ok(Arc::new(results.finish()))
}

/// `visit` is given `None` for a row in which an argument is NULL.
fn for_each_row(call: &Call, visit: &mut dyn FnMut(Option<&Row>) -> Result<()>) -> Result<()> {
    let mut texts: Vec<StringViewArray> = Vec::new();
    let mut lists: Vec<ListArray> = Vec::new();
    for (position, value) in call.values.iter().enumerate() {
        match value.data_type().is_nested() {
            true => lists.push(call.array(position)?.as_list().clone()),
            false => texts.push(call.texts(position)?),
        }
    }

    let mut row = Row { texts: vec![""; texts.len()], lists: vec![Vec::new(); lists.len()] };
    let mut steps = Steps::default();
    for n in 0..call.rows {
        steps.take(STEPS_A_ROW)?;
        if texts.iter().any(|own| own.is_null(n)) || lists.iter().any(|own| own.is_null(n)) {
            visit(None)?;
            continue;
        }
        for (text, column) in row.texts.iter_mut().zip(&texts) {
            *text = column.value(n);
        }
        for (list, column) in row.lists.iter_mut().zip(&lists) {
            let items = column.values().as_string_view();
            let span = column.offsets()[n] as usize..column.offsets()[n + 1] as usize;
            list.clear();
            list.extend(span.map(|item| items.is_valid(item).then(|| items.value(item))));
        }
        visit(Some(&row))?;
    }
    Ok(())
}
