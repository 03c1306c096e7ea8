//! The error for a want of memory, with a hint that fits whatever wanted it.

use super::{Error, ErrorKind};

/// Words by which a message names a cause, and what helps besides a higher limit. The names of
/// operators are DataFusion's.
const REMEDIES: [(&[&str], &str); 11] = [
    (&["HashJoinInput"], "join on more columns: very many rows of both sides share a key"),
    (&["NestedLoopJoin", "CrossJoin", "without an equality"], "give the join an equality"),
    (
        &["AggregateStream", "an aggregate's"],
        "collect fewer values in each group, or use an approx_ aggregate",
    ),
    (&["WindowAggExec", "a window's"], "use smaller partitions or frames in the window"),
    (&["RecursiveQuery"], "make the recursion end sooner"),
    (&["a shared subquery"], "put the subquery's rows in a table first"),
    (&["a statement of this", "a message"], "send the values with COPY, or in several statements"),
    (&["a row group", "decompressing"], "write the file with smaller row groups and pages"),
    (&["a record"], "check the file for a quote or bracket that is never closed"),
    (&["a function's", "one row", "long value"], "make the values shorter"),
    (&["the statement", "one more"], "close cursors and prepared statements, or run less at once"),
];

impl Error {
    /// `cause` starts with what wanted the memory.
    pub(crate) fn out_of_memory(cause: impl AsRef<str>) -> Self {
        let cause = cause.as_ref();
        let known = REMEDIES.iter().find(|(words, _)| words.iter().any(|own| cause.contains(own)));
        let hint = match known {
            Some((_, remedy)) => format!("Raise --memory-limit, or {remedy}."),
            None => "Raise --memory-limit.".to_owned(),
        };
        ErrorKind::OutOfMemory.error(format!("out of memory: {cause}")).with_hint(hint)
    }
}
