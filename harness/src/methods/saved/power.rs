//! Saved captures of the rails, judged by a device's power rules.

use std::sync::OnceLock;

use anyhow::{Context as _, Result, bail};
use dmdhil_analysis::{
    capture::{Capture, Channel, ChannelUnit},
    power::{self, Event, Judgement, Series, Wiring},
};
use dmdhil_dmd::{Measurement, Profile, Verdict, profile::Section, units::Seconds};
use dmdhil_reports::Figure;
use schemars::JsonSchema;
use serde::Deserialize;

use super::options::{Source, Texts, read_options};
use crate::{
    engine::{Context, Method, Power, Situation},
    methods::power::plots,
    roles::Roles,
};

pub(crate) const NAME: &str = "check-power";
/// A capture with a pin in it needs `inputs` too.
pub(crate) const NEEDS: &[Section] = &[Section::Rails, Section::Sequencing];

/// Reads entries such as `CH1=VDD+VDDI` and `CH2=10`. Messages put `dashes` before an option's name.
pub(crate) fn wiring(map: &[String], probes: &[String], dashes: &str) -> Result<Wiring> {
    let mut wiring = Wiring::default();
    for entry in map.iter().filter(|entry| !entry.trim().is_empty()) {
        let Some((channel, names)) = entry.rsplit_once('=') else {
            bail!("{dashes}map `{entry}` is not CHANNEL=NAME; write CH1=VDD, or CH1=VDD+VDDI for two rails");
        };
        wiring.map.extend(names.split('+').map(|name| (channel.trim().to_owned(), name.trim().to_owned())));
    }
    for entry in probes {
        let parsed = entry.rsplit_once('=').and_then(|(channel, factor)| {
            Some((channel.trim().to_owned(), factor.trim().trim_matches(['x', 'X', '×']).parse().ok()?))
        });
        let mistake = || format!("{dashes}probe `{entry}` is not CHANNEL=FACTOR; write CH2=10");
        wiring.probes.push(parsed.with_context(mistake)?);
    }
    Ok(wiring)
}

/// Captures that share a trigger, and what they show.
pub(crate) struct Judged<'a> {
    profile: &'a Profile,
    captures: &'a [Capture],
    sets: Vec<(Vec<Series<'a>>, Judgement)>,
    /// Each rule at its worst in any set.
    pub(crate) judgement: Judgement,
}

impl<'a> Judged<'a> {
    pub(crate) fn new(
        profile: &'a Profile,
        captures: &'a [Capture],
        wiring: &Wiring,
        power_loss: bool,
    ) -> Result<Self> {
        let sets = power::assign_series(profile, captures, wiring)?;
        let is_analog = |name: &str| profile.rail(name).is_some() || profile.signals.iter().any(|it| it.name == name);
        if let Some(pin) = sets.iter().flatten().find(|waveform| !is_analog(&waveform.name)) {
            profile.require(&[Section::Inputs]).with_context(|| format!("cannot judge the pin {}", pin.name))?;
        }
        let judge = |set: Vec<Series<'a>>| {
            let judgement = check(profile, &set, power_loss);
            (set, judgement)
        };
        let sets: Vec<_> = sets.into_iter().map(judge).collect();
        let judgement = sets.iter().map(|set| set.1.clone()).reduce(Judgement::and).context("there is no capture")?;
        Ok(Self { profile, captures, sets, judgement })
    }

    /// The rails and pins that were found.
    pub(crate) fn signals(&self) -> Vec<&str> {
        self.sets[0].0.iter().map(|waveform| waveform.name.as_str()).collect()
    }

    pub(crate) fn figures(&self) -> Vec<Figure> {
        let figures = |(number, (set, judgement)): (usize, &(Vec<_>, Judgement))| {
            let title = if self.sets.len() > 1 { format!("Capture {number}") } else { "Capture".into() };
            plots(self.profile, set, &judgement.checks, &title)
        };
        (1..).zip(&self.sets).flat_map(figures).collect()
    }

    /// What had to be assumed for want of figures in the profile.
    pub(crate) fn assumption(&self) -> Option<String> {
        let level = self.profile.inputs.low.value;
        (!self.profile.has(Section::Inputs)).then(|| {
            format!("the profile has no `inputs`, so a logic rail is assumed to be on above {level} of nominal")
        })
    }

    /// For the record, beside the checks.
    pub(crate) fn remarks(&self) -> Vec<String> {
        let harmed = "An absolute maximum rating was exceeded, so the unit may be damaged.";
        let overstress = self.judgement.overstressed.then(|| harmed.to_owned());
        [format!("Signals: {}.", self.signals().join(", "))]
            .into_iter()
            .chain(overstress)
            .chain(self.assumption())
            .collect()
    }

    /// How a map would help, where the rules are undecided for want of a rail.
    pub(crate) fn missing_rails(&self, dashes: &str) -> Option<String> {
        let (rails, found) = (self.profile.rails.iter().map(|rail| rail.name.as_str()), self.signals());
        let missing: Vec<_> = rails.filter(|name| !found.contains(name)).collect();
        let first = missing.first().filter(|_| self.judgement.verdict() == Verdict::Error)?;
        let channels: Vec<_> = self.captures.iter().flat_map(Capture::channels).map(Channel::name).collect();
        Some(format!(
            "no channel shows {}; the channels are {}, and {dashes}map CHANNEL={first} says which is which",
            missing.join(", "),
            channels.join(", "),
        ))
    }
}

