//! What a station must remember over a restart, and when that stops the line.

use std::{
    collections::BTreeMap,
    fs,
    io::{ErrorKind, Write},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use dmdhil_dmd::Verdict;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::Socket;

const FORMAT: u64 = 1;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Ledger {
    format: u64,
    failures_in_a_row: u32,
    /// Why the line stands until someone releases it.
    held: Option<String>,
    sockets: BTreeMap<String, Account>,
    #[serde(skip)]
    path: PathBuf,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Account {
    insertions: u32,
    failures_in_a_row: u32,
    golden: Option<Golden>,
    /// From the start of a run until a unit is known to be safe to remove.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    check_first: bool,
}

/// How the last golden-unit check in a socket ended.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Golden {
    Passed(Timestamp),
    Failed,
}

/// Why no socket takes a unit.
#[derive(Clone, PartialEq, Serialize)]
pub(super) struct Stop {
    pub(super) reason: String,
    /// Whether it is for a person to decide that the line may go on.
    pub(super) releasable: bool,
}

impl Ledger {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let read = || match fs::read(path) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(Self { format: FORMAT, ..Self::default() }),
            bytes => {
                let document: serde_json::Value = serde_json::from_slice(&bytes?)?;
                ensure!(document["format"] == FORMAT, "this release reads format {FORMAT}, not {}", document["format"]);
                Self::deserialize(document)
                    .map_err(|it| anyhow::anyhow!(dmdhil_dmd::yaml::in_plain_words(&it.to_string())))
            }
        };
        let ledger = read().with_context(|| format!("cannot read the station's counts in {}", path.display()))?;
        Ok(Self { path: path.into(), ..ledger })
    }

    fn save(&self) -> Result<()> {
        let write = || -> Result<()> {
            let mut draft = tempfile::NamedTempFile::new_in(self.path.parent().unwrap_or(Path::new(".")))?;
            draft.write_all(&serde_json::to_vec_pretty(self)?)?;
            draft.as_file().sync_all()?;
            Ok(draft.persist(&self.path).map(drop)?)
        };
        write().with_context(|| format!("cannot write the station's counts to {}", self.path.display()))
    }

    fn account(&self, socket: &Socket) -> Account {
        self.sockets.get(&socket.name).copied().unwrap_or_default()
    }

    fn account_mut(&mut self, socket: &Socket) -> &mut Account {
        self.sockets.entry(socket.name.clone()).or_default()
    }

    pub(super) fn insertions(&self, socket: &Socket) -> u32 {
        self.account(socket).insertions
    }

    pub(super) fn count_insertion(&mut self, socket: &Socket) -> Result<()> {
        self.account_mut(socket).insertions += 1;
        self.save()
    }

    pub(super) fn must_check_first(&self, socket: &Socket) -> bool {
        self.account(socket).check_first
    }

    pub(super) fn set_check_first(&mut self, socket: &Socket, check_first: bool) -> Result<()> {
        self.account_mut(socket).check_first = check_first;
        self.save()
    }

    /// An error or an abort says nothing about the units, so it neither lengthens nor ends a row of failures.
    pub(super) fn count_result(&mut self, socket: &Socket, serial: &str, verdict: Verdict) -> Result<()> {
        match (socket.rules().is_golden(serial), verdict) {
            (true, Verdict::Pass) => self.account_mut(socket).golden = Some(Golden::Passed(Timestamp::now())),
            (true, Verdict::Fail) => self.account_mut(socket).golden = Some(Golden::Failed),
            (false, Verdict::Pass) if self.failures_in_a_row + self.account(socket).failures_in_a_row > 0 => {
                (self.failures_in_a_row, self.account_mut(socket).failures_in_a_row) = (0, 0);
            }
            (false, Verdict::Fail) => self.count_failure(socket),
            _ => return Ok(()),
        }
        self.save()
    }

    fn count_failure(&mut self, socket: &Socket) {
        self.failures_in_a_row += 1;
        self.account_mut(socket).failures_in_a_row += 1;
        let Some(limit) = socket.rules().consecutive_failures else { return };
        if self.account(socket).failures_in_a_row >= limit.get() {
            self.held = Some(format!("{limit} consecutive failures in socket {}", socket.name));
        } else if self.failures_in_a_row >= limit.get() {
            self.held = Some(format!("{limit} consecutive failures"));
        }
    }

    /// Why the line waits for someone to release it.
    pub(super) fn held(&self) -> Option<&str> {
        self.held.as_deref()
    }

    pub(super) fn release(&mut self) -> Result<()> {
        (self.held, self.failures_in_a_row) = (None, 0);
        self.sockets.values_mut().for_each(|account| account.failures_in_a_row = 0);
        self.save()
    }

    /// A new socket has yet to show that it passes the golden unit.
    pub(super) fn replace(&mut self, socket: &Socket) -> Result<()> {
        let golden = self.account(socket).golden.filter(|check| *check == Golden::Failed);
        *self.account_mut(socket) = Account { golden, ..Account::default() };
        self.save()
    }

    pub(super) fn stop(&self, sockets: &[Socket]) -> Option<Stop> {
        let firm = |socket: &Socket| match (socket.rules().check_calibrations(), &socket.rules().golden) {
            (Err(uncalibrated), _) => Some(uncalibrated.to_string()),
            (Ok(()), Some(golden)) if self.account(socket).golden == Some(Golden::Failed) => Some(format!(
                "the golden unit failed in socket {}; mend the station, and test {} there again",
                socket.name, golden.serial
            )),
            _ => None,
        };
        let firm = sockets.iter().find_map(firm).map(|reason| Stop { reason, releasable: false });
        firm.or_else(|| self.held.clone().map(|reason| Stop { reason, releasable: true }))
    }

    /// What keeps this socket alone from taking a unit.
    pub(super) fn hindrance(&self, socket: &Socket) -> Option<String> {
        let (rules, account) = (socket.rules(), self.account(socket));
        if let Some(life) = rules.socket_life.filter(|life| account.insertions >= life.get()) {
            return Some(format!("the socket has had its {life} insertions; replace it"));
        }
        let golden = rules.golden.as_ref()?;
        // A check that lies in the future, since the clock was set back, vouches for nothing.
        let vouches = |time| (0.0..golden.every.0).contains(&Timestamp::now().duration_since(time).as_secs_f64());
        let checked = matches!(account.golden, Some(Golden::Passed(time)) if vouches(time));
        (!checked).then(|| format!("the golden-unit check is due; test {} here", golden.serial))
    }
}
