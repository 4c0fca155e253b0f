//! Counts wrong badges. Too many in a row shut everyone out for a while, since a PIN is soon guessed.

use std::time::{Duration, Instant};

const MOST_WRONG: u32 = 5;
const SHUT_FOR: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Tries {
    wrong_in_a_row: u32,
    shut_at: Option<Instant>,
}

impl Tries {
    pub(super) fn is_shut(&self) -> bool {
        self.shut_at.is_some_and(|since| since.elapsed() < SHUT_FOR)
    }

    pub(super) fn count_wrong(&mut self) {
        self.wrong_in_a_row += 1;
        self.shut_at = (self.wrong_in_a_row >= MOST_WRONG).then(Instant::now);
    }
}
