//! Indexes: that they are used, that they never change an answer, and that nothing is lost.

mod advisor;
mod damage;
mod docs;
mod explain;
mod faults;
mod fixture;
mod history;
mod large;
mod log;
mod model;
mod operations;
mod probes;
mod processes;
mod reads;

use std::path::{Path, PathBuf};

use crate::harness::{Sql, TestLake};

/// Adds a file to the folder `t/`, with ids in a range and `k = id * 7919 % 1000`.
async fn add_file(sql: &mut Sql, name: &str, ids: std::ops::Range<i64>) {
    let rows = format!(
        "SELECT value AS id, value * 7919 % 1000 AS k FROM range({}, {})",
        ids.start, ids.end
    );
    sql.run(&format!("COPY ({rows}) TO 't/{name}.parquet'")).await;
}

/// A lake with two such files, a table `t` on them, and an index `i` on `k`.
async fn indexed_lake(rows: i64, with: &str) -> (TestLake, Sql) {
    let lake = TestLake::new().await;
    let mut sql = lake.session();
    add_file(&mut sql, "a", 0..rows / 2).await;
    add_file(&mut sql, "b", rows / 2..rows).await;
    sql.run("CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION 't/'").await;
    sql.run(&format!("CREATE INDEX i ON t (k) INCLUDE (id) {with}")).await;
    (lake, sql)
}

/// Every file below a folder, sorted.
pub fn files_below(folder: &Path) -> Vec<PathBuf> {
    let entries =
        std::fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path());
    let mut files: Vec<_> = entries
        .flat_map(|path| if path.is_dir() { files_below(&path) } else { vec![path] })
        .collect();
    files.sort();
    files
}

fn buckets_of(lake: &TestLake, index: &str) -> Vec<PathBuf> {
    files_below(&lake.path(&format!(".hyperspace/indexes/{index}/data")))
}

pub fn copy_folder(from: &Path, to: &Path) {
    for file in files_below(from) {
        let target = to.join(file.strip_prefix(from).unwrap());
        std::fs::create_dir_all(target.parent().unwrap()).unwrap();
        std::fs::copy(file, target).unwrap();
    }
}

/// Polls until a query gives a text. The limit only keeps a broken test from hanging.
async fn wait_for(sql: &mut Sql, query: &str, wanted: &str) {
    for _ in 0..12_000 {
        if sql.text(query).await == wanted {
            return;
        }
        tokio::time::sleep(std::time::Duration::from_millis(10)).await;
    }
    panic!("{query} never gave {wanted}");
}
