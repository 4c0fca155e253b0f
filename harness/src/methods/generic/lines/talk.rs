//! One step's exchange with a program.

use std::{collections::HashSet, path::Path, process::Command, time::Instant};

use anyhow::{Context as _, Result, bail, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use dmdhil_dmd::units::{Amount, Seconds};
use indexmap::IndexMap;
use serde_json::{Value, json};

use super::message::{FORMAT, Message, Wanted, shortened};
use crate::{
    engine::{Context, Expects},
    external::{External, Session},
    methods::generic::expect::{Expect, quote},
    roles::Attendant,
};

const USUAL_SILENCE: Seconds = Seconds(120.0);
/// Progress is not recorded, and does not count.
const MOST_MESSAGES: usize = 100_000;

/// Makes a program's command ready, given a scratch folder, and returns the digest of its script if it has one.
type Prepare<'a> = &'a dyn Fn(&mut Command, &Path) -> Result<Option<String>>;

/// The options that both steps have.
pub(super) struct Talk<'a> {
    /// What messages call the program.
    pub(super) name: &'a str,
    pub(super) function: Option<&'a str>,
    pub(super) values: &'a IndexMap<String, String>,
    pub(super) expect: &'a [Expect],
    pub(super) keep_running: bool,
    pub(super) longest_silence: Option<Seconds>,
}

