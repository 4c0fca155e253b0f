//! A program that is spoken to in lines while it runs, and that may outlast a step and a unit.

use std::{
    collections::HashMap,
    fs::{self, File},
    io::{self, BufRead, BufReader, Read, Write},
    process::{Child, Command, ExitStatus, Stdio},
    sync::{
        Mutex, PoisonError,
        mpsc::{self, Receiver, RecvTimeoutError, Sender},
    },
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use tempfile::TempDir;

use super::tail;

/// Room for an attachment of 32 MiB.
const LONGEST_LINE: u64 = 44 << 20;
/// How long a program has to tidy up once its input has ended.
const GRACE: Duration = Duration::from_secs(2);
const NAP: Duration = Duration::from_millis(10);
const PRINTED: &str = "stderr";

/// Dropping it ends the program, and on Unix all that it has started. Threads do the reading and writing, so that a stuck program blocks no step.
pub(crate) struct Session {
    child: Child,
    input: Option<Sender<String>>,
    lines: Receiver<io::Result<Vec<u8>>>,
    scratch: TempDir,
    /// How many steps it has been given.
    pub(crate) steps: u64,
    /// The SHA-256 of its script when it started.
    pub(crate) digest: Option<String>,
}

impl Session {
    /// `scratch` is a folder that lasts as long as the program.
    pub(crate) fn start(mut command: Command, scratch: TempDir) -> Result<Self> {
        let stderr = File::options().create(true).append(true).open(scratch.path().join(PRINTED))?;
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(&mut command, 0);
        let spawned = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(stderr).spawn();
        let mut child = spawned.with_context(|| format!("cannot start {}", command.get_program().display()))?;
        let (mut stdin, stdout) = child.stdin.take().zip(child.stdout.take()).context("the program has no pipes")?;

        let (input, to_write) = mpsc::channel::<String>();
        thread::spawn(move || to_write.iter().try_for_each(|line| stdin.write_all(line.as_bytes())));
        let (read, lines) = mpsc::sync_channel(1);
        thread::spawn(move || {
            let mut stdout = BufReader::new(stdout);
            let next = || {
                let mut line = Vec::new();
                let length = stdout.by_ref().take(LONGEST_LINE).read_until(b'\n', &mut line);
                length.map(|length| (length > 0).then_some(line)).transpose()
            };
            std::iter::from_fn(next).try_for_each(|line| read.send(line))
        });
        Ok(Self { child, input: Some(input), lines, scratch, steps: 0, digest: None })
    }

    /// A program that no longer listens is found out by what it fails to say.
    pub(crate) fn send(&self, message: &serde_json::Value) {
        let _ = self.input.as_ref().map(|input| input.send(format!("{message}\n")));
    }

    /// Its next line that is not blank, or `None` once it will say no more.
    pub(crate) fn next_line(&mut self, patience: &dyn Fn() -> Result<()>) -> Result<Option<Vec<u8>>> {
        // A program of its own may keep the pipe open after it has ended.
        let mut ended: Option<Instant> = None;
        loop {
            let received = self.lines.recv_timeout(NAP);
            // Asked even of a program that has ended, which the same Ctrl-C may have killed.
            patience()?;
            match received {
                Ok(line) => {
                    let line = line?;
                    ensure!((line.len() as u64) < LONGEST_LINE, "it wrote a line of over {} MiB", LONGEST_LINE >> 20);
                    if !line.trim_ascii().is_empty() {
                        return Ok(Some(line));
                    }
                }
                Err(RecvTimeoutError::Disconnected) => return Ok(None),
                Err(RecvTimeoutError::Timeout) if ended.is_some_and(|at| at.elapsed() > GRACE) => return Ok(None),
                Err(RecvTimeoutError::Timeout) => ended = ended.or(self.child.try_wait()?.map(|_| Instant::now())),
            }
        }
    }

    /// What it has written since it was last listened to, if anything.
    pub(crate) fn unheard(&self) -> Option<Vec<u8>> {
        self.lines.try_iter().take(1000).flatten().find(|line| !line.trim_ascii().is_empty())
    }

    /// Tells it that nothing more will come.
    pub(crate) fn end_input(&mut self) {
        self.input = None;
    }

    pub(crate) fn wait(&mut self, patience: &dyn Fn() -> Result<()>) -> Result<ExitStatus> {
        loop {
            let status = self.child.try_wait()?;
            patience()?;
            match status {
                Some(status) => return Ok(status),
                None => thread::sleep(NAP / 10),
            }
        }
    }

    /// The end of what it has written to its standard error since the last call.
    pub(crate) fn printed(&self) -> String {
        let path = self.scratch.path().join(PRINTED);
        let text = File::open(&path).ok().and_then(|file| tail(file).ok()).unwrap_or_default();
        let _ = fs::write(&path, "");
        text
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.end_input();
        let began = Instant::now();
        while self.child.try_wait().is_ok_and(|status| status.is_none()) && began.elapsed() < GRACE {
            if self.lines.try_recv().is_err() {
                thread::sleep(NAP / 10);
            }
        }
        // What it has started would go on driving its instrument while the next unit is tested.
        #[cfg(unix)]
        let _ = rustix::process::kill_process_group(
            rustix::process::Pid::from_child(&self.child),
            rustix::process::Signal::KILL,
        );
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

/// The programs that wait for their next step. One that is at work is not here, so no two runs ever share one.
#[derive(Default)]
pub(crate) struct Waiting(Mutex<HashMap<String, Session>>);

impl Waiting {
    pub(crate) fn take(&self, key: &str) -> Option<Session> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).remove(key)
    }

    pub(crate) fn put(&self, key: String, session: Session) {
        let _spare = self.0.lock().unwrap_or_else(PoisonError::into_inner).insert(key, session);
    }
}