fn check(profile: &Profile, waveforms: &[Series], power_loss: bool) -> Judgement {
    let mut judgement = power::check_series(profile, waveforms, if power_loss { Event::PowerLoss } else { Event::Any });
    // A limit that the profile leaves out has no figures to show.
    for check in &mut judgement.checks {
        [check.min, check.max] = [check.min, check.max].map(|bound| bound.filter(|bound| !bound.is_nan()));
    }
    judgement
}

/// Judges a saved capture of the rails by the device's power rules, as the `check-power` command does.
///
/// The file is read when the step runs, so an earlier `program` step can fetch it. With `{run}` in its name, no file of
/// an earlier run can be judged by mistake. A missing file is an error.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct CheckPower {
    /// The file, or several that share a trigger, from the suite's folder. `{serial}`, `{lot}` and `{run}` stand for
    /// those of the run. Put such a name in quotes. A character that a file's name cannot have is written as `%` and
    /// two hexadecimal digits, so `A/7` becomes `A%2F7`.
    capture: Texts,
    /// What each channel shows, such as `{ CH1: VDD+VDDI, CH2: VOFFSET }`. Channels named after a rail or pin need no entry.
    #[serde(default)]
    map: Texts,
    /// Factors that the instrument has not applied, such as `{ CH2: 10 }`. `-1` is for an inverted channel.
    #[serde(default)]
    probe: Texts,
    /// The capture shows an unplanned loss of power, for which the data sheet waives some rules.
    #[serde(default)]
    power_loss: bool,
    /// The time between samples, for a file that does not say.
    interval: Option<Seconds>,
    /// The unit of the time column, such as `ms`.
    time_unit: Option<String>,
    /// The time column's name, or its position counted from 1.
    time_column: Option<String>,
    #[serde(skip)]
    planned: OnceLock<(Source, Wiring)>,
}

impl Method for CheckPower {
    fn reads_a_file(&self) -> bool {
        true
    }

    fn needs(_: Roles) -> Vec<Section> {
        NEEDS.into()
    }

    fn power(&self) -> Power {
        Power::Any
    }

    fn check(&self, at: &Situation) -> Result<()> {
        let wiring = wiring(&self.map.entries(), &self.probe.entries(), "")?;
        // The file's channels are not known yet, but what they are mapped to can be tried.
        let stand_in = [Capture::new(vec![0.0], vec![Channel::new("any", ChannelUnit::Volts, vec![0.0])])?];
        for (_, name) in &wiring.map {
            let map = vec![("any".to_owned(), name.clone())];
            power::assign(at.profile, &stand_in, &Wiring { map, ..Wiring::default() })?;
        }
        let options = read_options(self.interval, self.time_unit.as_deref(), self.time_column.as_deref())?;
        let source = Source::new(&self.capture.0, at.folder, options)?;
        self.planned.get_or_init(|| (source, wiring));
        Ok(())
    }

    fn limits(&self, at: &Situation) -> Vec<Measurement> {
        check(at.profile, &[], self.power_loss).checks
    }

    fn run(&self, cx: &mut Context) -> Result<()> {
        let (source, wiring) = self.planned.get().context("the plan has not been checked")?;
        let captures = source.read(cx)?;
        let judged = Judged::new(cx.profile, &captures, wiring, self.power_loss)?;
        let checks = &judged.judgement.checks;
        cx.record_all(checks.iter().cloned());
        judged.figures().into_iter().for_each(|figure| cx.figure(figure));
        let notes = judged.remarks().into_iter().chain(judged.missing_rails(""));
        notes.for_each(|note| cx.note(note));
        super::not_shown(checks).into_iter().for_each(|warning| cx.warn(warning));
        Ok(())
    }
}
