//! Judges a reply, whether it comes from a person, an instrument or a program.

use std::sync::LazyLock;

use anyhow::{Context, Result, anyhow, ensure};
use dmdhil_dmd::{
    Limit, Measurement,
    units::{Amount, Count, Unit},
};
use regex::Regex;
use schemars::JsonSchema;
use serde::Deserialize;

/// What a reply must be: a number, or text that `equals` or `matches` something.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Expect {
    /// The name of the measurement.
    #[serde(default = "default_name")]
    name: String,
    /// The lowest number that passes. A reply that is no number, or is SCPI's overload value, is an error.
    min: Option<Amount>,
    /// The highest number that passes. A bare `min` or `max` is in `unit`, but a formula must give each value its unit:
    /// `= a.x + 20 mA`.
    max: Option<Amount>,
    /// The unit of a reply that is a bare number, such as `mV` or `lx`; by default the SI unit of the limits.
    unit: Option<String>,
    /// The text that the reply must be. Here and in `matches`, a formula is written as `${= a.x}`.
    equals: Option<String>,
    /// A regular expression that must be found in the reply.
    matches: Option<String>,
}

fn default_name() -> String {
    "reply".into()
}

const SOURCE: &str = "suite";
/// SCPI instruments say 9.9e37 for an overload, and 9.91e37 for "not a number".
pub(super) const OVERLOAD: f64 = 9e37;
const QUOTED_CHARACTERS: usize = 200;
/// A label such as `mVpp` or `msec`. It looks like a unit that we rescale, so a reply in volts would be held to it as it is.
static LOOKS_SCALED: LazyLock<Regex> = LazyLock::new(|| {
    let prefix = "[pnuµmkg]|pico|nano|micro|milli|kilo|mega";
    let unit = "[vaws]|(volt|amp|ampere|watt|sec|second|ohm)s?|Ω|hz|hertz";
    Regex::new(&format!("(?i)^({prefix}) ?({unit})[ _(]*(pp|p-p|pk|peak|rms|dc|ac)?[)]?$")).expect("it is well-formed")
});

impl Expect {
    pub(super) fn check(&self) -> Result<()> {
        let kinds =
            [self.bounds().next().is_some() || self.unit.is_some(), self.equals.is_some(), self.matches.is_some()];
        ensure!(
            kinds.iter().filter(|given| **given).count() <= 1,
            "`expect` takes limits, `equals` or `matches`, not several"
        );
        self.matches.as_deref().map(Regex::new).transpose().context("`matches` is not a regular expression")?;
        self.bounds().try_for_each(|bound| self.in_si(bound).map(drop))?;
        for label in self.bounds().map(Amount::symbol).filter(|_| self.unit.is_none()) {
            ensure!(
                matches!(label, "Pa" | "mS" | "µS" | "nS") || !LOOKS_SCALED.is_match(label),
                "`{label}` is only a label, and is not rescaled; write it like `mV`, `mA` or `ms`, or add \
                 `unit: {label}` if a bare reply is in {label}"
            );
        }
        let Measurement { min, max, .. } = self.limit();
        ensure!(min.zip(max).is_none_or(|(min, max)| min <= max), "`min` is above `max`");
        Ok(())
    }

    pub(super) fn name(&self) -> &str {
        &self.name
    }

    /// The measurement, before there is a reply.
    pub(super) fn limit(&self) -> Measurement {
        if !self.is_number() {
            return Measurement::required(&self.name, false, SOURCE);
        }
        // A bare limit is in the same unit as a bare reply.
        let bound = |bound: &Option<Amount>| bound.as_ref().map(|it| Count(self.in_si(it).unwrap_or(f64::NAN)));
        let limit = Limit::new(bound(&self.min), bound(&self.max), SOURCE).unjudged(&self.name);
        Measurement { unit: self.bare(1.0).map(|one| one.symbol().into()).unwrap_or_default(), ..limit }
    }

    /// An error means that the reply cannot be judged at all.
    pub(super) fn judge(&self, reply: &str) -> Result<Measurement> {
        let reply = reply.trim();
        let holds = match (&self.equals, &self.matches) {
            (Some(wanted), _) => reply == wanted,
            (_, Some(pattern)) => Regex::new(pattern)?.is_match(reply),
            (None, None) => return self.judge_number(reply),
        };
        Ok(Measurement::required(&self.name, holds, SOURCE).with_note(format!("the reply was {}", quote(reply))))
    }

