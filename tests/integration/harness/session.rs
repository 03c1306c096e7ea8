//! A session in this process. Each call fails the test, naming its SQL, if the outcome is not the
//! kind asked for.

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::util::display::{ArrayFormatter, FormatOptions};
use hyperspace::{Error, Session};

pub struct Sql(pub Session);

impl Sql {
    pub async fn run(&mut self, sql: &str) -> Vec<RecordBatch> {
        self.0
            .run(sql)
            .await
            .unwrap_or_else(|error| panic!("{} {error}\nin {sql}", error.sqlstate()))
    }

    /// Each row as its values joined by `|`, in Arrow's spelling, with `NULL` for none.
    pub async fn rows(&mut self, sql: &str) -> Vec<String> {
        let (options, mut rows) = (FormatOptions::new().with_null("NULL"), Vec::new());
        for batch in self.run(sql).await {
            let columns: Vec<_> = batch
                .columns()
                .iter()
                .map(|column| ArrayFormatter::try_new(column, &options).unwrap())
                .collect();
            let row = |row| {
                columns
                    .iter()
                    .map(|column| column.value(row).to_string())
                    .collect::<Vec<_>>()
                    .join("|")
            };
            rows.extend((0..batch.num_rows()).map(row));
        }
        rows
    }

    /// The rows as lines of one text: a single value, or a plan.
    pub async fn text(&mut self, sql: &str) -> String {
        self.rows(sql).await.join("\n")
    }

    pub async fn error(&mut self, sql: &str) -> Error {
        self.0.run(sql).await.err().unwrap_or_else(|| panic!("no error from {sql}"))
    }

    pub async fn indexes_used(&mut self, query: &str) -> Vec<String> {
        super::indexes_used(&self.rows(&format!("EXPLAIN HYPERSPACE {query}")).await)
    }

    /// The sorted rows, which must be the same with indexes off and on. Leaves them on.
    pub async fn rows_both_ways(&mut self, query: &str) -> Vec<String> {
        let mut without = self.rows(&format!("SET hyperspace.enabled = off; {query}")).await;
        let mut with = self.rows(&format!("SET hyperspace.enabled = on; {query}")).await;
        without.sort();
        with.sort();
        assert_eq!(with, without, "an index changed the answer of {query}");
        with
    }
}
