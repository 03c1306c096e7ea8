//! Random histories of file changes and index operations, with random queries checked against a
//! model.
//!
//! `HISTORIES=500` runs more of them, and `HISTORY_SEED=n` starts at another seed.

use std::collections::{BTreeMap, BTreeSet};

use datafusion::arrow::{csv, json};
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};

use super::model::{J_VALUES, KeyType, Predicate, Row, key_types};
use crate::harness::{Sql, TestLake, run};

const TABLES: [&str; 2] = ["a", "b"];

struct World {
    lake: TestLake,
    sql: Sql,
    random: StdRng,
    key: KeyType,
    format: &'static str,
    partitioned: bool,
    files: [BTreeMap<String, Vec<Row>>; 2],
    indexes: Vec<String>,
    next_id: i64,
    /// The operators that plans were seen to use.
    seen: BTreeSet<&'static str>,
}

impl World {
    fn write(&mut self, table: usize, path: String) {
        // Only the first table gets files of several granules, which keeps joins small.
        let count = *if table == 0 { &[1, 20, 60, 60, 4500] } else { &[1, 8, 8, 15, 15] }
            .choose(&mut self.random)
            .unwrap();
        let lowest = self.random.random_range(0..self.key.values.len());
        let rows: Vec<_> = (self.next_id..self.next_id + count)
            .map(|id| Row {
                id,
                k: self
                    .random
                    .random_bool(0.9)
                    .then(|| self.random.random_range(lowest..self.key.values.len())),
                j: self.random.random_bool(0.9).then(|| self.random.random_range(0..J_VALUES)),
            })
            .collect();
        self.next_id += count;
        let (batch, mut bytes) = (self.key.batch(&rows), Vec::new());
        match self.format {
            "csv" => csv::Writer::new(&mut bytes).write(&batch).unwrap(),
            "json" => json::LineDelimitedWriter::new(&mut bytes).write(&batch).unwrap(),
            _ => self.lake.write_parquet(&path, &batch),
        }
        if !bytes.is_empty() {
            self.lake.write(&path, bytes);
        }
        self.files[table].insert(path, rows);
    }

    fn append(&mut self, table: usize) {
        let folder = if self.partitioned {
            format!("p={}/", self.random.random_range(0..3))
        } else {
            String::new()
        };
        self.write(table, format!("{}/{folder}f{}.{}", TABLES[table], self.next_id, self.format));
    }

    async fn change(&mut self) {
        let table = self.random.random_range(0..2);
        let paths: Vec<_> = self.files[table].keys().cloned().collect();
        let path = paths.choose(&mut self.random).unwrap().clone();
        let index = self.indexes.choose(&mut self.random).unwrap();
        let statement = match self.random.random_range(0..14) {
            0..=2 => return self.append(table),
            3 => return self.write(table, path),
            4 if paths.len() > 1 => {
                self.files[table].remove(&path);
                return self.lake.remove(&path);
            }
            4..=6 => self
                .indexes
                .iter()
                .map(|index| format!("REFRESH INDEX {index} INCREMENTAL;"))
                .collect(),
            7 => format!("REFRESH INDEX {index} QUICK"),
            8 => format!("REFRESH INDEX {index} FULL"),
            9 => format!("OPTIMIZE INDEX {index} FULL; VACUUM INDEX {index}"),
            10 => format!(
                "SET hyperspace.index.optimize.fileSizeThreshold = '4kB'; OPTIMIZE INDEX {index}"
            ),
            11 => format!("DROP INDEX {index}; RESTORE INDEX {index}"),
            12 => format!(
                "SET hyperspace.index.hybridscan.enabled = {}",
                self.random.random_bool(0.7)
            ),
            _ => {
                self.lake.reopen().await;
                self.sql = self.lake.session();
                return;
            }
        };
        self.sql.run(&statement).await;
    }

    fn rows(&self, table: usize) -> Vec<Row> {
        self.files[table].values().flatten().cloned().collect()
    }

