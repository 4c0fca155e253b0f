//! Offers each letter of an outbox to its program, again and again until that takes it.

use std::{
    collections::{HashSet, VecDeque},
    fs::{self, File, TryLockError},
    sync::{
        Arc, Mutex,
        mpsc::{self, Receiver, RecvTimeoutError, Sender},
    },
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use dmdhil_reports::Store;
use jiff::Timestamp;
use serde::Serialize;

use super::{
    alarm::{Alarm, Kind},
    lock,
    outbox::{self, Outbox},
    status::Status,
};

const TIMEOUT: Duration = Duration::from_secs(30);
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
/// Between two looks at the folder.
const ROUND: Duration = Duration::from_millis(100);

/// Works on a thread until it is dropped.
pub(super) struct Courier {
    calls: Sender<Call>,
    backlog: Arc<Mutex<Backlog>>,
}

#[derive(Clone, Default, Serialize)]
pub(crate) struct Backlog {
    #[serde(rename = "results")]
    pub(crate) letters: usize,
    /// Why the last delivery failed.
    pub(super) error: Option<String>,
}

enum Call {
    /// One that could not be written to the outbox.
    Carry(Box<Alarm>),
    /// Answered by dropping the sender.
    Flush(Sender<()>),
}

struct Parcel {
    name: String,
    alarm: Option<Alarm>,
    is_saved: bool,
}

struct Round {
    outbox: Outbox,
    store: Store,
    log: fn(&str),
    backlog: Arc<Mutex<Backlog>>,
    /// The letters that have been read, those for others too.
    known: HashSet<String>,
    /// These do not wait for the pause after a failure, nor behind older ones.
    fresh: VecDeque<Parcel>,
    old: VecDeque<Parcel>,
    pause: Duration,
    resting_until: Instant,
}

impl Courier {
    /// It begins with what an earlier process left.
    pub(super) fn start(outbox: Outbox, store: Store, log: fn(&str)) -> Result<Self> {
        outbox.create()?;
        let ((calls, heard), backlog) = (mpsc::channel(), Arc::<Mutex<Backlog>>::default());
        let mut round = Round {
            outbox,
            store,
            log,
            backlog: backlog.clone(),
            known: HashSet::new(),
            fresh: VecDeque::new(),
            old: VecDeque::new(),
            pause: FIRST_PAUSE,
            resting_until: Instant::now(),
        };
        round.look();
        round.old.append(&mut round.fresh);
        thread::spawn(move || round.work(&heard));
        Ok(Self { calls, backlog })
    }

    pub(super) fn carry(&self, alarm: Alarm) {
        let _ = self.calls.send(Call::Carry(Box::new(alarm)));
    }

    pub(super) fn backlog(&self) -> Backlog {
        lock(&self.backlog).clone()
    }

    /// Returns once everything is delivered, or the program has refused once more.
    pub(super) fn flush(&self) {
        let (done, is_done) = mpsc::channel();
        let _ = self.calls.send(Call::Flush(done));
        let _ = is_done.recv();
    }
}

impl Round {
    fn work(mut self, calls: &Receiver<Call>) {
        loop {
            let has_work = |round: &Self| {
                !round.fresh.is_empty() || (!round.old.is_empty() && Instant::now() >= round.resting_until)
            };
            match calls.recv_timeout(if has_work(&self) { Duration::ZERO } else { ROUND }) {
                Ok(Call::Carry(alarm)) => {
                    self.fresh.push_back(Parcel { name: alarm.id.clone(), alarm: Some(*alarm), is_saved: false });
                }
                Ok(Call::Flush(_done)) => {
                    self.look();
                    // Each new letter gets its first try, whatever became of the others.
                    while self.offer_next().is_some_and(|taken| taken || !self.fresh.is_empty()) {}
                }
                Err(RecvTimeoutError::Timeout) => {
                    self.look();
                    if has_work(&self) {
                        self.offer_next();
                    }
                }
                Err(RecvTimeoutError::Disconnected) => return,
            }
        }
    }

    fn look(&mut self) {
        let names = outbox::names(&self.outbox.folder);
        self.known.retain(|name| names.binary_search(name).is_ok());
        self.old.retain(|parcel| !parcel.is_saved || self.known.contains(&parcel.name));
        for name in names {
            if self.known.contains(&name) {
                continue;
            }
            let Some(letter) = outbox::due(self.outbox.post, &self.outbox.folder, &name, &self.store) else { continue };
            self.known.insert(name.clone());
            if self.outbox.is_for_us(&letter) {
                let alarm = letter.alarm.map(|alarm| self.completed(alarm));
                self.fresh.push_back(Parcel { name, alarm, is_saved: true });
            }
        }
        self.count();
    }

    /// The alarm of a death was written when the run began, and could not know its time or its step.
    fn completed(&self, alarm: Alarm) -> Alarm {
        let Some(run_id) = alarm.subject.run_id.as_ref().filter(|_| alarm.kind == Kind::RunnerDied) else {
            return alarm;
        };
        match Status::read(&self.store, run_id).filter(|_| !self.store.is_under_way(run_id)) {
            Some(last) => Alarm { time: last.updated, step: last.step, ..alarm },
            None => Alarm { time: Timestamp::now(), ..alarm },
        }
    }

    fn count(&self) {
        let mut backlog = lock(&self.backlog);
        backlog.letters = self.fresh.len() + self.old.len();
        if backlog.letters == 0 {
            backlog.error = None;
        }
    }

    /// Whether it was taken; `None` if nothing is waiting.
    fn offer_next(&mut self) -> Option<bool> {
        let parcel = self.fresh.pop_front().or_else(|| self.old.pop_front())?;
        let error = self.deliver(&parcel).err().map(|cause| format!("{cause:#}"));
        self.outbox.note_trouble(error.as_deref());
        if let Some(cause) = &error {
            (self.log)(&format!("The hook did not take run {}, which it will be offered again: {cause}", parcel.name));
            // To the back, so that one which it will never take holds up no others.
            self.old.push_back(parcel);
            self.resting_until = Instant::now() + self.pause;
            self.pause = (self.pause * 2).min(LONGEST_PAUSE);
        } else {
            (self.pause, self.resting_until) = (FIRST_PAUSE, Instant::now());
        }
        let is_taken = error.is_none();
        lock(&self.backlog).error = error;
        self.count();
        Some(is_taken)
    }

    fn deliver(&self, parcel: &Parcel) -> Result<()> {
        let (_turn, path) = (self.take_turn(), self.outbox.folder.join(&parcel.name));
        if parcel.is_saved && !path.exists() {
            return Ok(());
        }
        let (program, began) = (self.outbox.program()?, Instant::now());
        let patience = || {
            ensure!(began.elapsed() < TIMEOUT, "it did not end within {TIMEOUT:?}");
            Ok(())
        };
        match &parcel.alarm {
            Some(alarm) => alarm.send(&program, &patience)?,
            None => match self.store.run(outbox::run_id(&parcel.name)) {
                // It has been deleted, so there is nothing to deliver.
                Err(dmdhil_reports::Error::NoSuchRun { .. }) => {}
                run => {
                    let run = run?;
                    let ended =
                        program.run(&run, format!("{}\n", serde_json::to_string(&run)?).as_bytes(), &patience)?;
                    ensure!(ended.status.success(), "it ended with {}: {}", ended.status, ended.last_words());
                }
            },
        }
        // A letter that stays makes for a second delivery, which a program must put up with anyway.
        let _ = fs::remove_file(path);
        Ok(())
    }

    /// Keeps two processes from delivering the same letter. Twice is better than never, so it may go without.
    fn take_turn(&self) -> Option<File> {
        let (path, began) = (self.outbox.folder.join(".lock"), Instant::now());
        let file = File::open(&path).or_else(|_| File::create(&path)).ok()?;
        while matches!(file.try_lock(), Err(TryLockError::WouldBlock)) && began.elapsed() < TIMEOUT {
            thread::sleep(Duration::from_millis(10));
        }
        Some(file)
    }
}
