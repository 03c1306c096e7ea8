//! Reads the records whose lines start within a range of a JSON file's bytes.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use futures::Stream;

use super::JsonSample;
use super::column::{JsonColumn, unknown_key};
use super::records::{Keys, Members, Records};
use crate::error::Result;
use crate::source::text::input::{Input, TextFile};
use crate::source::text::source::Task;
use crate::source::types;

pub(in crate::source::text) fn read(
    text: Arc<TextFile>,
    sample: Arc<JsonSample>,
    task: Arc<Task>,
    range: Range<u64>,
) -> impl Stream<Item = Result<RecordBatch>> + Send {
    async_stream::try_stream! {
        let mut reader = Reader::open(&text, &sample, task, range).await?;
        while let Some(batch) = reader.next_batch().await? {
            yield batch;
        }
    }
}

struct Reader {
    input: Input,
    records: Records,
    task: Arc<Task>,
    keys: Keys,
    /// For each key, the column that takes its value, if it is decoded.
    targets: Vec<Option<usize>>,
    columns: Vec<JsonColumn>,
}

impl Reader {
    async fn open(
        text: &Arc<TextFile>,
        sample: &JsonSample,
        task: Arc<Task>,
        range: Range<u64>,
    ) -> Result<Self> {
        let mut input = text.open(range.start.saturating_sub(1));
        if range.start == 0 {
            input.seek(sample.start).await?;
        } else {
            input.pass_line().await?;
        }
        let first_line = if range.start == 0 { 0 } else { input.offset() };
        let records =
            Records::new(sample.is_array, task.options.ignore_errors, first_line, range.end);

        let decoded: HashMap<_, _> = task
            .decoded
            .iter()
            .enumerate()
            .map(|(at, &c)| (types::fold(task.table.field(c).name()), at))
            .collect();
        // The table's columns follow the file's own, for keys that turn up only after the sample.
        let own = sample.keys.iter().zip(sample.columns.iter().map(|column| column.name()));
        let mut keys = Keys::default();
        let mut targets = Vec::new();
        for (at, (key, name)) in own
            .chain(task.table.fields().iter().map(|field| (field.name(), field.name())))
            .enumerate()
        {
            if at < sample.keys.len() || keys.find(key, 0).is_none() {
                keys.add(key);
                targets.push(decoded.get(&types::fold(name)).copied());
            }
        }
        let column = |&column: &usize| {
            let field = task.table.field(column);
            JsonColumn::new(
                &field.name().as_str().into(),
                field.data_type(),
                sample.notation,
                task.is_declared(column) || task.options.load.is_some(),
            )
            .keeping_quotes(task.documents.contains(field.name()))
        };
        let columns = task.decoded.iter().map(column).collect();
        Ok(Self { input, records, task, keys, targets, columns })
    }

    async fn next_batch(&mut self) -> Result<Option<RecordBatch>> {
        let Self { input, records, task, keys, targets, columns } = self;
        let start = input.offset();
        let mut rows = 0;
        let mut good = Vec::new();
        let mut take = |members: Members| {
            let mut values = vec![None; columns.len()];
            let mut fault = None;
            let mut likely = 0;
            for (key, value) in &members.0 {
                match keys.find(key, likely) {
                    Some(place) => {
                        targets[place].into_iter().for_each(|target| values[target] = Some(*value));
                        likely = place + 1;
                    }
                    None if task.declared || task.options.ignore_errors => {}
                    None => fault = Some(unknown_key(key)),
                }
            }
            columns
                .iter_mut()
                .zip(values)
                .for_each(|(column, value)| column.push(value, &task.rules, &mut fault));
            good.push(fault.is_none());
            fault.filter(|_| !task.options.ignore_errors)
        };
        while !task.is_full(rows, input.offset() - start) && records.next(input, &mut take).await? {
            rows += 1;
        }
        if good.is_empty() {
            return Ok(None);
        }
        let columns = columns.iter_mut().map(JsonColumn::finish).collect::<Result<_, _>>();
        task.batch(
            columns.map_err(|error| input.text.refusal(&error.to_string()))?,
            good,
            input.offset() - start,
        )
        .map(Some)
    }
}
