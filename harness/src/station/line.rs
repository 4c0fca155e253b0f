//! The running station: its state, from opening to closing.

use std::{
    collections::HashSet,
    fs,
    path::PathBuf,
    sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError},
    time::Duration,
};

use anyhow::{Context, Result};
use dmdhil_reports::Store;
use dmdhil_twin::Speed;
use jiff::Timestamp;

use super::{
    Socket,
    history::History,
    ledger::Ledger,
    logbook::Logbook,
    retests::Register,
    tries::Tries,
    view::{Place, SocketView, View},
    wording::CHECK_FIRST,
};
use crate::{
    StationFault,
    engine::{Picture, Unit},
    lock::Lock,
    terminal::log,
    watch::{Watch, station_folder},
};

pub(crate) struct Line {
    pub(super) sockets: Vec<Socket>,
    pub(super) store: Store,
    pub(super) speed: Option<Speed>,
    pub(super) watch: Watch,
    pub(super) logbook: Logbook,
    pub(super) tries: Mutex<Tries>,
    since: Timestamp,
    pub(super) limited_bench: Option<String>,
    state: Mutex<State>,
    changed: Condvar,
    _only_one: Lock,
}

pub(super) struct State {
    /// One for each socket.
    pub(super) places: Vec<Place>,
    /// What the next unit's record says besides its serial number.
    pub(super) labels: Unit,
    pub(super) ledger: Ledger,
    pub(super) register: Register,
    /// The fingerprints of the badges that have released the line.
    pub(super) badges: HashSet<String>,
    pub(super) history: History,
    pub(super) questions_asked: u64,
    /// The operator has gone: no unit is taken and no question answered.
    pub(super) closing: bool,
}

impl State {
    pub(super) fn describe_labels(&self) -> String {
        let [lot, operator] = [&self.labels.lot, &self.labels.operator].map(|it| it.as_deref().unwrap_or("none"));
        format!("Lot: {lot}. Operator: {operator}.")
    }
}

impl Line {
    pub(crate) fn open(sockets: Vec<Socket>, store: Store, labels: Unit, speed: Option<Speed>) -> Result<Arc<Self>> {
        let job = &sockets[0].job;
        job.hardware("", speed)?;
        let folder = station_folder(&store, job);
        let folder = fs::create_dir_all(&folder).and_then(|()| folder.canonicalize());
        let folder = folder.context(StationFault("cannot write to the store"))?;
        let lock = Lock::try_take(folder.as_os_str().as_encoded_bytes())?;
        let lock = lock.context(StationFault("a station of this name is already running on this store"))?;

        let ledger = Ledger::open(&folder.join("ledger.json"))?;
        if let Some(stop) = ledger.stop(&sockets) {
            log(&format!("LINE STOPPED: {}", stop.reason));
        }
        let watch = Watch::of_station(&sockets.iter().map(|socket| &socket.job).collect::<Vec<_>>(), &store)?;
        let place = |socket: &Socket| {
            let check_first = ledger.must_check_first(socket);
            if check_first {
                log(&format!("[{}] If the last unit is still there: {CHECK_FIRST}", socket.name));
            }
            Place { check_first, ..Place::default() }
        };
        let places = sockets.iter().map(place).collect();
        let state = Mutex::new(State {
            places,
            labels,
            ledger,
            register: Register::of(&store)?,
            badges: HashSet::new(),
            history: History::default(),
            questions_asked: 0,
            closing: false,
        });
        let (since, changed) = (Timestamp::now(), Condvar::new());
        let limited_bench = sockets.iter().find_map(|socket| socket.job.limited_bench()?.note);
        Ok(Arc::new(Self {
            sockets,
            store,
            speed,
            watch,
            logbook: Logbook(folder.join("logbook.jsonl")),
            tries: Mutex::default(),
            since,
            limited_bench,
            state,
            changed,
            _only_one: lock,
        }))
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Changes the state, and wakes whoever waits for that.
    pub(super) fn change<T>(&self, change: impl FnOnce(&mut State) -> T) -> T {
        let result = change(&mut self.state());
        self.changed.notify_all();
        result
    }

    /// Waits until `ready` gives something, or `patience` an error.
    pub(super) fn wait_for<T>(
        &self,
        patience: &dyn Fn() -> Result<()>,
        mut ready: impl FnMut(&mut State) -> Option<T>,
    ) -> Result<T> {
        let mut state = self.state();
        loop {
            if let Some(result) = ready(&mut state) {
                return Ok(result);
            }
            patience()?;
            let woken = self.changed.wait_timeout(state, Duration::from_millis(50));
            state = woken.unwrap_or_else(PoisonError::into_inner).0;
        }
    }

    /// Whether a unit can go into the socket now.
    pub(super) fn is_open(&self, state: &State, socket: usize) -> bool {
        let in_use = self.sockets[socket].group.iter().any(|&member| state.places[member].is_testing());
        !in_use && !state.places[socket].is_loaded()
    }

    pub(super) fn say(&self, socket: usize, text: &str) {
        log(&format!("[{}] {text}", self.sockets[socket].name));
    }

    pub(crate) fn view(&self) -> View {
        let (state, job) = (self.state(), &self.sockets[0].job);
        let socket = |(index, socket): (usize, &Socket)| SocketView {
            name: socket.name.clone(),
            insertions: state.ledger.insertions(socket),
            life: socket.rules().socket_life.map(u32::from),
            hindrance: state.ledger.hindrance(socket),
            open: self.is_open(&state, index),
            place: state.places[index].clone(),
        };
        View {
            station: job.fixture.station.clone(),
            device: job.profile.name.clone(),
            suite: job.suite.name.clone(),
            simulated: job.is_simulated(),
            limited_bench: self.limited_bench.clone(),
            lot: state.labels.lot.clone(),
            operator: state.labels.operator.clone(),
            needs_badge: self.needs_badge(),
            since: self.since,
            stopped: state.ledger.stop(&self.sockets),
            sockets: self.sockets.iter().enumerate().map(socket).collect(),
            tally: state.history.tally,
            first_pass_yield: state.history.tally.first_pass_yield(),
            recent: state.history.recent.iter().cloned().collect(),
            undelivered: self.watch.backlog(),
        }
    }

    /// The report of one of the recent runs.
    pub(super) fn report(&self, run_id: &str) -> Option<PathBuf> {
        self.state().history.recent.iter().find(|it| it.run_id.as_deref() == Some(run_id))?.report.clone()
    }

    /// That of an open question.
    pub(super) fn picture(&self, question: u64) -> Option<Picture> {
        let mut state = self.state();
        let mut runs = state.places.iter_mut().filter_map(Place::testing);
        runs.find(|run| run.question.as_ref().is_some_and(|open| open.id == question))?.picture.clone()
    }

    /// Lets the runs end, aborting them once `patience` gives an error, and offers the hook their results.
    pub(crate) fn close(&self, patience: &dyn Fn() -> Result<()>) -> Result<()> {
        self.change(|state| state.closing = true);
        let idle = |state: &mut State| (!state.places.iter().any(Place::is_testing)).then_some(());
        if self.wait_for(patience, idle).is_err() {
            self.state().places.iter_mut().filter_map(Place::testing).for_each(|testing| testing.abort.request());
            self.wait_for(&|| Ok(()), idle)?;
        }
        for (socket, _) in self.state().places.iter().enumerate().filter(|(_, place)| place.is_loaded()) {
            self.say(socket, "NOT TESTED: the station closed before its chamber was started");
        }
        self.watch.close();
        Ok(())
    }
}