    fn judge_number(&self, reply: &str) -> Result<Measurement> {
        let value: Amount = reply.parse().map_err(|_| anyhow!("the reply {} is not one number", quote(reply)))?;
        ensure!(value.number.abs() < OVERLOAD, "the reply {} means an overload", quote(reply));
        Ok(Measurement { value: Some(self.in_si(&value)?), ..self.limit() }.judged())
    }

    pub(super) fn is_number(&self) -> bool {
        self.equals.is_none() && self.matches.is_none()
    }

    /// What a bare number stands for.
    pub(super) fn bare(&self, number: f64) -> Result<Amount> {
        let of_limits = || self.bounds().map(Amount::symbol).find(|symbol| *symbol != Unit::Count.symbol());
        Ok(Amount::scaled(number, self.unit.as_deref().or_else(of_limits).unwrap_or_default())?)
    }

    fn in_si(&self, value: &Amount) -> Result<f64> {
        let bare = self.bare(value.number)?;
        let is_share = (value.symbol(), bare.symbol()) == (Unit::Count.symbol(), Unit::Ratio.symbol());
        match value.unit {
            None => Ok(bare.number),
            Some(_) if is_share => Ok(value.number),
            Some(_) => value.of(bare.symbol()).with_context(|| {
                format!("expected a value in {}, but found one in {}: {value}", bare.symbol(), value.symbol())
            }),
        }
    }

    fn bounds(&self) -> impl Iterator<Item = &Amount> {
        self.min.iter().chain(&self.max)
    }
}

/// The start of a reply, for a message.
pub(super) fn quote(reply: &str) -> String {
    let start: String = reply.trim().chars().take(QUOTED_CHARACTERS).collect();
    format!("{start:?}")
}

#[cfg(test)]
mod tests {
    use dmdhil_dmd::{Verdict, yaml};
    use rstest::rstest;

    use super::*;

    #[rstest]
    #[case("{min: 3.2 V, max: 3.4 V}", "+3.300E+00\r\n", Some(Verdict::Pass))]
    #[case("{min: 3.2 V, max: 3.4 V}", "3100 mV", Some(Verdict::Fail))]
    #[case("{unit: mV, min: 3200, max: 3.4 V}", "3300", Some(Verdict::Pass))]
    #[case("{unit: mV, max: 3.3 V}", "3300", Some(Verdict::Pass))]
    #[case("{min: 400 lx}", "412", Some(Verdict::Pass))]
    #[case("{unit: cd/m², min: 400}", "399 cd/m²", Some(Verdict::Fail))]
    #[case("{min: 400 lx}", "412 klx", None)]
    #[case("{min: 400}", "412 lx", None)]
    #[case("{max: 2 H}", "100 s", Some(Verdict::Pass))]
    #[case("{max: 100 kPa}", "101", Some(Verdict::Fail))]
    #[case("{max: 100 Pa}", "99", Some(Verdict::Pass))]
    #[case("{max: 100 mVpp, unit: mVpp}", "99", Some(Verdict::Pass))]
    #[case("{min: 3.2 V}", "9.9E37", None)]
    #[case("{min: 3.2 V}", "inf", None)]
    #[case("{min: 3.2 V}", "4 A", None)]
    #[case("{min: 3.2 V}", "", None)]
    #[case("{equals: 0012}", "0012", Some(Verdict::Pass))]
    #[case("{equals: 0012}", "12", Some(Verdict::Fail))]
    #[case("{matches: '^OK'}", "NOT OK", Some(Verdict::Fail))]
    fn a_reply_is_judged_or_refused(#[case] expect: &str, #[case] reply: &str, #[case] verdict: Option<Verdict>) {
        let expect: Expect = yaml::parse("suite", expect).unwrap();
        expect.check().unwrap();
        assert_eq!(expect.judge(reply).ok().map(|measurement| measurement.verdict), verdict);
    }

    #[rstest]
    fn a_label_that_looks_scaled_needs_the_unit_of_the_reply(
        #[values("mVpp", "mV rms", "mAmps", "msec", "microamps", "uA DC")] label: &str,
    ) {
        let expect: Expect = yaml::parse("suite", &format!("{{max: 100 {label}}}")).unwrap();
        assert!(expect.check().unwrap_err().to_string().contains("is only a label"));
    }
}
