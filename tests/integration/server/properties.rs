//! Seeded random input to the statement parser, the value decoders and the connection loop: errors,
//! never a crash.
//!
//! A panic reaches the client as `XX000`. `PROPTEST_CASES` and `PROPTEST_RNG_SEED` ask for more
//! cases, or other ones.

use std::cell::RefCell;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed, TestRunner};

use super::client::*;

fn check<S: Strategy>(cases: u32, strategy: S, test: impl Fn(S::Value)) {
    let mut config = Config { failure_persistence: None, ..Config::default() };
    if std::env::var_os("PROPTEST_CASES").is_none() {
        config.cases = cases;
    }
    if config.rng_seed == RngSeed::Random {
        config.rng_seed = RngSeed::Fixed(1);
    }
    let outcome = TestRunner::new(config).run(&strategy, |value| {
        test(value);
        Ok(())
    });
    outcome.unwrap();
}

/// Checks that the connection answered to the end, and with no internal error.
fn assert_survived(transcript: &str, end: &str) {
    assert!(transcript.ends_with(end) && !transcript.contains("E(XX000)"), "{transcript}");
}

const STATEMENTS: [&str; 16] = [
    "SELECT id , count ( * ) FROM t WHERE id IN ( 1 , 2 ) GROUP BY 1 ORDER BY 2 DESC LIMIT 3",
    "SELECT '1' :: int , ARRAY [ 1.5 ] , INTERVAL '1 day' FROM t a JOIN t b USING ( id )",
    "SELECT * FROM read_csv ( 'a.csv' , delim => ';' )",
    "CREATE HYPERSPACE INDEX IF NOT EXISTS i ON t USING covering ( id ) INCLUDE ( * ) WITH ( buckets = 2 )",
    "CREATE INDEX j ON 'a/' USING skipping ( minmax ( id ) , bloom ( id ) )",
    "CREATE EXTERNAL TABLE e ( id int ) STORED AS CSV LOCATION 'e/' OPTIONS ( 'delim' ';' )",
    "REFRESH INDEX i INCREMENTAL",
    "ALTER INDEX i SET ( refresh_every = '1 hour' )",
    "RECOMMEND INDEXES FOR SELECT 1 WITH ( budget = '10GB' )",
    "EXPLAIN HYPERSPACE VERBOSE SELECT * FROM t",
    "COPY ( SELECT 1 ) TO STDOUT WITH ( FORMAT csv , DELIMITER ';' , HEADER true )",
    "SET hyperspace.index.numBuckets = 3",
    "SET TIME ZONE 'UTC'",
    "DECLARE c BINARY CURSOR WITH HOLD FOR SELECT 1",
    "FETCH FORWARD 2 FROM c",
    "PREPARE p ( int ) AS SELECT $1",
];

/// Valid statements with words dropped, repeated or swapped for others, and text of no shape at
/// all.
fn statement() -> impl Strategy<Value = String> {
    let odd = [
        "",
        "'",
        "\"",
        "$$",
        "/*",
        "''",
        "$0",
        "$99999999999",
        "-1",
        "1e999",
        "99999999999999999999",
        "é",
        ";",
    ];
    let words: Vec<&str> = STATEMENTS.iter().flat_map(|text| text.split(' ')).collect();
    let edits = vec(
        (any::<Index>(), prop_oneof![select(words), select(odd.to_vec())], any::<bool>()),
        0..4,
    );
    let mutated = (select(STATEMENTS.to_vec()), edits).prop_map(|(text, edits)| {
        let mut words: Vec<&str> = text.split(' ').collect();
        for (place, word, replaces) in edits {
            let place = place.index(words.len());
            words.splice(place..place + usize::from(replaces), [word]);
        }
        words.join(" ")
    });
    prop_oneof![4 => mutated, 1 => "[^\0]{0,40}", 1 => "[ -~]{0,40}"]
}

#[test]
fn any_text_gets_an_answer() {
    let server = TestServer::start();
    let client = RefCell::new(server.connect());
    client.borrow_mut().sql("CREATE TABLE t AS SELECT 1 AS id");
    check(1500, statement(), |text| assert_survived(&client.borrow_mut().sql(&text), "Z(I)"));
}

