//! The thread that does the writing for all runs of a process.

use std::{
    path::PathBuf,
    sync::{
        Arc, Mutex,
        mpsc::{self, Receiver, RecvTimeoutError, Sender},
    },
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use super::{
    alarm::Alarm,
    lock,
    outbox::{Held, Outbox},
    sentry::{Link, Pulse, Word},
    status::Status,
    tracker::Tracker,
};
use crate::terminal::log;

/// Between two reports on a run.
const ROUND: Duration = Duration::from_secs(1);

pub(super) struct Clerk {
    tasks: Sender<Task>,
    thread: Mutex<Option<JoinHandle<Vec<String>>>>,
}

/// A run under way.
pub(super) struct Case {
    pub(super) tracker: Arc<Mutex<Tracker>>,
    pub(super) folder: PathBuf,
    pub(super) alarms: Option<Outbox>,
    /// The alarm that its process has died.
    pub(super) death: Option<Held>,
}

/// They are done in order, so a run's alarms are on the disk before that of its death is withdrawn.
enum Task {
    Open(Box<Case>),
    Raise(Box<(Outbox, Alarm)>),
    Close(Arc<Mutex<Tracker>>),
    Leave,
}

impl Clerk {
    pub(super) fn start(sentry: Option<Link>) -> Self {
        let (tasks, given) = mpsc::channel();
        Self { tasks, thread: Mutex::new(Some(thread::spawn(move || work(&given, sentry)))) }
    }

    pub(super) fn open_case(&self, case: Case) {
        self.give(Task::Open(Box::new(case)));
    }

    pub(super) fn raise(&self, outbox: Outbox, alarm: Alarm) {
        self.give(Task::Raise(Box::new((outbox, alarm))));
    }

    pub(super) fn close_case(&self, tracker: &Arc<Mutex<Tracker>>) {
        self.give(Task::Close(tracker.clone()));
    }

    /// Gives a remark on each thing that is not delivered; `None` the second time.
    pub(super) fn close(&self) -> Option<Vec<String>> {
        let thread = lock(&self.thread).take()?;
        self.give(Task::Leave);
        Some(thread.join().unwrap_or_default())
    }

    fn give(&self, task: Task) {
        // It is refused only after the closing, when no run is left.
        let _ = self.tasks.send(task);
    }
}

fn work(tasks: &Receiver<Task>, sentry: Option<Link>) -> Vec<String> {
    let (mut cases, mut due) = (Vec::<Case>::new(), Instant::now() + ROUND);
    let tell = |word| sentry.as_ref().map(|sentry| sentry.tell(word));
    loop {
        match tasks.recv_timeout(due.saturating_duration_since(Instant::now())) {
            Ok(Task::Open(case)) => {
                // A run that is resumed must not show the temperatures that it died with.
                Status::remove(&case.folder);
                cases.push(*case);
            }
            Ok(Task::Raise(raised)) => {
                let (outbox, alarm) = *raised;
                if outbox.post(&alarm).is_err() {
                    tell(Word::Carry(Box::new((outbox, alarm))));
                }
                continue;
            }
            Ok(Task::Close(tracker)) => {
                for case in cases.extract_if(.., |case| Arc::ptr_eq(&case.tracker, &tracker)) {
                    Status::remove(&case.folder);
                    if let Some(Err(cause)) = case.death.map(Held::withdraw) {
                        log(&format!("warning: a false alarm that dmdhil has died cannot be withdrawn: {cause}"));
                    }
                }
            }
            Ok(Task::Leave) | Err(RecvTimeoutError::Disconnected) => break,
            Err(RecvTimeoutError::Timeout) => {
                for case in &cases {
                    let status = lock(&case.tracker).status();
                    status.write(&case.folder);
                }
                due = Instant::now() + ROUND;
            }
        }
        let pulse = |case: &Case| Some(Pulse::of(case.alarms.as_ref()?, lock(&case.tracker).status()));
        tell(Word::Beat(cases.iter().filter_map(pulse).collect()));
    }
    // What is still open was never filed, and its alarm goes out.
    drop(cases);
    sentry.map(Link::close).unwrap_or_default()
}