    /// A query and its rows. Those of a query with ORDER BY are in order.
    fn query(&mut self) -> (String, Vec<String>) {
        let [p, q] = TABLES.map(|table| Predicate::random(&mut self.random, &self.key, table, 2));
        let (a, b) = (self.rows(0), self.rows(1));
        let kept = || a.iter().filter(|row| p.keeps(row));
        let (on, matches): (_, fn(&Row, &Row) -> bool) = match self.random.random_range(0..3) {
            0 => ("a.k = b.k AND a.j = b.j", |a, b| {
                a.k.is_some() && a.j.is_some() && (a.k, a.j) == (b.k, b.j)
            }),
            1 => ("a.k = b.k AND a.j < b.j", |a, b| {
                a.k.is_some() && a.k == b.k && a.j.is_some() && a.j < b.j
            }),
            _ => ("a.k = b.k", |a, b| a.k.is_some() && a.k == b.k),
        };
        let total = |ids: Vec<i64>| vec![format!("{}|{}", ids.len(), ids.iter().sum::<i64>())];
        match self.random.random_range(0..12) {
            0..=2 => (
                format!("SELECT id FROM a WHERE {}", p.sql),
                kept().map(|row| row.id.to_string()).collect(),
            ),
            3 | 4 => (
                format!("SELECT extra FROM a WHERE {}", p.sql),
                kept().map(|row| (-row.id).to_string()).collect(),
            ),
            5 => {
                let mut groups: BTreeMap<_, Vec<i64>> = BTreeMap::new();
                a.iter().for_each(|row| groups.entry(row.k).or_default().push(row.id));
                (
                    "SELECT count(*), sum(id) FROM a GROUP BY k".into(),
                    groups.into_values().flat_map(total).collect(),
                )
            }
            // DataFusion sorts -0.0 below 0.0, which the model does not know.
            6 if !self.key.arrow.is_floating() => {
                let mut rows: Vec<_> = kept()
                    .map(|row| (row.k.unwrap_or(usize::MAX), row.j.unwrap_or(usize::MAX), row.id))
                    .collect();
                rows.sort_unstable();
                let way = if self.random.random() { "ASC" } else { "DESC" };
                if way == "DESC" {
                    rows.reverse();
                }
                let sql = format!(
                    "SELECT id FROM a WHERE {} ORDER BY k {way}, j {way}, id {way} LIMIT 30",
                    p.sql
                );
                (sql, rows.iter().take(30).map(|row| row.2.to_string()).collect())
            }
            6 | 7 => {
                let (not, wanted) = if self.random.random() { ("NOT", false) } else { ("", true) };
                let ids = kept()
                    .filter(|a| b.iter().any(|b| matches(a, b)) == wanted)
                    .map(|row| row.id)
                    .chain([0])
                    .collect();
                let rows = format!(
                    "SELECT id FROM a WHERE {} AND {not} EXISTS (SELECT 1 FROM b WHERE {on})",
                    p.sql
                );
                (format!("SELECT count(*) + 1, coalesce(sum(id), 0) FROM ({rows}) r"), total(ids))
            }
            choice => {
                let (join, keeps_a, keeps_b) = [
                    ("INNER", false, false),
                    ("LEFT", true, false),
                    ("RIGHT", false, true),
                    ("FULL", true, true),
                ][choice - 8];
                let b: Vec<_> = b.iter().filter(|row| q.keeps(row)).collect();
                let mut ids: Vec<_> = a
                    .iter()
                    .flat_map(|a| b.iter().filter(|b| matches(a, b)).map(|b| a.id * 7 + b.id))
                    .collect();
                ids.extend(
                    a.iter()
                        .filter(|a| keeps_a && !b.iter().any(|b| matches(a, b)))
                        .map(|a| a.id * 7),
                );
                ids.extend(
                    b.iter().filter(|b| keeps_b && !a.iter().any(|a| matches(a, b))).map(|b| b.id),
                );
                let sum = "coalesce(sum(coalesce(a.id, 0) * 7 + coalesce(b.id, 0)), 0)";
                (
                    format!(
                        "SELECT count(*), {sum} FROM a {join} JOIN (SELECT * FROM b WHERE {}) b ON {on}",
                        q.sql
                    ),
                    total(ids),
                )
            }
        }
    }

