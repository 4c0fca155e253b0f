//! Runs the units in a station's sockets, and shows how each run is going.

use std::{
    io::{self, IsTerminal},
    sync::{Arc, Mutex, MutexGuard, PoisonError},
    thread,
    time::Instant,
};

use anyhow::{Context, Error, Result, anyhow, ensure};
use dmdhil_dmd::Verdict;
use dmdhil_reports::{Filed, Run, Step};
use jiff::Timestamp;

use super::{
    Line,
    history::Outcome,
    line::State,
    view::{Phase, Question, Testing},
    wording::{CHECK_FIRST, Wording},
};
use crate::{
    engine::{Abort, Entry, Expects, Job, Member, Operator, Picture, Unit, run_together, title},
    terminal::log,
};

/// The operator of one run.
struct Attendant<'a> {
    line: &'a Line,
    socket: usize,
    unit: Unit,
    abort: Abort,
    seen: Mutex<Seen>,
}

#[derive(Default)]
struct Seen {
    steps: usize,
    done: usize,
    safe_to_remove: bool,
    ended: Option<Instant>,
}

impl Line {
    /// Starts the units that are loaded in a socket's group.
    pub(super) fn start(self: &Arc<Self>, state: &mut State, socket: usize) -> Result<()> {
        let mut loads = Vec::new();
        for &member in &self.sockets[socket].group {
            if let Phase::Loaded { unit } = &state.places[member].phase {
                let testing = Testing::default();
                self.say(member, &format!("Testing {}", unit.serial));
                loads.push((member, unit.clone(), testing.abort.clone()));
                state.places[member].phase = Phase::Testing(testing);
                complain(state.ledger.set_check_first(&self.sockets[member], true));
            }
        }
        ensure!(!loads.is_empty(), "no unit is waiting in that chamber");
        let line = self.clone();
        thread::spawn(move || {
            let attend = |(socket, unit, abort)| Attendant { line: &line, socket, unit, abort, seen: Mutex::default() };
            let attendants: Vec<_> = loads.into_iter().map(attend).collect();
            // Results wait for the last run in a chamber, since none of its units is safe to reach before.
            let results = line.test(&attendants);
            // Only the last run has seen how the chamber was left.
            let last = attendants.iter().max_by_key(|attendant| attendant.seen().ended);
            let left_safe = last.is_some_and(|last| last.seen().safe_to_remove);
            attendants.iter().zip(results).for_each(|(attendant, result)| attendant.conclude(result, left_safe));
        });
        Ok(())
    }

    fn test(&self, attendants: &[Attendant]) -> Vec<Result<Filed>> {
        let watched: Vec<_> = attendants.iter().map(|it| self.watch.over(it.job(), &it.unit.serial, it)).collect();
        let members = attendants.iter().zip(&watched).map(|(it, operator)| Member {
            job: it.job(),
            entry: Entry::Fresh(it.unit.clone()),
            operator,
            abort: it.abort.clone(),
        });
        run_together(members.collect(), &self.store, self.speed)
            .unwrap_or_else(|cause| attendants.iter().map(|_| Err(anyhow!("{cause:#}"))).collect())
    }
}

/// A ledger that cannot be saved still counts in memory.
fn complain(saved: Result<()>) {
    if let Err(cause) = saved {
        log(&format!("{cause:#}"));
    }
}

