//! The operator at a terminal: progress and questions on standard error, answers from standard input.

use std::{
    io::{self, BufRead},
    sync::{
        LazyLock, Mutex, PoisonError,
        mpsc::{self, Receiver, RecvTimeoutError},
    },
    thread,
    time::Duration,
};

use anyhow::{Context, Result, bail};
use dmdhil_reports::{Run, Step};
use indicatif::{ProgressBar, ProgressStyle};

use crate::{
    engine::{Abort, Expects, Operator, Picture, title},
    roles::Attendant,
    stderr::Stderr,
};

/// Positions of the bar in one step, so that a long step moves it too.
const TICKS: u64 = 1000;

pub(crate) struct Terminal {
    bar: ProgressBar,
}

impl Terminal {
    pub(crate) fn new() -> Self {
        let style = ProgressStyle::with_template("{spinner} [{bar:24}] {elapsed:>3}  {prefix:.bold} {wide_msg}");
        // The log's lines would tear it.
        let bar =
            if tracing::enabled!(tracing::Level::INFO) { ProgressBar::hidden() } else { ProgressBar::no_length() };
        Self { bar: bar.with_style(style.expect("the template is valid").progress_chars("=> ")) }
    }

    pub(crate) fn serial_in_socket(&self, abort: &Abort) -> Result<String> {
        let question = "Scan or type the serial number of the unit in the socket.";
        self.ask(question, Expects::Text, &|| abort.check()).context("the unit must be confirmed; give --serial")
    }

    fn say(&self, line: &str) {
        self.bar.suspend(|| log(line));
    }

    fn step_start(&self) -> u64 {
        self.bar.position() / TICKS * TICKS
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

impl Operator for Terminal {
    fn began(&self, _: &Run, steps: usize) {
        self.bar.reset();
        self.bar.set_length(steps as u64 * TICKS);
        if !self.bar.is_hidden() {
            self.bar.enable_steady_tick(Duration::from_millis(100));
        }
    }

    fn step_started(&self, step: &Step, done: usize) {
        self.bar.set_position(done as u64 * TICKS);
        self.bar.set_prefix(printable(&title(step)));
        self.bar.set_message("");
    }

    fn progress(&self, doing: &str, share: f64) {
        self.bar.set_position(self.step_start() + ((share * TICKS as f64) as u64).min(TICKS - 1));
        self.bar.set_message(printable(doing));
    }

    /// A log has no bar, so it gets a line for each step instead.
    fn step_finished(&self, step: &Step) {
        if self.bar.is_hidden() || step.verdict.blocks() {
            self.say(&format!("{}: {}", title(step), step.verdict));
        }
    }

    fn notice(&self, text: &str) {
        self.say(text);
    }

    fn picture(&self, picture: Option<&Picture>) {
        picture.iter().for_each(|picture| self.say(&picture.pointer()));
    }

    fn headway(&self, line: &str) {
        if self.bar.is_hidden() {
            self.say(line);
        }
    }

    fn safe_to_remove(&self) {
        self.say("The unit is safe to remove.");
    }

    fn ask(&self, question: &str, expects: Expects, patience: &dyn Fn() -> Result<()>) -> Result<String> {
        self.bar.suspend(|| {
            Stderr::line(&(printable(question) + expects.hint()));
            read_line(patience)?.with_context(|| format!("standard input ended with no answer to: {question}"))
        })
    }
}

/// For a command that powers a unit outside any run.
impl Attendant for Terminal {
    fn instruct(&self, instruction: &str) -> Result<()> {
        self.ask(instruction, Expects::Done, &|| Ok(())).map(drop)
    }

    fn tell(&self, text: &str) {
        self.say(text);
    }

    fn check(&self) -> Result<()> {
        Ok(())
    }

    fn is_urgent(&self) -> bool {
        false
    }
}

/// Writes a line to standard error.
pub(crate) fn log(text: &str) {
    Stderr::line(&printable(text));
}

/// Asks for a line that the terminal is not to show.
#[cfg(unix)]
pub(crate) fn read_secret(prompt: &str, patience: &dyn Fn() -> Result<()>) -> Result<Option<String>> {
    use rustix::termios::{LocalModes, OptionalActions, tcgetattr, tcsetattr};

    // A pipe has no modes, and shows nothing.
    let usual = tcgetattr(io::stdin()).ok();
    if let Some(mut quiet) = usual.clone() {
        quiet.local_modes.remove(LocalModes::ECHO);
        tcsetattr(io::stdin(), OptionalActions::Now, &quiet)?;
    }
    log(prompt);
    let line = read_line(patience);
    usual.iter().try_for_each(|usual| tcsetattr(io::stdin(), OptionalActions::Now, usual))?;
    line
}

/// This console shows what is typed, so the line is erased once it has been entered.
#[cfg(not(unix))]
pub(crate) fn read_secret(prompt: &str, patience: &dyn Fn() -> Result<()>) -> Result<Option<String>> {
    log(prompt);
    let line = read_line(patience);
    if io::IsTerminal::is_terminal(&io::stdin()) {
        let _ = io::Write::write_all(&mut Stderr, b"\x1b[1A\x1b[2K");
    }
    line
}

/// The next line of standard input, or `None` at its end. Reading blocks, so a thread does it.
pub(crate) fn read_line(patience: &dyn Fn() -> Result<()>) -> Result<Option<String>> {
    static LINES: LazyLock<Mutex<Receiver<io::Result<String>>>> = LazyLock::new(|| {
        let (sender, receiver) = mpsc::sync_channel(0);
        thread::spawn(move || {
            // A scanner ends a code with CR, LF or both, and a misread may be no UTF-8.
            let lines = io::stdin().lock().split(b'\n').map(|line| line.map(|it| String::from_utf8_lossy(&it).into()));
            lines.flat_map(at_carriage_returns).try_for_each(|line| sender.send(line))
        });
        Mutex::new(receiver)
    });
    let lines = LINES.lock().unwrap_or_else(PoisonError::into_inner);
    loop {
        patience()?;
        match lines.recv_timeout(Duration::from_millis(50)) {
            Ok(Ok(line)) => return Ok(Some(line.trim().to_owned())),
            Ok(Err(cause)) => bail!("cannot read standard input: {cause}"),
            Err(RecvTimeoutError::Disconnected) => return Ok(None),
            Err(RecvTimeoutError::Timeout) => {}
        }
    }
}

fn at_carriage_returns(line: io::Result<String>) -> Vec<io::Result<String>> {
    match line {
        Ok(line) => line.trim_end_matches('\r').split('\r').map(|part| Ok(part.into())).collect(),
        unreadable => vec![unreadable],
    }
}

/// Users' and instruments' text with its control characters spelt out, so that none steers the terminal.
pub(crate) fn printable(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { c.escape_default().to_string() } else { c.to_string() }).collect()
}