impl Talk<'_> {
    pub(super) fn check(&self) -> Result<()> {
        ensure!(self.longest_silence.is_none_or(|it| it > Seconds::ZERO), "`longest_silence` must be longer than zero");
        let mut names = HashSet::new();
        for expect in self.expect {
            ensure!(names.insert(expect.name()), "`{}` is expected twice; give each its own `name`", expect.name());
            expect.check().with_context(|| format!("`{}`", expect.name()))?;
        }
        Ok(())
    }

    /// After any error the program is ended, so the next attempt starts it afresh.
    pub(super) fn run(&self, cx: &mut Context, program: &External, prepare: Prepare) -> Result<()> {
        let key = format!("{program:?} {:?}", cx.run().identity.socket);
        let mut session = match self.keep_running.then(|| cx.waiting_programs().take(&key)).flatten() {
            Some(session) => session,
            None => {
                let mut command =
                    if self.keep_running { program.for_station(cx.run()) } else { program.for_step(cx.run()) };
                let scratch = tempfile::tempdir().context("cannot make a temporary folder")?;
                let digest = prepare(&mut command, scratch.path())?;
                let mut session = Session::start(command, scratch)?;
                session.digest = digest;
                session
            }
        };
        session.digest.iter().for_each(|digest| cx.script(self.name, digest));
        let outcome = self.exchange(cx, &mut session);
        let printed = session.printed();
        let printed = printed.trim();
        if !printed.is_empty() {
            cx.note(format!(
                "It printed: {}",
                &printed[printed.ceil_char_boundary(printed.len().saturating_sub(2000))..]
            ));
        }
        match (outcome, printed.lines().last()) {
            (Ok(()), _) if self.keep_running => cx.waiting_programs().put(key, session),
            (Ok(()), _) => {}
            (Err(cause), Some(words)) if cause.is::<Ended>() => {
                bail!("{}: {cause}; it said {}", self.name, quote(words))
            }
            (Err(cause), _) => return Err(cause.context(self.name.to_owned())),
        }
        Ok(())
    }

    fn exchange(&self, cx: &mut Context, session: &mut Session) -> Result<()> {
        if let Some(line) = (session.steps > 0).then(|| session.unheard()).flatten() {
            bail!("it wrote {} after its last step was done", quote(&String::from_utf8_lossy(&line)));
        }
        session.steps += 1;
        session.send(&self.start(cx, session.steps));
        let (attendant, silence) = (cx.attendant(), self.longest_silence.unwrap_or(USUAL_SILENCE));
        let patience = || {
            let (since, attendant) = (Instant::now(), &attendant);
            move || -> Result<()> {
                ensure!(Seconds::from(since.elapsed()) <= silence, "it has hung: it said nothing for {silence}");
                attendant.check()
            }
        };
        let (mut names, mut recorded) = (HashSet::new(), 0);
        loop {
            let Some(line) = session.next_line(&patience())? else {
                session.end_input();
                bail!(Ended(format!("it ended with {} before it was done", session.wait(&patience())?)));
            };
            let message = Message::parse(&line)?;
            recorded += usize::from(!matches!(message, Message::Progress(_)));
            ensure!(recorded <= MOST_MESSAGES, "it sent more than {MOST_MESSAGES} messages in one step");
            cx.check_room()?;
            match message {
                // Otherwise what a program says late could be taken for the next unit's.
                Message::Done(id) if id != session.steps => {
                    bail!("it was done with step {id}, and this is {}", session.steps)
                }
                Message::Done(_) => break,
                Message::Error(why) => bail!("{}", shortened(why)),
                Message::Measurement(reading) => {
                    let name = reading.name.clone();
                    let expect = self.expect.iter().find(|expect| expect.name() == name);
                    let measurement =
                        reading.judged(expect).with_context(|| format!("the measurement {}", quote(&name)))?;
                    ensure!(names.insert(name), "it measured `{}` twice", measurement.name);
                    cx.record(measurement);
                }
                Message::Series(series) => cx.figure(series.figure()?),
                Message::Attachment(file) => {
                    let bytes = BASE64_STANDARD.decode(&file.base64).context("an attachment is not in Base64")?;
                    cx.attach(&file.name, &bytes)?;
                }
                Message::Note(text) => cx.note(shortened(text)),
                Message::Progress(at) => cx.progress(&shortened(at.text), at.share.clamp(0.0, 1.0)),
                Message::Prompt(prompt) => {
                    let question = shortened(prompt.question);
                    let answer = match prompt.expects {
                        Wanted::Done => cx.ask(&question, Expects::Done).map(|_| json!(true))?,
                        Wanted::YesOrNo => json!(cx.confirm(&question)?),
                        Wanted::Text => json!(cx.ask(&question, Expects::Text)?),
                    };
                    cx.note(format!("The operator answered {answer} to: {question}"));
                    session.send(&json!({ "answer": answer }));
                }
            }
        }
        if self.keep_running {
            // What it still owes would be taken for the next unit's.
            let owed = self.expect.iter().map(Expect::name).find(|name| !names.contains(*name));
            ensure!(owed.is_none(), "it ended without measuring `{}`", owed.unwrap_or_default());
            ensure!(!names.is_empty(), "nothing was measured");
            return Ok(());
        }
        session.end_input();
        if let Some(line) = session.next_line(&patience())? {
            bail!("it wrote {} after it was done", quote(&String::from_utf8_lossy(&line)));
        }
        let status = session.wait(&patience())?;
        ensure!(status.success(), Ended(format!("it ended with {status}")));
        Ok(())
    }

    fn start(&self, cx: &Context, id: u64) -> Value {
        let (run, step) = (cx.run(), cx.run().open_step());
        let number = |(name, text): (&String, &String)| Some((name.clone(), text.parse::<Amount>().ok()?.number));
        json!({ "start": {
            "format": FORMAT,
            "id": id,
            "function": self.function,
            "run_id": run.run_id,
            "serial": run.identity.serial,
            "lot": run.identity.lot,
            "board_rev": run.identity.board_rev,
            "device": run.identity.device,
            "station": run.identity.station,
            "socket": run.identity.socket,
            "operator": run.identity.operator,
            "simulated": run.identity.simulated,
            "step": step.map(|step| &step.name),
            "attempt": step.map(|step| step.attempt),
            "conditions": step.map(|step| &step.conditions),
            "values": self.values,
            "numbers": self.values.iter().filter_map(number).collect::<IndexMap<_, _>>(),
        }})
    }
}

/// The program is gone, so only what it printed last can say why.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Ended(String);
