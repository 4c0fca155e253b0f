//! A suite's changes to the limits of a step. Tightening is free; loosening needs a reason.

use std::sync::Arc;

use dmdhil_dmd::{
    Measurement, Verdict,
    units::{Amount, Unit},
    unknown,
    yaml::{Content, Error, Node, Place},
};

use crate::{
    budget,
    formula::{Formula, Kind},
    syntax::LimitEntry,
};

/// One entry of a step's `limits`.
#[derive(Clone, Debug)]
pub struct LimitRule {
    place: Place,
    pattern: String,
    entry: Arc<LimitEntry>,
    /// What stands for `min` and for `max`, and what they have come to in this run.
    formulas: [Option<Arc<Formula>>; 2],
    computed: [Option<(f64, Kind)>; 2],
}

impl LimitRule {
    pub(crate) fn read(name: &Node, rule: &Node) -> Result<Self, Error> {
        let formula = |key| {
            let node = rule.get(key).filter(|node| node.text().is_some_and(|text| text.starts_with('=')));
            node.map(|node| Formula::of_node(node).map(Arc::new)).transpose()
        };
        let formulas = [formula("min")?, formula("max")?];
        let mut fixed = rule.clone();
        if let Content::Map(entries) = &mut fixed.content {
            for (key, _) in ["min", "max"].into_iter().zip(&formulas).filter(|(_, formula)| formula.is_some()) {
                entries.retain(|(own, _)| own.text() != Some(key));
            }
        }
        let mut entry: LimitEntry = fixed.read()?;
        entry.reason = entry.reason.filter(|reason| !reason.trim().is_empty());
        if entry.marginal.as_ref().is_some_and(|band| band.number < 0.0) {
            return Err(rule.nearest(&["marginal"]).error("a marginal band cannot be negative"));
        }
        let (place, pattern) = (name.place.clone(), name.text().unwrap_or_default().into());
        let read = Self { place, pattern, entry: Arc::new(entry), formulas, computed: [None, None] };
        if !read.sets_a_bound() && read.entry.marginal.is_none() {
            return Err(rule.error("a limit needs `min`, `max` or `marginal`"));
        }
        Ok(read)
    }

    /// Whether it has a `min` or a `max`.
    pub fn sets_a_bound(&self) -> bool {
        self.entry.min.is_some() || self.entry.max.is_some() || self.formulas().next().is_some()
    }

    /// Those of its bounds that are computed. They hold only in the rule that [`computed`](Self::computed) gives.
    pub fn formulas(&self) -> impl Iterator<Item = &Arc<Formula>> {
        self.formulas.iter().flatten()
    }

    /// The rule with the `value` of each formula, and what kind of value that is.
    pub fn computed<E>(&self, mut value: impl FnMut(&Formula) -> Result<(f64, Kind), E>) -> Result<Self, E> {
        let [min, max] = self.formulas.each_ref().map(|formula| formula.as_deref().map(&mut value).transpose());
        Ok(Self { computed: [min?, max?], ..self.clone() })
    }

    /// What one more step with this rule adds to a plan and its record.
    pub(crate) fn cost(&self) -> usize {
        let formulas = self.formulas().map(|formula| formula.text());
        let texts = formulas.chain(self.entry.reason.as_deref()).chain([&*self.pattern]);
        2 * size_of::<Self>() + texts.map(budget::of_text).sum::<usize>()
    }

    /// The name of the measurement, in which `*` stands for any text.
    pub fn pattern(&self) -> &str {
        &self.pattern
    }

    pub fn matches(&self, name: &str) -> bool {
        let mut parts = self.pattern.split('*');
        let Some(rest) = name.strip_prefix(parts.next().unwrap_or_default()) else { return false };
        let Some(last) = parts.next_back() else { return rest.is_empty() };
        let rest = parts.try_fold(rest, |rest, part| rest.split_once(part).map(|(_, after)| after));
        rest.is_some_and(|rest| rest.ends_with(last))
    }

