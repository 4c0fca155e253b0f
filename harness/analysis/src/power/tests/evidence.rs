//! Captures that are noisy, partial or flawed.

use dmdhil_dmd::{Verdict::*, profile::Role::*};
use rstest::rstest;

use super::board::{Board, PERIOD, Span};
use crate::{
    capture::{Capture, Channel, ChannelUnit},
    power::{Event, Wiring, assign, check},
};

#[rstest]
fn eight_bit_noise_passes_a_good_board_and_hides_no_spike(
    #[values("DLP3944-Q1", "DLP3020-Q1", "DLP470NE", "DLP781NE")] device: &str,
    #[values(Span::Times(1.3), Span::Times(4.0), Span::Volts(20.0), Span::Volts(40.0))] span: Span,
) {
    for (seed, noise) in (0..).zip([0.0, 0.1, 0.2, 0.3, 0.5].repeat(4)) {
        let step = [0.002, 0.01, 0.02][seed as usize % 3];
        let mut board = Board { span, noise, seed, step, ..Board::good(device) };
        board.judge().is(Pass);
        let rail = board.first(Mirror);
        let spike = board.profile.rail(&rail).unwrap().recommended.high().0 + 0.5;
        board.net(&rail).force(18.0, 0.1, spike);
        board.judge().fails(&format!("{rail}.overshoot"));
    }
}

#[rstest]
fn half_a_cycle_is_judged_on_what_it_shows(#[values("DLP3944-Q1", "DLP3020-Q1", "DLP470NE", "DLP781NE")] device: &str) {
    let mut up = Board { window: (0.0, 15.0), ..Board::good(device).noisy() };
    up.judge().is(Pass).has("logic_first", Pass).has("logic_last", NotMeasured);
    up.judge_edited(Event::PowerDown, |_, _| {}).is(Error);
    let rail = up.first(Mirror);
    up.net(&rail).level *= 0.85;
    up.judge().fails(&format!("{rail}.sag"));

    let mut down = Board { window: (20.0, PERIOD), ..Board::good(device).noisy() };
    down.judge().is(Pass).has("logic_first", NotMeasured).has("logic_last", Pass);
    down.window.1 = 32.0;
    down.judge().is(Pass);
    down.each(Logic, |net| net.off = 28.0);
    down.judge().fails("logic_last");
}

#[rstest]
#[case::all_off(36.0, 40.0, "power_events")]
#[case::all_on(15.0, 25.0, "power_events")]
#[case::logic_alone(0.0, 4.5, "power_events")]
#[case::bias_still_to_start(0.0, 9.0, "VBIAS.sag")]
#[case::bias_still_rising(0.0, 10.5, "VBIAS.sag")]
#[case::offset_settled_before_the_start(9.0, 20.0, "offset_first")]
#[case::offset_not_yet_discharged(20.0, 29.1, "logic_last")]
fn a_capture_that_misses_the_moment_is_undecided(#[case] from: f64, #[case] to: f64, #[case] rule: &str) {
    Board { window: (from, to), ..Board::good("DLP3944-Q1").noisy() }.judge().is(Error).has(rule, Error);
}

#[test]
fn a_missing_rail_is_undecided_unless_something_fails() {
    let mut board = Board::good("DLP3944-Q1");
    board.remove("VRESET");
    board.judge().is(Error).has("offset_first", Error).has("VBIAS-VOFFSET.difference", Pass);
    board.net("VBIAS").on = 6.5;
    board.judge().fails("offset_first");
}

#[rstest]
#[case("VBIAS", 15.0)]
#[case("VBIAS", 17.7)]
#[case("VOFFSET", 7.0)]
#[case("VRESET", 12.0)]
#[case("VDD", 1.3)]
fn clipping_is_undecided_and_never_a_failure(#[case] rail: &str, #[case] clip: f64) {
    let mut board = Board::good("DLP3944-Q1").noisy();
    board.net(rail).clip = clip;
    let (judged, rule) = (board.judge(), format!("{rail}.overshoot"));
    assert!(judged.is(Error).has(&rule, Error).rule(&rule).to_string().contains("clipped"));
}

#[rstest]
fn faint_noise_shows_clipping_and_no_noise_invents_none(#[values(0.002, 0.02, 0.1)] step: f64) {
    for seed in 0..8 {
        let mut board = Board { noise: 0.35, seed, step: f64::min(step, 0.01), ..Board::good("DLP781NE").noisy() };
        board.judge().is(Pass);
        board.net("VCC2").clip = 9.0;
        board.judge().is(Error);
        let mut ideal = Board { step, window: (24.0 + 0.2 * seed as f64, 36.0), ..Board::good("DLP470NE") };
        ideal.nets.iter_mut().for_each(|net| net.tau = 0.05);
        ideal.judge().is(Pass);
    }
}

#[test]
fn a_capture_of_many_blocks_is_averaged_without_seams() {
    let mut board = Board { step: 0.0002, ..Board::good("DLP781NE").noisy() };
    board.judge().is(Pass);
    // The second block ends at 26.2144 ms.
    board.net("VCC2").force(26.165, 0.1, 10.7);
    board.judge().fails("VCC2.overshoot");
}

#[rstest]
#[case::over_range(f32::INFINITY)]
#[case::blank(f32::NAN)]
fn samples_without_a_reading_are_undecided(#[case] reading: f32) {
    let edit = |name: &str, samples: &mut Vec<f32>| {
        if name == "VBIAS" {
            samples[1800..1810].fill(reading);
        }
    };
    Board::good("DLP470NE").judge_edited(Event::Any, edit).is(Error).has("VBIAS.overshoot", Error);
}

