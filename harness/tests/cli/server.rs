//! Commands that go on running, and those that serve a page.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::TcpStream,
    process::{Child, Command, Stdio},
    thread,
    time::Duration,
};

use serde_json::Value;

use crate::workbench::Workbench;

pub(crate) const JSON: &str = "Content-Type: application/json\n";

/// What `look` gives, once it gives anything.
#[track_caller]
pub(crate) fn eventually<T>(mut look: impl FnMut() -> Option<T>) -> T {
    let after_a_nap = |_| {
        thread::sleep(Duration::from_millis(20));
        look()
    };
    (0..3000).find_map(after_a_nap).expect("it never got there")
}

/// Killed when it is dropped.
pub(crate) struct Running(pub(crate) Child);

impl Running {
    /// Returns once it has logged a line that has `cue` in it, and gives that line too. It gets no input.
    pub(crate) fn until(bench: &Workbench, line: &str, cue: &str) -> (Self, String) {
        let mut command = bench.command(line);
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
        let cued =
            BufReader::new(child.stderr.take().unwrap()).lines().map_while(Result::ok).find(|line| line.contains(cue));
        (Self(child), cued.unwrap_or_else(|| panic!("it ended before `{cue}`")))
    }

    #[cfg_attr(not(unix), expect(dead_code, reason = "only Unix has signals"))]
    pub(crate) fn signal(&self, name: &str) {
        assert!(Command::new("sh").args(["-c", &format!("kill -{name} {}", self.0.id())]).status().unwrap().success());
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.0.kill().and_then(|()| self.0.wait()).unwrap();
    }
}

/// On a free loopback port.
pub(crate) struct Server {
    _process: Running,
    address: String,
}

impl Server {
    pub(crate) fn start(bench: &Workbench, line: &str) -> Self {
        let (_process, said) = Running::until(bench, &format!("{line} --listen 127.0.0.1:0"), "http://");
        Self { _process, address: said.split('/').nth(2).unwrap().into() }
    }

    /// The status, and the whole reply.
    pub(crate) fn request(&self, line: &str, headers: &str, body: &str) -> (u16, String) {
        let host = if headers.contains("Host:") { String::new() } else { format!("Host: {}\n", self.address) };
        let head = format!("{line} HTTP/1.1\n{host}{headers}Connection: close\nContent-Length: {}\n\n", body.len());
        let (mut stream, mut reply) = (TcpStream::connect(&self.address).unwrap(), String::new());
        stream.write_all((head.replace('\n', "\r\n") + body).as_bytes()).unwrap();
        stream.read_to_string(&mut reply).unwrap();
        (reply[9..12].parse().unwrap(), reply)
    }

    pub(crate) fn get(&self, path: &str) -> Value {
        serde_json::from_str(self.request(&format!("GET {path}"), "", "").1.split_once("\r\n\r\n").unwrap().1).unwrap()
    }

    pub(crate) fn order(&self, order: Value) -> u16 {
        self.request("POST /api/orders", JSON, &order.to_string()).0
    }

    /// A station's first socket, once it is `ready`.
    pub(crate) fn wait_for(&self, ready: impl Fn(&Value) -> bool) -> Value {
        self.wait_at(0, ready)
    }

    pub(crate) fn wait_at(&self, socket: usize, ready: impl Fn(&Value) -> bool) -> Value {
        eventually(|| Some(self.get("/api/state")["sockets"][socket].take()).filter(&ready))
    }
}