    /// Checks the rule against the limits that its step will use. If it loosens any, gives its reason.
    pub fn check(&self, limits: &[Measurement]) -> Result<Option<&str>, Error> {
        let mut loosens = false;
        let mut matched = limits.iter().filter(|limit| self.matches(&limit.name)).peekable();
        if matched.peek().is_none() {
            return Err(self.place.error(unknown(
                "measurement",
                &self.pattern,
                limits.iter().map(|limit| &limit.name),
            )));
        }
        for limit in matched {
            let refuse = |why: String| Err(self.place.error(format!("{}: {why}", limit.name)));
            let band = self.entry.marginal.as_ref().filter(|band| !is_share(band));
            for value in [self.entry.min.as_ref(), self.entry.max.as_ref(), band].into_iter().flatten() {
                if value.of(&limit.unit).is_none() {
                    return refuse(format!("{value} is not in {}", limit.unit));
                }
            }
            let changed = self.bounded(limit.clone());
            if changed.min.zip(changed.max).is_some_and(|(min, max)| min > max) {
                return refuse(format!("no value can be within {}", changed.limit_text()));
            }
            if changed.min.or(changed.max).is_none() && !self.sets_a_bound() {
                return refuse("it has no limit for the marginal band to lie in; give `min` or `max`".into());
            }
            if self.loosens(limit) && self.entry.reason.is_none() {
                let (own, source) = (limit.limit_text(), limit.source.as_deref().unwrap_or("the method"));
                return refuse(format!(
                    "{} is wider than {own} ({source}); say why with `reason`",
                    changed.limit_text()
                ));
            }
            loosens |= self.loosens(limit);
        }
        Ok(self.entry.reason.as_deref().filter(|_| loosens))
    }

    /// Its subject, if that is among `measurements` and was not measured.
    ///
    /// A pattern is content if some of the device's limits that it names were measured, as with the few lanes that a
    /// scope is on. A figure that the device has no limit for cannot stand in for those.
    pub fn unmeasured<'m>(&self, measurements: &'m [Measurement]) -> Option<&'m Measurement> {
        let matched = || measurements.iter().filter(|each| self.matches(&each.name));
        let is_the_devices = |each: &Measurement| {
            let source = each.source.as_deref().unwrap_or("suite").trim_start_matches("suite, from ");
            !matches!(source, "suite" | "fixture")
        };
        let (unseen, seen): (Vec<_>, Vec<_>) = matched().partition(|each| each.verdict == Verdict::NotMeasured);
        let lacks_the_devices = unseen.iter().any(|it| is_the_devices(it)) && !seen.iter().any(|it| is_the_devices(it));
        unseen.first().copied().filter(|_| seen.is_empty() || lacks_the_devices)
    }

    /// Judges a measurement again under this rule.
    pub fn apply(&self, measurement: Measurement) -> Measurement {
        if !self.matches(&measurement.name) {
            return measurement;
        }
        let mut measurement = if self.sets_a_bound() { self.rejudged(measurement) } else { measurement };
        if let (Verdict::Pass, Some(band)) = (measurement.verdict, &self.entry.marginal)
            && measurement.margin().is_some_and(|margin| margin < band_width(band, &measurement))
        {
            measurement = measurement.ruled(Verdict::Marginal, format!("within {band} of the limit"));
        }
        measurement
    }

    fn rejudged(&self, original: Measurement) -> Measurement {
        let loosened = self.entry.reason.clone().filter(|_| self.loosens(&original));
        // The plan's check should have refused this, but a limit is never loosened unannounced.
        if self.loosens(&original) && loosened.is_none() {
            return original.ruled(Verdict::Error, "the suite's limit is wider than this one and gives no reason");
        }
        let source = Some(original.source.as_ref().map_or("suite".into(), |own| format!("suite, from {own}")));
        // A limit that an earlier rule has widened may still be wider than the device's.
        let loosened = loosened.or_else(|| original.loosened.clone());
        let changed = Measurement { loosened, source, ..self.bounded(original.clone()) };
        if self.is_crossed(&original) && original.verdict != Verdict::Fail {
            return changed.ruled(Verdict::Error, "the suite's `min` has come out above its `max`");
        }
        if original.verdict == Verdict::NotMeasured && !self.pattern.contains('*') {
            return changed.ruled(Verdict::Error, "the suite sets a limit on it");
        }
        if original.value.is_none() {
            return changed;
        }
        // What the method ruled for reasons of its own, such as a clipped capture, still stands.
        let overruled = original.clone().judged().verdict != original.verdict;
        let judged = changed.judged();
        match (original.verdict, judged.verdict) {
            (Verdict::Fail | Verdict::Error, _) | (Verdict::Marginal, Verdict::Pass) if overruled => {
                Measurement { verdict: original.verdict, ..judged }
            }
            _ => judged,
        }
    }

    /// As `= 0.9 * a.x` and `= 1.1 * a.x` are for a negative rail. That says nothing of the unit.
    fn is_crossed(&self, limit: &Measurement) -> bool {
        let [min, max] = self.bounds(&Measurement { min: None, max: None, ..limit.clone() });
        min.zip(max).is_some_and(|(min, max)| min > max)
    }

    fn bounded(&self, limit: Measurement) -> Measurement {
        let [min, max] = self.bounds(&limit);
        Measurement { min: min.or(limit.min), max: max.or(limit.max), ..limit }
    }

    /// Nobody knows beforehand whether a formula will come out wider than `limit`. Without a reason, it can only tighten.
    fn bounds(&self, limit: &Measurement) -> [Option<f64>; 2] {
        let fixed = |bound: &Option<Amount>| bound.as_ref().map(|it| it.of(&limit.unit).unwrap_or(f64::NAN));
        let own = |bound: Option<f64>| bound.filter(|_| self.entry.reason.is_none());
        let in_unit = |(number, kind): &(f64, Kind)| if kind.fits(&limit.unit) { *number } else { f64::NAN };
        let [min, max] = self.computed.each_ref().map(|bound| bound.as_ref().map(in_unit));
        let min = min.map(|min| own(limit.min).map_or(min, |own| own.max(min)));
        let max = max.map(|max| own(limit.max).map_or(max, |own| own.min(max)));
        [fixed(&self.entry.min).or(min), fixed(&self.entry.max).or(max)]
    }

    fn loosens(&self, limit: &Measurement) -> bool {
        let [min, max] = self.bounds(limit);
        min.zip(limit.min).is_some_and(|(new, own)| new < own) || max.zip(limit.max).is_some_and(|(new, own)| new > own)
    }
}

