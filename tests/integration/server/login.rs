//! The first messages of a connection, and that nothing runs before a login has succeeded.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;

use super::client::*;

fn with_password() -> TestServer {
    TestServer::start_with(|_, server| server.user = Some(("tester".into(), "secret".into())))
}

/// Goes as far as the server's challenge, and returns that.
fn begin_scram(client: &mut Client, user: &str) -> String {
    let first = b"n,,n=,r=nonce";
    let initial = [b"SCRAM-SHA-256\0", &(first.len() as u32).to_be_bytes()[..], first].concat();
    client.send(&[startup(3 << 16, &format!("user\0{user}\0")), message(b'p', &initial)]);
    assert_eq!(client.read_until('R'), "R(10)");
    String::from_utf8(client.receive().unwrap().1.split_off(4)).unwrap()
}

#[test]
fn a_query_behind_a_failed_login_never_runs() {
    let server = with_password();
    let mut client = server.dial();
    let challenge = begin_scram(&mut client, "tester");
    let wrong =
        format!("c=biws,{},p={}", challenge.split(',').next().unwrap(), BASE64.encode([0; 32]));
    assert_eq!(
        client.exchange(&[message(b'p', wrong.as_bytes()), query("SELECT 1")]),
        "E(28P01) closed"
    );
    let skipping = [startup(3 << 16, "user\0tester\0"), query("SELECT 1"), query("SELECT 1")];
    assert_eq!(server.dial().exchange(&skipping), "R(10) E(08P01) closed");
}

#[test]
fn an_unknown_user_is_challenged_like_a_real_one() {
    let server = with_password();
    let salt = |user| begin_scram(&mut server.dial(), user).split_once(",s=").unwrap().1.to_owned();
    assert_eq!(salt("nobody"), salt("nobody"));
    assert_ne!(salt("nobody"), salt("anybody"));
    assert_eq!(salt("nobody").len(), salt("tester").len());
}

#[test]
fn startup_messages() {
    let server = TestServer::start();
    for (message, expected) in [
        (startup(3 << 16 | 2, "user\0tester\0_pq_.novelty\0on\0"), "v R(0) K Z(I)"),
        (startup(2 << 16, "user\0tester\0"), "E(0A000) closed"),
        (startup(3 << 16, "database\0lake\0"), "E(28000) closed"),
        (startup(3 << 16, "user\0tester\0TimeZone\0Nowhere/Land\0"), "E(22023) closed"),
        (b"GET / HTTP/1.1\r\n\r\n".to_vec(), "E(54000) closed"),
    ] {
        assert_eq!(server.dial().exchange(&[message]), expected);
    }
}