    async fn check_a_query(&mut self, seed: u64) {
        let (query, mut expected) = self.query();
        let plan = self.sql.text(&format!("EXPLAIN {query}")).await;
        let mut rows = self.sql.rows(&query).await;
        if !query.contains("ORDER BY") {
            rows.sort();
            expected.sort();
        }
        assert!(rows == expected, "seed {seed}: {query}\ngave {rows:?}\nnot {expected:?}\n{plan}");
        self.seen.extend(SIGNS.iter().filter(|sign| plan.contains(**sign)));
    }
}

const SIGNS: [&str; 9] = [
    "index=a_sorted",
    "index=a_zorder",
    "MergeJoinExec",
    "BucketUnionExec",
    "RowFetchExec",
    "DataSkippingExec",
    "without deleted files",
    "probed by join keys",
    "backward",
];

async fn history(seed: u64) -> BTreeSet<&'static str> {
    let mut random = StdRng::seed_from_u64(seed);
    let mut types = key_types();
    let (rank, round) = (seed as usize % types.len(), seed as usize / types.len());
    let format = if rank < 3 { ["parquet", "csv", "json"][(rank + round) % 3] } else { "parquet" };
    let (threads, partitioned) = (random.random_range(1..=5), random.random());
    let lake = TestLake::with(|options| options.threads = Some(threads)).await;
    let (sql, key, (files, indexes, seen)) =
        (lake.session(), types.remove(rank), Default::default());
    let mut world =
        World { lake, sql, random, key, format, partitioned, files, indexes, next_id: 1, seen };
    for (table, name) in TABLES.iter().enumerate() {
        (0..3).for_each(|_| world.append(table));
        let columns = format!("id bigint, k {}, j integer, extra bigint", world.key.sql);
        world
            .sql
            .run(&format!(
                "CREATE EXTERNAL TABLE {name} ({columns}) STORED AS {format} LOCATION '{name}/'"
            ))
            .await;
    }
    let definitions = [
        ("a_sorted", "a (k, j) INCLUDE (id)"),
        ("a_zorder", "a USING zorder (j, k) INCLUDE (id)"),
        ("a_sketches", "a USING skipping (minmax(k), bloom(k), valuelist(j), valuelist(k))"),
        ("b_sorted", ["b (k, j) INCLUDE (id)", "b (k) INCLUDE (id, j)"][seed as usize % 2]),
    ];
    for (name, definition) in definitions {
        if world.indexes.is_empty() && name == "b_sorted" || world.random.random_bool(0.8) {
            let buckets = world.random.random_range(1..6);
            world
                .sql
                .run(&format!("CREATE INDEX {name} ON {definition} WITH (buckets = {buckets})"))
                .await;
            world.indexes.push(name.to_owned());
        }
    }
    for _ in 0..8 {
        world.change().await;
        for _ in 0..4 {
            world.check_a_query(seed).await;
        }
    }
    world.seen
}

#[test]
fn answers_match_a_model_whatever_happens_to_the_files() {
    run(async {
        let number = |name: &str, default: u64| {
            std::env::var(name).map_or(default, |text| text.parse().unwrap())
        };
        let (first, count, mut seen) =
            (number("HISTORY_SEED", 0), number("HISTORIES", 24), BTreeSet::new());
        for seed in first..first + count {
            seen.append(&mut history(seed).await);
        }
        assert!(count < 24 || seen == BTreeSet::from(SIGNS), "only these were used: {seen:?}");
    });
}
