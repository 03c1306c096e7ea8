//! The order of replies in the simple and the extended protocol.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::client::*;
use crate::sources::hooked::hooked;

const THREE: &str = "SELECT * FROM generate_series(1, 3) ORDER BY 1";

#[test]
fn an_empty_statement_gets_its_own_reply() {
    let server = TestServer::start();
    let mut client = server.connect();
    for text in ["", " ; ;", "-- nothing", "/* nothing */"] {
        assert_eq!(client.sql(text), "I Z(I)");
        let messages = [parse("", text), bind("", "", &[]), describe("P"), execute("", 0), sync()];
        assert_eq!(client.exchange(&messages), "1 2 n I Z(I)");
    }
}

#[test]
fn an_error_skips_to_the_next_sync() {
    let server = TestServer::start();
    let mut client = server.connect();
    let pipeline = [
        run("SELECT 1"),
        run("SELECT * FROM nowhere"),
        run("SELECT 3"),
        sync(),
        run("SELECT 4"),
        sync(),
    ];
    assert_eq!(client.exchange(&pipeline), "1 2 D(1) C(SELECT 1) E(42P01) Z(I)");
    assert_eq!(client.read_until('Z'), "1 2 D(4) C(SELECT 1) Z(I)");
}

#[test]
fn flush_sends_what_is_waiting() {
    let server = TestServer::start();
    let mut client = server.connect();
    client.send(&[parse("s", "SELECT $1 + 1"), describe("Ss"), message(b'H', b"")]);
    assert_eq!(client.read_until('T'), "1 t T");
    client.send(&[bind("", "s", &[]), message(b'H', b"")]);
    assert_eq!(client.read_until('E'), "E(08P01)");
}

#[test]
fn a_portal_is_suspended_and_goes_on() {
    let server = TestServer::start();
    let mut client = server.connect();
    client.sql("BEGIN");
    let start = [
        parse("", THREE),
        bind("a", "", &[]),
        bind("b", "", &[]),
        execute("a", 2),
        execute("b", 3),
        sync(),
    ];
    assert_eq!(client.exchange(&start), "1 2 2 D(1) D(2) s D(1) D(2) D(3) s Z(T)");
    let rest = [execute("a", i32::MAX), execute("a", 1), execute("b", 3), sync()];
    assert_eq!(client.exchange(&rest), "D(3) C(SELECT 1) C(SELECT 0) C(SELECT 0) Z(T)");
    assert_eq!(client.exchange(&[bind("a", "", &[]), sync()]), "E(42P03) Z(E)");
}

#[test]
fn a_portal_ends_with_its_transaction() {
    let server = TestServer::start();
    let mut client = server.connect();
    let open = [parse("", THREE), bind("p", "", &[]), execute("p", 1), sync()];
    let more = [execute("p", 1), sync()];
    assert_eq!(client.exchange(&open), "1 2 D(1) s Z(I)");
    assert_eq!(client.exchange(&more), "E(34000) Z(I)");
    client.sql("BEGIN");
    client.exchange(&open);
    assert_eq!(client.sql("SELECT * FROM nowhere"), "E(42P01) Z(E)");
    assert_eq!(client.exchange(&more), "E(25P02) Z(E)");
    client.sql("ROLLBACK; BEGIN");
    assert_eq!(client.exchange(&more), "E(34000) Z(E)");
}

#[test]
fn a_declared_cursor_is_a_portal() {
    let server = TestServer::start();
    let mut client = server.connect();
    client.sql(&format!("BEGIN; DECLARE c CURSOR FOR {THREE}"));
    assert_eq!(client.exchange(&[describe("Pc"), execute("c", 1), sync()]), "T D(1) s Z(T)");
    assert_eq!(client.sql("FETCH 1 FROM c"), "T D(2) C(FETCH 1) Z(T)");
    assert_eq!(
        client.exchange(&[message(b'C', b"Pc\0"), describe("Pc"), sync()]),
        "3 E(34000) Z(E)"
    );
}

