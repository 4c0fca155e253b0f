//! The station at a terminal: each line of standard input is a scan, an answer or a command.

use std::{
    io::{self, IsTerminal},
    sync::Arc,
};

use anyhow::{Context, Result, bail};

use super::{Line, line::State, order::Order};
use crate::{
    engine::Abort,
    terminal::{log, read_line, read_secret},
};

const COMMANDS: [&str; 7] = ["/abort", "/start", "/release", "/replaced", "/lot", "/operator", "/quit"];
const HELP: &str = "Commands: /abort, /start, /release, /replaced, /lot NAME, /operator NAME, /quit.";

/// Works until standard input ends or `quit` is requested.
pub(crate) fn attend(line: &Arc<Line>, quit: &Abort) -> Result<()> {
    log(&format!("Scan a unit. {HELP}"));
    log(&line.state().describe_labels());
    let single = line.sockets.len() == 1;
    if !single {
        log(&format!("Name the socket first, as in `@{}`, on the same line or the one before.", line.sockets[0].name));
    }
    let mut chosen = None;
    loop {
        let text = match read_line(&|| quit.check()) {
            Ok(Some(text)) if text != "/quit" => text,
            Err(cause) if !quit.is_requested() => return Err(cause),
            _ => return Ok(()),
        };
        // A choice holds for one line, so that no unit is ever put down to a socket by default.
        let socket = chosen.take().or(single.then_some(0));
        let is_label = |rest: &&str| !single || rest.split(' ').next() == Some(line.sockets[0].name.as_str());
        let label = text.strip_prefix('@').filter(is_label).map(|rest| rest.split_once(' ').ok_or(rest));
        let choose = |name: &str| line.carry_out(Order::Choose { socket: name.into() }).and_then(|()| line.find(name));
        let done = match label {
            Some(Err(name)) => choose(name).map(|socket| chosen = Some(socket)),
            Some(Ok((name, text))) => {
                line.find(name).or_else(|_| choose(name)).and_then(|it| enter(line, Some(it), text.trim(), quit))
            }
            None => enter(line, socket, &text, quit),
        };
        if let Err(refusal) = done {
            log(&format!("REFUSED: {refusal:#}"));
        }
    }
}

fn enter(line: &Arc<Line>, socket: Option<usize>, text: &str, quit: &Abort) -> Result<()> {
    // A pipe is ahead of the station, so it waits its turn. A person's early scan must not become an answer.
    let waits = !io::stdin().is_terminal() && text != "/abort";
    let question = line.wait_for(&|| quit.check(), |state| match socket {
        Some(socket) => wanted(line, state, socket).or((!waits).then_some(None)),
        None => Some(None),
    })?;
    let name = socket.map(|socket| line.sockets[socket].name.clone());
    let socket = || name.clone().context("name the socket first, with `@` and its name");
    let (command, rest) = text.split_once(' ').map_or((text, None), |(word, rest)| (word, Some(rest.to_owned())));
    line.carry_out(match (command, rest, question) {
        ("/abort", None, _) => Order::Abort { socket: socket()? },
        ("/start", None, _) => Order::Start { socket: socket()? },
        ("/replaced", None, _) => Order::Replaced { socket: socket()? },
        // It is read even if the line is not stopped, or a pipe's badge would be taken for a unit.
        ("/release", None, _) if line.needs_badge() => {
            Order::Release { badge: read_secret("Supervisor: scan your badge, or type your PIN.", &|| quit.check())? }
        }
        ("/release", badge, _) => Order::Release { badge },
        ("/lot" | "/operator", None, _) => bail!("write the name after it, as in `{command} NAME`, or `-` for none"),
        ("/lot", lot, _) => Order::Labels { lot: lot.map(dash_is_none), operator: None },
        ("/operator", operator, _) => Order::Labels { lot: None, operator: operator.map(dash_is_none) },
        (.., Some(question)) => Order::Answer { socket: socket()?, question, text: text.into() },
        // Many scanners end a code with two line breaks.
        ("", ..) => return Ok(()),
        _ if is_meant_as_command(command) => {
            line.carry_out(Order::Lost)?;
            bail!("that is no command, and nothing was tested. {HELP}")
        }
        _ => Order::Scan { socket: name.clone(), barcode: text.into() },
    })
}

/// A slip in a command must not test the unit in the socket under that name.
fn is_meant_as_command(word: &str) -> bool {
    let is_a_word = |rest: &str| !rest.is_empty() && rest.bytes().all(|byte| byte.is_ascii_lowercase());
    word.strip_prefix('/').is_some_and(is_a_word) || COMMANDS.iter().any(|known| known.eq_ignore_ascii_case(word))
}

fn dash_is_none(name: String) -> String {
    if name.trim() == "-" { String::new() } else { name }
}

/// `None` while the socket needs no input; else the question that it asks, if any.
fn wanted(line: &Line, state: &mut State, socket: usize) -> Option<Option<u64>> {
    match state.places[socket].testing() {
        Some(testing) => testing.question.as_ref().map(|question| Some(question.id)),
        None => (line.is_open(state, socket) || state.places[socket].is_loaded()).then_some(None),
    }
}