fn is_share(band: &Amount) -> bool {
    band.symbol() == Unit::Ratio.symbol()
}

/// A percentage is of the span between two limits or of the size of one, unless the value is itself a share.
fn band_width(band: &Amount, limit: &Measurement) -> f64 {
    if !is_share(band) || limit.unit == Unit::Ratio.symbol() {
        return band.of(&limit.unit).unwrap_or(band.number);
    }
    band.number * (limit.max.unwrap_or(0.0) - limit.min.unwrap_or(0.0)).abs()
}

#[cfg(test)]
mod tests {
    use dmdhil_dmd::{Limit, units::Amps};
    use rstest::rstest;

    use super::*;

    fn rule(text: &str) -> LimitRule {
        let root = Node::parse("s", text).unwrap();
        LimitRule::read(&root.entries()[0].0, &root.entries()[0].1).unwrap()
    }

    fn current(amps: f64) -> Measurement {
        Limit::at_most(Amps(0.14), "§5.6").judge("VDD.current", Amps(amps))
    }

    #[rstest]
    #[case("VDD.current: {max: 100 mA}", 0.12, Verdict::Fail)]
    #[case("'*.current': {max: 100 mA}", 0.09, Verdict::Pass)]
    #[case("V*D*t: {min: 50 mA}", 0.04, Verdict::Fail)]
    #[case("VDD: {max: 100 mA}", 0.12, Verdict::Pass)]
    #[case("VDD.current: {max: 200 mA, reason: old lot}", 0.15, Verdict::Pass)]
    #[case("VDD.current: {max: 200 mA}", 0.15, Verdict::Error)]
    #[case("VDD.current: {marginal: 10 %}", 0.13, Verdict::Marginal)]
    #[case("VDD.current: {marginal: 10 %}", 0.12, Verdict::Pass)]
    #[case("VDD.current: {max: 100 mA, marginal: 5 mA}", 0.096, Verdict::Marginal)]
    #[case("VDD.current: {max: 140 mA}", 0.12, Verdict::Pass)]
    #[case("VDD.current: {marginal: 0 A}", 0.14, Verdict::Pass)]
    #[case("VDD.current: {min: 100 mA, marginal: 10 %}", 0.11, Verdict::Pass)]
    #[case("VDD.current: {min: 125 mA, max: 125 mA}", 0.125, Verdict::Pass)]
    fn a_rule_changes_the_verdict(#[case] text: &str, #[case] amps: f64, #[case] verdict: Verdict) {
        assert_eq!(rule(text).apply(current(amps)).verdict, verdict);
    }

