//! Settles how each file of a source is read, from its own sample and, where that leaves a doubt,
//! from the others.

use std::sync::Arc;

use futures::{StreamExt, TryStreamExt};

use super::csv::{CsvLayout, Siblings};
use super::input::TextFile;
use super::json::JsonSample;
use super::sample::{Sampled, Samples};
use crate::error::Result;
use crate::source::file_snapshot::{Content, Member};
use crate::source::options::Options;
use crate::source::remarks::Remarks;
use crate::source::sources::CONCURRENT_FILES;
use crate::source::{SourceDefinition, SourceFile};
use crate::storage::PinnedFile;

#[derive(Debug)]
pub struct Layout {
    pub(super) text: Arc<TextFile>,
    pub(super) format: FormatLayout,
    splittable: bool,
}

#[derive(Debug)]
pub(super) enum FormatLayout {
    Csv(CsvLayout),
    Json(Arc<JsonSample>),
}

impl Layout {
    /// Whether several readers can each take a range of the file's bytes.
    pub fn is_splittable(&self) -> bool {
        self.splittable
    }
}

/// The notations that the files prove are added to `definition`.
pub async fn members(
    samples: &Samples,
    definition: &mut SourceDefinition,
    options: &Arc<Options>,
    files: Vec<(SourceFile, PinnedFile)>,
    remarks: &mut Remarks,
) -> Result<Vec<Member>> {
    let takes: Vec<_> =
        files.iter().map(|(_, file)| samples.get(file, definition, options)).collect();
    let taken: Vec<_> =
        futures::stream::iter(takes).buffered(CONCURRENT_FILES).try_collect().await?;
    let csv_samples = taken.iter().filter_map(|sample| match &sample.content {
        Sampled::Csv(csv) => Some(csv.as_ref()),
        Sampled::Json(_) => None,
    });
    let mut siblings = Siblings::new(csv_samples);

    let mut members: Vec<Member> = Vec::with_capacity(files.len());
    for ((mut identity, file), sample) in files.into_iter().zip(&taken) {
        let text = sample.text.through(file.clone());
        let (format, columns, variant, splittable) = match &sample.content {
            Sampled::Json(json) => (
                FormatLayout::Json(json.clone()),
                json.columns.clone(),
                json.describe(),
                json.one_a_line,
            ),
            Sampled::Csv(csv) => {
                match CsvLayout::settle(csv, &siblings, definition, options, &identity.path) {
                    Ok((layout, columns, variant)) => {
                        siblings.hear(&layout, &columns);
                        layout.remarks().for_each(|remark| remarks.note(remark, &identity.path));
                        (FormatLayout::Csv(layout), columns, variant, true)
                    }
                    Err((offset, fault)) => return Err(text.report(offset, fault).await),
                }
            }
        };
        if let Some(remark) = text.remark(options) {
            remarks.note(remark, &identity.path);
        }
        let streams = if sample.may_have_more_streams { ", all streams" } else { "" };
        identity.variant = Some(format!("{}, {variant}{streams}", text.encoding.name()));
        let columns = members
            .last()
            .map(|last| last.columns.clone())
            .filter(|last| *last == columns)
            .unwrap_or(columns);
        let splittable = splittable && text.is_plain() && !options.ignore_errors;
        let content = Content::Text(Arc::new(Layout { text, format, splittable }));
        members.push(Member { identity, file, columns, rows: sample.rows, content });
    }
    siblings.remember(definition);
    Ok(members)
}
