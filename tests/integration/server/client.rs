//! A server in this process, and a client that can send it anything.
//!
//! Replies are read as a transcript: each message's type, and in brackets the part of it that tests
//! care about.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::time::Duration;

use hyperspace::{Lake, LakeOptions, Server, ServerOptions};
use tempfile::TempDir;
use tokio::runtime::{Builder, Runtime};

pub struct TestServer {
    pub address: SocketAddr,
    _runtime: Runtime,
    _folder: TempDir,
}

impl TestServer {
    pub fn start() -> Self {
        Self::start_with(|_, _| {})
    }

    pub fn start_with(configure: impl FnOnce(&mut LakeOptions, &mut ServerOptions)) -> Self {
        let folder = TempDir::new().unwrap();
        let (mut lake, mut options) =
            (LakeOptions::new(folder.path()), ServerOptions::new("127.0.0.1:0"));
        configure(&mut lake, &mut options);
        let runtime = Builder::new_multi_thread()
            .worker_threads(2)
            .thread_stack_size(64 << 20)
            .enable_all()
            .build();
        let runtime = runtime.unwrap();
        let server = runtime
            .block_on(async { Server::bind(Lake::open(lake).await?, options).await })
            .unwrap();
        let address = server.local_addr();
        runtime.spawn(server.run(std::future::pending()));
        Self { address, _runtime: runtime, _folder: folder }
    }

    /// A socket on which nothing has been sent.
    pub fn dial(&self) -> Client {
        let tcp = TcpStream::connect(self.address).unwrap();
        tcp.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
        tcp.set_nodelay(true).unwrap();
        Client { tcp, cancel_key: Vec::new() }
    }

    pub fn connect(&self) -> Client {
        let mut client = self.dial();
        assert_eq!(client.exchange(&[startup(3 << 16, "user\0tester\0")]), "R(0) K Z(I)");
        client
    }
}

pub struct Client {
    tcp: TcpStream,
    pub cancel_key: Vec<u8>,
}

impl Client {
    pub fn send(&mut self, messages: &[Vec<u8>]) {
        // A server that has refused the first message need not take the rest.
        let _ = self.tcp.write_all(&messages.concat());
    }

    /// The next message, or `None` once the server has closed the connection.
    pub fn receive(&mut self) -> Option<(char, Vec<u8>)> {
        let mut header = [0; 5];
        if self.tcp.read(&mut header[..1]).unwrap() == 0 {
            return None;
        }
        self.tcp.read_exact(&mut header[1..]).unwrap();
        let mut body = vec![0; u32::from_be_bytes(header[1..].try_into().unwrap()) as usize - 4];
        self.tcp.read_exact(&mut body).unwrap();
        Some((header[0].into(), body))
    }

    /// The transcript up to a message of type `last`, or up to the end, which shows as `closed`.
    pub fn read_until(&mut self, last: char) -> String {
        let mut transcript = Vec::new();
        loop {
            let Some((tag, body)) = self.receive() else {
                transcript.push("closed".into());
                break;
            };
            match tag {
                'S' | 'N' => continue,
                'K' => self.cancel_key = body.clone(),
                _ => {}
            }
            transcript.push(
                summary(tag, &body).map_or(tag.into(), |summary| format!("{tag}({summary})")),
            );
            if tag == last {
                break;
            }
        }
        transcript.join(" ")
    }

    pub fn exchange(&mut self, messages: &[Vec<u8>]) -> String {
        self.send(messages);
        self.read_until('Z')
    }

    pub fn sql(&mut self, text: &str) -> String {
        self.exchange(&[query(text)])
    }

    /// Says that nothing more will be sent, and reads to the end.
    pub fn finish(mut self) -> String {
        let _ = self.tcp.shutdown(Shutdown::Write);
        self.read_until('\0')
    }
}

fn summary(tag: char, body: &[u8]) -> Option<String> {
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).trim_end_matches('\0').to_owned();
    Some(match tag {
        'C' | 'Z' => text(body),
        'R' => body[3].to_string(),
        // The first value, in a row that has just one.
        'D' => text(body.get(6..)?),
        'E' => text(body.split(|byte| *byte == 0).find_map(|field| field.strip_prefix(b"C"))?),
        _ => return None,
    })
}

/// A message with no type, as the first ones are.
pub fn untyped(body: &[u8]) -> Vec<u8> {
    [&(body.len() as u32 + 4).to_be_bytes(), body].concat()
}

pub fn message(tag: u8, body: &[u8]) -> Vec<u8> {
    [vec![tag], untyped(body)].concat()
}

pub fn startup(version: u32, parameters: &str) -> Vec<u8> {
    untyped(&[&version.to_be_bytes(), parameters.as_bytes(), b"\0"].concat())
}

pub fn query(text: &str) -> Vec<u8> {
    message(b'Q', format!("{text}\0").as_bytes())
}

pub fn parse(name: &str, text: &str) -> Vec<u8> {
    message(b'P', format!("{name}\0{text}\0\0\0").as_bytes())
}

/// Parameters and results are in text.
pub fn bind(portal: &str, statement: &str, parameters: &[&str]) -> Vec<u8> {
    let mut body = format!("{portal}\0{statement}\0\0\0").into_bytes();
    body.extend((parameters.len() as u16).to_be_bytes());
    for parameter in parameters {
        body.extend((parameter.len() as u32).to_be_bytes().into_iter().chain(parameter.bytes()));
    }
    message(b'B', &[&body[..], &[0, 0]].concat())
}

/// `target` is `S` or `P`, and then the name.
pub fn describe(target: &str) -> Vec<u8> {
    message(b'D', format!("{target}\0").as_bytes())
}

pub fn execute(portal: &str, most: i32) -> Vec<u8> {
    message(b'E', &[portal.as_bytes(), b"\0", &most.to_be_bytes()].concat())
}

pub fn sync() -> Vec<u8> {
    message(b'S', b"")
}

/// Parse, Bind and Execute, all unnamed.
pub fn run(text: &str) -> Vec<u8> {
    [parse("", text), bind("", "", &[]), execute("", 0)].concat()
}