    #[rstest]
    #[case("VDD.current: {max: 200 mA}", "≤ 200 mA is wider than ≤ 140 mA (§5.6); say why with `reason`")]
    #[case("VDD.current: {max: 200 mA, reason: ' '}", "say why")]
    #[case("VDD.curent: {max: 100 mA}", "did you mean `VDD.current`?")]
    #[case("VDD.current: {max: 1 V}", "1 V is not in A")]
    #[case("VDD.current: {min: 150 mA}", "no value can be within")]
    fn a_wrong_rule_is_refused(#[case] text: &str, #[case] cause: &str) {
        let error = rule(text).check(&[current(0.0)]).unwrap_err().to_string();
        assert!(error.starts_with("s:1:1: ") && error.contains(cause), "{error}");
    }

    #[rstest]
    #[case("V: {min: 0.5 A}", false)]
    #[case("V: {min: 1 A}", true)]
    #[case("V: {min: 2 A}", true)]
    #[case("V: {min: 2 A, max: 2 A}", true)]
    #[case("V: {marginal: 1 V}", false)]
    fn a_lower_minimum_needs_a_reason_and_a_band_its_unit(#[case] text: &str, #[case] is_allowed: bool) {
        assert_eq!(rule(text).check(&[Limit::at_least(Amps(1.0), "§1").unjudged("V")]).is_ok(), is_allowed);
    }

    /// Each measurement is given by its source, and by whether it was measured.
    #[rstest]
    #[case(&[("§1", true)], false)]
    #[case(&[("§1", false)], true)]
    #[case(&[("fixture", false)], true)]
    #[case(&[("§1", false), ("§1", true)], false)]
    #[case(&[("§1", false), ("fixture", true)], true)]
    #[case(&[("fixture", false), ("fixture", true)], false)]
    fn a_pattern_needs_one_of_the_device_s_limits_measured(#[case] found: &[(&str, bool)], #[case] lacks: bool) {
        let measurement = |&(source, measured): &(&str, bool)| {
            let limit = Limit::at_most(Amps(1.0), source);
            if measured { limit.judge("V.current", Amps(0.5)) } else { limit.not_measured("V.current", "no shunt") }
        };
        let found: Vec<_> = found.iter().map(measurement).collect();
        assert_eq!(rule("'*.current': {max: 1 A}").unmeasured(&found).is_some(), lacks);
    }

    #[rstest]
    #[case("", 0.1, 0.12, Verdict::Fail, None)]
    #[case("", 0.2, 0.12, Verdict::Pass, None)]
    #[case("", 0.2, 0.15, Verdict::Fail, None)]
    #[case(", reason: drift", 0.2, 0.15, Verdict::Pass, Some("drift"))]
    fn a_computed_limit_loosens_only_with_a_reason(
        #[case] more: &str,
        #[case] max: f64,
        #[case] amps: f64,
        #[case] verdict: Verdict,
        #[case] loosened: Option<&str>,
    ) {
        let rule = rule(&format!("VDD.current: {{max: = 2 * a.x{more}}}"))
            .computed(|_| Ok::<_, ()>((max, Kind::Bare)))
            .unwrap();
        let judged = rule.apply(current(amps));
        assert_eq!((judged.verdict, judged.loosened.as_deref()), (verdict, loosened));
    }

    #[test]
    fn a_loosened_limit_carries_its_reason() {
        let rule = rule("VDD.current: {max: 200 mA, reason: old lot}");
        assert_eq!(rule.check(&[current(0.0)]).unwrap(), Some("old lot"));
        assert_eq!(rule.apply(current(0.15)).loosened.as_deref(), Some("old lot"));
        assert_eq!(rule.apply(current(0.15)).source.as_deref(), Some("suite, from §5.6"));
    }

    #[rstest]
    #[case(current(0.05).ruled(Verdict::Error, "clipped"))]
    #[case(Measurement::not_measured("VDD.current", Unit::Ampere, "no shunt"))]
    fn a_rule_never_makes_a_pass_of_missing_evidence(#[case] measurement: Measurement) {
        assert_eq!(rule("VDD.current: {max: 100 mA}").apply(measurement).verdict, Verdict::Error);
    }
}
