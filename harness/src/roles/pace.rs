//! About how long a bench takes over its roles, for estimates. What no file says is assumed here.

use dmdhil_bench::controller::Pace;
use dmdhil_dmd::units::Seconds;

use super::{Roles, Switch, board::LEAST_REST};

/// For a bench supply to reach its voltage, and be read back.
pub(crate) const SUPPLY_TIME: Seconds = Seconds(0.05);
/// The bridge's sequence, up and down.
const SEQUENCES: [Seconds; 2] = [Seconds(0.035), Seconds(0.015)];
/// For a scope to find the rails' levels, be armed, and hand over its record of one power event.
const SCOPE_EVENT: Seconds = Seconds(1.2);
/// Exposure and read-out.
const FRAME: Seconds = Seconds(0.12);

impl Roles<'_> {
    /// A time of the controller's, or none if there is no controller.
    pub(crate) fn controller_time(self, time: impl FnOnce(&Pace) -> Seconds) -> Seconds {
        Pace::of(self.fixture).map_or(Seconds::ZERO, |pace| time(&pace))
    }

    /// The power cycles that it takes to see every rail that can be seen.
    pub(crate) fn cycles_to_see_all(self) -> f64 {
        self.views().map_or(1, |views| views.len().max(1)) as f64
    }

    /// From off to running mirrors.
    pub(crate) fn time_to_switch_on(self) -> Seconds {
        let (fixture, board) = (self.fixture, &self.fixture.board);
        let rails = match self.switch() {
            Switch::Bridge => SEQUENCES[0],
            _ if board.stays_on => board.start_up,
            _ if self.sees_rails() => SCOPE_EVENT + board.start_up,
            _ => Seconds::from(LEAST_REST) + board.start_up,
        };
        rails + fixture.supply.as_ref().map_or(Seconds::ZERO, |_| SUPPLY_TIME) + self.controller_time(Pace::start)
    }

    pub(crate) fn time_to_switch_off(self) -> Seconds {
        let rails = match self.switch() {
            Switch::Bridge => SEQUENCES[1] + self.fixture.bridge.park.time,
            _ if self.sees_rails() => SCOPE_EVENT,
            _ => Seconds::ZERO,
        };
        rails + self.controller_time(Pace::stop)
    }

    /// Of all the [`exposures`](Self::exposures).
    pub(crate) fn time_to_photograph(self) -> Seconds {
        let (array, camera) = (&self.profile.array, self.fixture.camera.as_ref());
        let exposures = self.exposures().exposures(array);
        let each = camera.map_or(Seconds::ZERO, |it| it.settle + FRAME * (1.0 + f64::from(it.skip)));
        let shown = |pace: &Pace| exposures.iter().map(|exposure| pace.show(exposure.pattern, array)).sum();
        let showing = if self.fixture.display.is_none() { self.controller_time(shown) } else { Seconds::ZERO };
        each * exposures.len() as f64 + showing
    }
}
