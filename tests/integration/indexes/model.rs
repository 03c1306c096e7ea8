//! A table in memory, and random predicates on it. A key is a rank in a list of ascending values,
//! so the model compares plain numbers whatever the key's type.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, Int32Array, Int64Array, RecordBatch, StringArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, TimeUnit};
use rand::Rng;
use rand::rngs::StdRng;

pub struct KeyType {
    pub sql: &'static str,
    pub arrow: DataType,
    /// Ascending. Spellings of one value are joined by `|`.
    pub values: Vec<String>,
}

pub fn key_types() -> Vec<KeyType> {
    let of = |sql, arrow, values: &str| KeyType {
        sql,
        arrow,
        values: values.split(' ').map(str::to_owned).collect(),
    };
    let long = "x".repeat(300);
    vec![
        of("integer", DataType::Int32, "-2147483648 -257 -1 0 1 255 256 65535 2147483647"),
        of("text", DataType::Utf8, &format!("A a a_ aa ab b {long}a {long}b é \u{10FFFF}")),
        of(
            "date",
            DataType::Date32,
            "1600-01-01 1969-12-31 1970-01-01 2024-02-29 2024-03-01 9999-12-31",
        ),
        of("double precision", DataType::Float64, "-Infinity -1.5 0|-0 1e-300 2.5 Infinity NaN"),
        of(
            "bigint",
            DataType::Int64,
            "-9223372036854775807 -1 0 4294967296 4294967297 9223372036854775807",
        ),
        of(
            "numeric(20,2)",
            DataType::Decimal128(20, 2),
            "-999999999999999999.99 -0.01 0.00 0.01 2.50 100.00",
        ),
        of(
            "timestamp",
            DataType::Timestamp(TimeUnit::Microsecond, None),
            "1900-01-01T00:00:00 2024-01-01T00:00:00 2024-01-01T00:00:00.000001 9999-01-01T00:00:00",
        ),
        of("boolean", DataType::Boolean, "false true"),
        of("real", DataType::Float32, "-2 0|-0 0.5 NaN"),
        of("smallint", DataType::Int16, "-32768 -1 0 7 32767"),
        of("bytea", DataType::Binary, "a aa b zz"),
        of("time", DataType::Time64(TimeUnit::Microsecond), "00:00:00 12:00:00 23:59:59.999999"),
    ]
}

#[derive(Clone)]
pub struct Row {
    pub id: i64,
    pub k: Option<usize>,
    pub j: Option<usize>,
}

pub const J_VALUES: usize = 40;

impl KeyType {
    fn spell(&self, rank: usize, choice: i64) -> &str {
        let spellings: Vec<_> = self.values[rank].split('|').collect();
        spellings[choice as usize % spellings.len()]
    }

    /// Columns `id`, `k`, `j`, and `extra`, which is `-id` and in no index.
    pub fn batch(&self, rows: &[Row]) -> RecordBatch {
        let keys: StringArray =
            rows.iter().map(|row| row.k.map(|rank| self.spell(rank, row.id))).collect();
        let columns: [(_, ArrayRef, _); 4] = [
            ("id", Arc::new(Int64Array::from_iter_values(rows.iter().map(|row| row.id))), true),
            ("k", cast(&keys, &self.arrow).unwrap(), true),
            (
                "j",
                Arc::new(rows.iter().map(|row| row.j.map(|j| j as i32)).collect::<Int32Array>()),
                true,
            ),
            ("extra", Arc::new(Int64Array::from_iter_values(rows.iter().map(|row| -row.id))), true),
        ];
        RecordBatch::try_from_iter_with_nullable(columns).unwrap()
    }
}

pub struct Predicate {
    pub sql: String,
    /// `None` is SQL's unknown.
    pub test: Test,
}

type Test = Box<dyn Fn(&Row) -> Option<bool> + Send + Sync>;

impl Predicate {
    pub fn random(random: &mut StdRng, key: &KeyType, table: &str, depth: usize) -> Self {
        match if depth == 0 { 9 } else { random.random_range(0..9) } {
            0 => {
                let inner = Self::random(random, key, table, depth - 1);
                Self {
                    sql: format!("NOT ({})", inner.sql),
                    test: Box::new(move |row| (inner.test)(row).map(|holds| !holds)),
                }
            }
            choice @ 1..=4 => {
                let [a, b] = [(); 2].map(|()| Self::random(random, key, table, depth - 1));
                let (word, decisive) = if choice < 4 { ("AND", false) } else { ("OR", true) };
                let sql = format!("({} {word} {})", a.sql, b.sql);
                let test = move |row: &Row| {
                    let both = [(a.test)(row), (b.test)(row)];
                    if both.contains(&Some(decisive)) {
                        Some(decisive)
                    } else {
                        both[0].and(both[1])
                    }
                };
                Self { sql, test: Box::new(test) }
            }
            _ => Self::leaf(random, key, table),
        }
    }

    fn leaf(random: &mut StdRng, key: &KeyType, table: &str) -> Self {
        let on_k = random.random_bool(0.7);
        let (column, count) = if on_k {
            (format!("{table}.k"), key.values.len())
        } else {
            (format!("{table}.j"), J_VALUES)
        };
        let [a, b] = [(); 2].map(|()| random.random_range(0..count));
        let spelling = random.random_range(0..2);
        let literal = |rank: usize| {
            if on_k {
                format!("CAST('{}' AS {})", key.spell(rank, spelling), key.sql)
            } else {
                rank.to_string()
            }
        };
        let (x, y) = (literal(a), literal(b));
        let value = move |row: &Row| if on_k { row.k } else { row.j };
        let of = |sql: String, test: fn(usize, usize, usize) -> bool| Self {
            sql: format!("{column} {sql}"),
            test: Box::new(move |row| value(row).map(|value| test(value, a, b))),
        };
        match random.random_range(0..13) {
            0..=2 => of(format!("= {x}"), |v, a, _| v == a),
            3 => of(format!("<> {x}"), |v, a, _| v != a),
            4 => of(format!("< {x}"), |v, a, _| v < a),
            5 => of(format!("<= {x}"), |v, a, _| v <= a),
            6 => of(format!("> {x}"), |v, a, _| v > a),
            7 => of(format!(">= {x}"), |v, a, _| v >= a),
            8 => of(format!("BETWEEN {x} AND {y}"), |v, a, b| a <= v && v <= b),
            9 => of(format!("IN ({x}, {y}, {x}, {y}, {x})"), |v, a, b| v == a || v == b),
            10 => of(format!("NOT IN ({x}, {y}, {y}, {y})"), |v, a, b| v != a && v != b),
            11 if !on_k => of(format!("> {a}.5"), |v, a, _| v > a),
            _ => Self {
                sql: format!("{column} IS NULL"),
                test: Box::new(move |row| Some(value(row).is_none())),
            },
        }
    }

    pub fn keeps(&self, row: &Row) -> bool {
        (self.test)(row) == Some(true)
    }
}