#[test]
fn named_statements() {
    let server = TestServer::start();
    let mut client = server.connect();
    let use_it = [bind("", "s", &["41"]), execute("", 0), sync()];
    assert_eq!(
        client.exchange(&[parse("s", "SELECT $1 + 1"), parse("s", "SELECT 2"), sync()]),
        "1 E(42P05) Z(I)"
    );
    assert_eq!(client.exchange(&use_it), "2 D(42) C(SELECT 1) Z(I)");
    assert_eq!(
        client.exchange(&[message(b'C', b"Ss\0"), message(b'C', b"Ss\0"), sync()]),
        "3 3 Z(I)"
    );
    assert_eq!(client.exchange(&use_it), "E(26000) Z(I)");
    assert_eq!(client.exchange(&[parse("", "SELECT 1; SELECT 2"), sync()]), "E(42601) Z(I)");
}

#[test]
fn a_write_runs_once_and_a_copy_commits_at_its_end() {
    let server = TestServer::start();
    let mut client = server.connect();
    client.sql("CREATE TABLE t (id int)");
    let copy =
        [run("COPY t FROM STDIN"), sync(), message(b'd', b"1\n"), message(b'c', b""), sync()];
    assert_eq!(client.exchange(&copy), "1 2 G C(COPY 1) Z(I)");
    let mut quitter = server.connect();
    quitter.send(&[query("COPY t FROM STDIN"), message(b'd', b"2\n")]);
    assert!(quitter.finish().starts_with('G'));
    assert_eq!(client.sql("SELECT sum(id) FROM t"), "T D(1) C(SELECT 1) Z(I)");
    let twice = [run("INSERT INTO t VALUES (1)"), execute("", 0), sync()];
    assert_eq!(client.exchange(&twice), "1 2 C(INSERT 0 1) E(55000) Z(I)");
}

#[test]
fn a_malformed_message_fails_alone_unless_the_framing_is_lost() {
    let server = TestServer::start();
    let mut client = server.connect();
    assert_eq!(client.exchange(&[message(b'Q', b"SELECT '\xff'\0")]), "E(22021) Z(I)");
    assert_eq!(
        client.exchange(&[parse("", "SELECT 1"), message(b'B', b"\0\0\0"), sync()]),
        "1 E(08P01) Z(I)"
    );
    assert_eq!(client.exchange(&[message(b'?', b"")]), "E(08P01) closed");
    assert_eq!(server.connect().exchange(&[b"Q\0\0\0\x03".to_vec()]), "E(08P01) closed");
    assert_eq!(server.connect().exchange(&[b"Q\x7f\xff\xff\xff".to_vec()]), "E(54000) closed");
}

#[test]
fn a_cancel_needs_the_secret() {
    let server = TestServer::start();
    let mut client = server.connect();
    client.sql("CREATE TABLE t (id int)");
    for (damage, expected) in [(1, "C(COPY 1) Z(I)"), (0, "E(57014) Z(I)")] {
        client.send(&[query("COPY t FROM STDIN")]);
        assert_eq!(client.read_until('G'), "G");
        let mut request = [&80_877_102u32.to_be_bytes(), &client.cancel_key[..]].concat();
        request[11] ^= damage;
        assert_eq!(server.dial().exchange(&[untyped(&request)]), "closed");
        assert_eq!(client.exchange(&[message(b'd', b"1\n"), message(b'c', b"")]), expected);
    }
}

#[test]
fn a_panic_ends_only_its_statement() {
    let armed = Arc::new(AtomicBool::new(false));
    let trigger = armed.clone();
    let store =
        hooked(
            move |_| {
                if trigger.load(Ordering::SeqCst) { panic!("the trap has sprung") } else { false }
            },
        );
    let server = TestServer::start_with(|lake, _| lake.wrap_store = Some(store));
    let mut client = server.connect();
    client.sql("CREATE TABLE t AS SELECT 7 AS id");
    armed.store(true, Ordering::SeqCst);
    assert!(client.sql("SELECT * FROM t").ends_with("E(XX000) Z(I)"));
    armed.store(false, Ordering::SeqCst);
    assert_eq!(client.sql("SELECT * FROM t"), "T D(7) C(SELECT 1) Z(I)");
}
