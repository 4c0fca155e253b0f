//! A production station: sockets that an operator fills, and the rules of the line.
//!
//! ```text
//! web page ─┐            ┌─► Socket ─► engine ─► store, Watch ─► hook, alarm program
//!           ├─ Order ─► Line ◄─► Ledger, Logbook, History
//! console ──┘            └─► View ─► web page
//! ```

pub(crate) mod console;
mod history;
mod ledger;
mod line;
mod logbook;
mod order;
mod release;
mod retests;
mod scan;
mod socket;
mod testing;
mod tries;
mod view;
pub(crate) mod web;
mod wording;

pub(crate) use line::Line;
pub(crate) use socket::Socket;