impl Attendant<'_> {
    fn job(&self) -> &Job {
        self.line.sockets[self.socket].job_for(&self.unit.serial)
    }

    fn conclude(&self, result: Result<Filed>, left_safe: bool) {
        let (socket, serial) = (&self.line.sockets[self.socket], self.unit.serial.clone());
        let (safe_to_remove, golden) = (self.seen().safe_to_remove && left_safe, socket.rules().is_golden(&serial));
        let wording = result.as_ref().map_or_else(|_| Wording::of_no_record(), |filed| Wording::of(&filed.run, golden));
        let (verdict, bin, reason, run_id, report) = match result {
            Ok(Filed { run, report, .. }) => (run.verdict, run.bin, run.reason, Some(run.run_id), Some(report)),
            Err(cause) => (Verdict::Error, None, Some(format!("{cause:#}")), None, None),
        };
        let (name, time) = (socket.name.clone(), Timestamp::now());
        let outcome = Outcome { golden, serial, socket: name, time, verdict, bin, reason, wording, run_id, report };
        self.line.change(|state| {
            self.announce(&outcome, safe_to_remove, state.places[self.socket].missed_scan);
            let earlier_stop = state.ledger.stop(&self.line.sockets);
            complain(state.ledger.count_result(socket, &outcome.serial, verdict));
            complain(state.ledger.set_check_first(socket, !safe_to_remove));
            if let Some(stop) = state.ledger.stop(&self.line.sockets) {
                log(&format!("LINE STOPPED: {}", stop.reason));
                if earlier_stop.as_ref() != Some(&stop) {
                    self.line.watch.line_stopped(&socket.job, &stop.reason);
                }
            }
            let place = &mut state.places[self.socket];
            state.history.add(outcome.clone(), place.retest.is_some());
            place.phase = Phase::Done { outcome: Box::new(outcome), safe_to_remove };
        });
    }

    fn announce(&self, outcome: &Outcome, safe_to_remove: bool, missed_scan: bool) {
        let word = match outcome.verdict {
            Verdict::Error => "STATION ERROR".into(),
            verdict => verdict.as_str().to_uppercase(),
        };
        let bin = outcome.bin.as_ref().map(|bin| format!("  bin {} ({})", bin.number, bin.name)).unwrap_or_default();
        let simulated = if self.line.sockets[self.socket].job.is_simulated() { "  SIMULATED" } else { "" };
        let limited = if self.line.limited_bench.is_some() { "  LIMITED BENCH" } else { "" };
        let say = |text: &str| self.line.say(self.socket, text);
        say(&format!("######## {word} ########  {}{bin}{limited}{simulated}", outcome.serial));
        if missed_scan {
            say(&format!(
                "This verdict is of {} only. A unit that was scanned meanwhile was NOT TESTED.",
                outcome.serial
            ));
        }
        outcome.wording.summary.iter().chain(&outcome.wording.advice).for_each(|sentence| say(sentence));
        outcome.reason.iter().for_each(|reason| say(&format!("For the engineer: {reason}")));
        say(if safe_to_remove { "Safe to remove." } else { CHECK_FIRST });
    }

    fn seen(&self) -> MutexGuard<'_, Seen> {
        self.seen.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn show(&self, change: impl FnOnce(&mut Testing)) {
        self.line.state().places[self.socket].testing().map(change);
    }
}

impl Operator for Attendant<'_> {
    fn began(&self, _: &Run, steps: usize) {
        self.seen().steps = steps;
    }

    fn step_started(&self, step: &Step, done: usize) {
        self.seen().done = done;
        self.show(|testing| testing.step = title(step));
        self.progress("", 0.0);
    }

    fn progress(&self, doing: &str, share: f64) {
        let Seen { done, steps, .. } = *self.seen();
        let progress = ((done as f64 + share) / steps as f64).min(1.0);
        self.show(|testing| (testing.doing, testing.progress) = (doing.into(), progress));
    }

    fn step_finished(&self, step: &Step) {
        self.line.say(self.socket, &format!("  {}: {}", title(step), step.verdict));
    }

    fn notice(&self, text: &str) {
        self.line.say(self.socket, text);
        self.line.state().places[self.socket].notice = Some(text.into());
    }

    fn picture(&self, picture: Option<&Picture>) {
        picture.iter().for_each(|picture| self.line.say(self.socket, &picture.pointer()));
        self.show(|testing| testing.picture = picture.cloned());
    }

    /// On a screen it would push the other sockets' verdicts out of sight.
    fn headway(&self, line: &str) {
        if !io::stderr().is_terminal() {
            self.line.say(self.socket, line);
        }
    }

    fn ended(&self, _: Result<&Filed, &Error>) {
        self.seen().ended = Some(Instant::now());
    }

    fn safe_to_remove(&self) {
        self.seen().safe_to_remove = true;
    }

    fn ask(&self, question: &str, expects: Expects, patience: &dyn Fn() -> Result<()>) -> Result<String> {
        self.line.say(self.socket, &format!(">>>> WAITING FOR YOU: {question}{}", expects.hint()));
        self.line.change(|state| {
            state.questions_asked += 1;
            let id = state.questions_asked;
            if let Some(testing) = state.places[self.socket].testing() {
                let picture = testing.picture.as_ref().map(|_| format!("/pictures/{id}"));
                testing.question = Some(Question { id, text: question.into(), expects, picture });
            }
        });
        let answer = self.line.wait_for(patience, |state| {
            let answer = state.places[self.socket].testing().and_then(|testing| testing.answer.take());
            (answer.is_some() || state.closing).then_some(answer)
        });
        self.show(|testing| (testing.question, testing.answer) = (None, None));
        answer?.with_context(|| format!("the station closed with no answer to: {question}"))
    }
}