#[test]
fn any_parameter_gets_an_answer() {
    let server = TestServer::start();
    let client = RefCell::new(server.connect());
    let types = vec![
        16u32, 17, 20, 21, 23, 25, 700, 701, 1007, 1009, 1082, 1083, 1114, 1184, 1186, 1231, 1700,
        2950,
    ];
    let text = prop_oneof![
        "[-+]?[0-9]{0,45}(\\.[0-9]{0,45})?(e-?[0-9]{1,11})?",
        "[0-9]{1,10}-[0-9]{1,2}-[0-9]{1,2}[ T]?([0-9]{1,2}:[0-9]{1,2})?([-+][0-9:]{1,8}|Z|é)?( BC)?",
        "(-?[0-9]{1,12} (year|day)s? )?(-?[0-9]{1,11}:[0-9]{1,2})?",
        "[{\\\\x][0-9,\"\\\\{}N é.]{0,12}\\}?",
    ];
    let bytes = |lengths| {
        vec(
            prop_oneof![4 => Just(0), 1 => select(vec![1, 0x40, 0x7f, 0x80, 0xff]), 1 => any::<u8>()],
            lengths,
        )
    };
    let value = prop_oneof![
        text.prop_map(|text| (0, text.into_bytes())),
        select(vec![4, 8, 10, 16, 28]).prop_flat_map(bytes).prop_map(|bytes| (1, bytes)),
    ];
    check(1500, (select(types), value), |(oid, (format, bytes))| {
        let parse = message(b'P', &[&b"\0SELECT $1\0\0\x01"[..], &oid.to_be_bytes()].concat());
        let length = (bytes.len() as u32).to_be_bytes();
        let bind = message(
            b'B',
            &[&[0, 0, 0, 1, 0, format, 0, 1][..], &length, &bytes, &[0, 1, 0, 1 - format]].concat(),
        );
        assert_survived(
            &client.borrow_mut().exchange(&[parse, bind, execute("", 0), sync()]),
            "Z(I)",
        );
    });
}

#[test]
fn damaged_and_truncated_messages_end_only_their_connection() {
    let server = TestServer::start();
    let mut bystander = server.connect();
    bystander.sql("CREATE TABLE t (id int, name text)");
    let binary_row =
        b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0\0\x02\0\0\0\x04\0\0\0\x01\0\0\0\x01a\xff\xff";
    let conversation = [
        startup(3 << 16, "user\0tester\0"),
        parse("s", "SELECT $1 + 1"),
        describe("Ss"),
        bind("p", "s", &["1"]),
        execute("p", 1),
        message(b'C', b"Pp\0"),
        sync(),
        query("COPY t FROM STDIN CSV"),
        message(b'd', b"1,\"a\"\"\"\n"),
        message(b'f', b"no\0"),
        query("COPY t FROM STDIN BINARY"),
        message(b'd', binary_row),
        message(b'c', b""),
    ];
    let damage = vec((any::<Index>(), any::<Index>(), any::<Option<u8>>()), 0..4);
    check(400, (damage, any::<Option<Index>>()), |(damage, cut)| {
        let mut messages = conversation.clone();
        for (which, place, byte) in damage {
            let which = which.index(messages.len());
            let (damaged, place) = (&mut messages[which], place.index(conversation[which].len()));
            match byte {
                Some(byte) if place < damaged.len() => damaged[place] = byte,
                // A short body under a length that fits it.
                _ => *damaged = message(damaged[0], damaged.get(5..place).unwrap_or_default()),
            }
        }
        let mut bytes = messages.concat();
        bytes.truncate(cut.map_or(usize::MAX, |cut| cut.index(bytes.len())));
        let mut client = server.dial();
        client.send(&[bytes]);
        assert_survived(&client.finish(), "closed");
    });
    assert_eq!(bystander.sql("SELECT 1"), "T D(1) C(SELECT 1) Z(I)");
}