#[rstest]
#[case(0.1, Pass)]
#[case(0.2, Error)]
#[case(1.0, Error)]
fn a_step_that_could_miss_a_spike_is_undecided(#[case] step: f64, #[case] verdict: dmdhil_dmd::Verdict) {
    let mut board = Board { step, ..Board::good("DLP3944-Q1") };
    board.judge().is(verdict);
    board.each(Logic, |net| net.on = 12.0);
    board.judge().fails("logic_first");
}

#[test]
fn a_delay_within_one_step_of_its_limit_is_undecided() {
    let mut board = Board { step: 0.1, ..Board::good("DLP3944-Q1") };
    board.each(Logic, |net| net.off = 29.33);
    board.judge().is(Error).has("logic_last", Error);
}

#[test]
fn noise_as_wide_as_the_range_is_undecided() {
    let board = Board { span: Span::Volts(80.0), noise: 1.5, ..Board::good("DLP781NE") };
    board.judge().is(Error).has("VDD.overshoot", Error);
}

#[test]
fn ripple_on_a_live_rail_is_not_excused_as_noise() {
    let ripple = |name: &str, samples: &mut Vec<f32>| {
        for (row, sample) in samples.iter_mut().enumerate().filter(|(_, sample)| name == "VCC2" && **sample > 9.0) {
            *sample += 0.8 * (row as f32).sin();
        }
    };
    Board::good("DLP781NE").judge_edited(Event::Any, ripple).fails("VCC2.overshoot");
}

#[test]
fn every_cycle_of_a_long_capture_is_judged() {
    let mut board = Board { window: (0.0, 3.0 * PERIOD), ..Board::good("DLP3944-Q1").noisy() };
    board.add("LS_CLK", 4.0, 33.0);
    assert_eq!(board.judge().is(Pass).rule("power_events").value, Some(6.0));
    board.net("VBIAS").force(PERIOD + 7.0, 3.2, 8.0);
    let judged = board.judge();
    assert!((judged.fails("offset_first").rule("offset_first").at.unwrap().0 - 0.047).abs() < 1e-4);
}

#[test]
fn no_waveforms_list_the_rules_and_pass_none() {
    for profile in dmdhil_dmd::Profile::stock().filter(|profile| !profile.rails.is_empty()) {
        let judgement = check(&profile, &[], Event::Any);
        assert!(judgement.checks.iter().all(|check| matches!(check.verdict, Error | NotMeasured)));
        assert!(
            profile.sequencing.rules.iter().all(|rule| judgement.checks.iter().any(|check| check.name == rule.name))
        );
    }
}

/// One channel that steps to `volts` at `on`, sampled every `step` microseconds for 10 ms.
fn step_capture(name: &str, unit: ChannelUnit, step: usize, on: usize, volts: f32) -> Capture {
    let times = || (0..10_000).step_by(step);
    let samples = times().map(|time| if time >= on { volts } else { 0.0 }).collect();
    Capture::new(times().map(|time| time as f64 / 1e6).collect(), vec![Channel::new(name, unit, samples)]).unwrap()
}

fn wiring(map: &[(&str, &str)], probes: &[(&str, f64)]) -> Wiring {
    Wiring {
        map: map.iter().map(|&(channel, name)| (channel.into(), name.into())).collect(),
        probes: probes.iter().map(|&(channel, factor)| (channel.into(), factor)).collect(),
    }
}

#[test]
fn files_share_a_trigger_and_a_channel_stands_for_two_rails() {
    let profile = dmdhil_dmd::Profile::load("DLP781NE").unwrap();
    let captures = [
        step_capture("CH1", ChannelUnit::Volts, 10, 1000, 1.8),
        step_capture("CH1", ChannelUnit::Volts, 4, 3000, 1.0),
        step_capture("DMD_PWRDNZ", ChannelUnit::Logic, 2, 5000, 1.0),
    ];
    let wiring = wiring(&[("1:CH1", "VDD"), ("1:CH1", "vddi"), ("2:C1", "VCC2")], &[("VCC2", 10.0)]);
    let judged = super::board::Judged(check(&profile, &assign(&profile, &captures, &wiring).unwrap()[0], Event::Any));
    judged.is(Pass).has("reset_at_power_up", Pass);
    assert!((judged.rule("logic_first").value.unwrap() - 2e-3).abs() < 1e-5);
}

#[rstest]
#[case(&[("CH9", "VDD")], "no channel `CH9`; the channels are CH1, CH1, CH2")]
#[case(&[("1:CH1", "VCC3")], "did you mean `VCC2`?")]
#[case(&[("CH1", "VDD")], "such as 1:CH1")]
#[case(&[("1:CH1", "VDD"), ("1:C1", "VDD")], "two channels of one file stand for VDD")]
#[case(&[("CH2", "VDD")], "is in A, but VDD needs volts")]
fn a_wrong_map_is_refused(#[case] map: &[(&str, &str)], #[case] message: &str) {
    let captures = [("CH1", ChannelUnit::Volts), ("CH1", ChannelUnit::Volts), ("CH2", ChannelUnit::Amps)];
    let captures = captures.map(|(name, unit)| step_capture(name, unit, 100, 1000, 1.8));
    let error = assign(&dmdhil_dmd::Profile::load("DLP781NE").unwrap(), &captures, &wiring(map, &[])).unwrap_err();
    assert!(error.to_string().contains(message), "{error}");
}
