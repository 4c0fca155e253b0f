//! Link training in taps, for a controller whose tap has no known size.

use anyhow::Result;
use dmdhil_bench::{Fixture, controller};
use dmdhil_dmd::units::{Count, Unit};
use dmdhil_dmd::{Limit, Measurement};

use super::flags::{self, MAP};
use crate::engine::Context;

const FAILED: &str = "training.failed";
const MARGIN: &str = "training.margin_taps";

pub(super) fn is_offered(fixture: &Fixture) -> bool {
    controller::map_of(fixture).is_ok_and(|map| map.trained_lanes() > 0)
}

/// With a tap of unknown size, all that can be asked is that the link does not run at the very end of its window.
fn least_margin() -> Limit<Count> {
    Limit::at_least(Count(1.0), "assumed")
}

pub(super) fn limits() -> Vec<Measurement> {
    vec![flags::none_of(FAILED, MAP, &[]), least_margin().unjudged(MARGIN)]
}

pub(super) fn measure(cx: &Context) -> Result<Vec<Measurement>> {
    let controller = cx.bench.controller()?;
    let (mut failed, mut margins, mut found) = (Vec::new(), Vec::new(), Vec::new());
    for lane in 0..controller.map().trained_lanes() {
        match controller.window(lane)? {
            Some(window) if window.failed => failed.push(format!("lane {lane}")),
            Some(window) => {
                let (low, high, selected) = (window.low, window.high, window.selected);
                let note = format!("lane {lane} passes from tap {low} to {high}, and runs at {selected}");
                found.push(Measurement::logged(format!("training.{lane}.window_taps"), Count(high - low + 1.0)));
                margins.push(((selected - low).min(high - selected), note));
            }
            None => {
                let why = "the controller says that it does not use this lane";
                found.push(Measurement::not_measured(format!("training.{lane}.window_taps"), Unit::Count, why));
            }
        }
    }
    let margin = match margins.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((taps, note)) => least_margin().judge(MARGIN, Count(taps)).with_note(note),
        None => Measurement::undecided(MARGIN, Unit::Count, "the controller reports no trained lane"),
    };
    Ok([flags::none_of(FAILED, MAP, &failed), margin].into_iter().chain(found).collect())
}
