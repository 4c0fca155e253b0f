//! Switching the unit on and off with every check that the bench can make, for whichever step does it.

use anyhow::Result;
use dmdhil_analysis::power::Event;
use dmdhil_dmd::{Measurement, units::Unit};

use super::{findings::Findings, handling};
use crate::{engine::Context, methods::flags};

/// Brings the rails up with the mirrors parked, unless a check before that finds it unsafe. `view` says which
/// rails are watched, where the bench cannot watch them all at once.
pub(super) fn on(cx: &mut Context, findings: &mut Findings, view: usize) -> Result<()> {
    let told = |notice: &String| cx.run().steps.iter().any(|step| step.notes.contains(notice));
    if let Some(notice) = handling::esd_notice(cx.profile).filter(|notice| !told(notice)) {
        cx.warn(notice);
    }
    let attendant = cx.attendant();
    findings.add(cx.bench.power.prepare(view, &attendant)?);
    if findings.are_good() {
        findings.add(cx.bench.power.check_for_shorts()?);
    }
    if findings.are_good() {
        cx.bench.failed_start = None;
        findings.judge(&cx.bench.power.switch_on(&attendant)?, Event::PowerUp)?;
    }
    Ok(())
}

/// As [`on`], after one whole power cycle for each view but the last.
pub(super) fn on_through_every_view(cx: &mut Context, findings: &mut Findings) -> Result<()> {
    let last = cx.bench.power.views() - 1;
    for view in 0..last {
        cycle(cx, findings, view, Event::PowerDown, |_| Ok(()))?;
        if !findings.are_good() {
            return Ok(());
        }
    }
    on(cx, findings, last)
}

/// Lets the mirrors move. If the controller flags a fault they stay parked, and the flags are returned.
pub(super) fn start_mirrors(cx: &mut Context) -> Result<Vec<Measurement>> {
    let attendant = cx.attendant();
    cx.bench.power.unpark(&attendant)?;
    if cx.bench.failed_start.is_none() {
        cx.bench.start_controller(&attendant)?;
    }
    if let Some(controller) = cx.bench.controller.as_ref().filter(|_| cx.bench.failed_start.is_none()) {
        controller.unpark()?;
    }
    cx.bench.darken()?;
    Ok(cx.bench.failed_start.iter().flat_map(flags::raised).collect())
}

/// Parks by command and by pin. The pin is enough, and a board parks by itself when its power goes, so a controller
/// that won't answer is only noted.
pub(super) fn park(cx: &mut Context) -> Result<()> {
    if let Some(Err(error)) = cx.bench.controller.as_ref().map(|controller| controller.park()) {
        cx.note(format!(
            "The controller did not take the park command, so only its pin parks the mirrors: {:#}",
            anyhow::Error::from(error)
        ));
    }
    cx.bench.power.park()
}

/// Switches the light off, has a controller stand by, takes the rails down, judges that as `event`, and measures what is left.
pub(super) fn off(cx: &mut Context, findings: &mut Findings, event: Event) -> Result<()> {
    let (darkened, attendant) = (cx.bench.darken(), cx.attendant());
    let stays_on = cx.fixture.board.stays_on;
    let stood_by = if event == Event::PowerLoss { Ok(None) } else { cx.bench.stand_by(stays_on, &attendant) };
    let record = cx.bench.power.switch_off(event, &attendant)?;
    if record.view.is_none() && cx.is_stopping() && cx.roles.sees_rails() {
        let why = "the run had gone wrong, so the power went before a scope was armed";
        findings.add([Measurement::not_measured("power_down_sequence", Unit::Count, why)]);
    }
    let judged = findings.judge(&record, event);
    findings.add(cx.bench.power.residuals(&attendant)?);
    judged.and(darkened).and(stood_by.map(|waited| findings.add(waited)))
}

/// Up, `while_running`, and down as `ending`. Whatever goes wrong, the unit is off afterwards if that can be done.
pub(super) fn cycle(
    cx: &mut Context,
    findings: &mut Findings,
    view: usize,
    ending: Event,
    while_running: impl FnOnce(&mut Context) -> Result<()>,
) -> Result<()> {
    let ran = on(cx, findings, view).and_then(|()| {
        if findings.are_good() {
            findings.add(start_mirrors(cx)?);
        }
        if findings.are_good() { while_running(cx) } else { Ok(()) }
    });
    let ran = ran.or_else(|error| blame_the_unit(cx, findings).then_some(()).ok_or(error));
    if ran.is_err() || !findings.are_good() {
        // The power then goes at once, with no wait for a scope or an operator.
        cx.stop_run();
    }
    let is_on = cx.bench.power.is_on().unwrap_or(true);
    let ending = if ran.is_ok() && findings.are_good() && is_on { ending } else { Event::PowerDown };
    let parked = if is_on && ending == Event::PowerDown { park(cx) } else { Ok(()) };
    let down = off(cx, findings, ending);
    ran.and(down).and(parked)
}

/// After an error: finds whether the unit has lost its power by its own fault, which makes all else go wrong.
fn blame_the_unit(cx: &mut Context, findings: &mut Findings) -> bool {
    let trip = cx.bench.power.survey().ok().and_then(|survey| survey.trip);
    let own = trip.filter(|trip| !trip.is_the_stations() && findings.are_good());
    own.map(|trip| findings.add([trip.finding])).is_some()
}

/// Switches the unit on or off inside another family's step, with all the checks of `power-up` and
/// `power-down`. It records nothing; if a measurement blocks, the unit may be off.
pub(crate) fn switch(cx: &mut Context, to_on: bool) -> Result<Vec<Measurement>> {
    let mut findings = Findings::new(cx);
    if to_on {
        on(cx, &mut findings, cx.bench.power.views() - 1)?;
        if findings.are_good() {
            findings.add(start_mirrors(cx)?);
        }
    } else {
        let parked = park(cx);
        off(cx, &mut findings, Event::PowerDown).and(parked)?;
    }
    Ok(findings.into_measurements())
}
