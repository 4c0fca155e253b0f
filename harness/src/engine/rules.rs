//! Checks a step's `limits` against what its method measures, while the plan is checked.

use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use dmdhil_dmd::{Measurement, Verdict};
use dmdhil_suites::Step;

use super::{Method, Situation, covers, names::Linked};

/// Each rule is checked against the limits as the rules before it leave them, and against what the bench cannot see.
pub(super) fn check_limits(step: &Step, method: &dyn Method, at: &Situation, formulas: &[Linked]) -> Result<()> {
    if step.limits.is_empty() {
        return Ok(());
    }
    let (mut limits, gaps) = (method.limits(at), method.gaps(at));
    for limit in &mut limits {
        let gap = gaps.iter().find(|gap| covers(&gap.name, &limit.name));
        let (verdict, note) = gap.map_or((Verdict::Error, None), |gap| (Verdict::NotMeasured, gap.note.clone()));
        *limit = Measurement { verdict, note, value: None, ..limit.clone() };
    }
    for rule in &step.limits {
        rule.check(&limits)?;
        for linked in formulas.iter().filter(|it| rule.formulas().any(|own| Arc::ptr_eq(own, &it.formula))) {
            if let Some(other) = limits.iter().find(|limit| rule.matches(&limit.name) && !linked.kind.fits(&limit.unit))
            {
                bail!(
                    linked
                        .formula
                        .error(format!("it gives {}, and `{}` is in {}", linked.kind, other.name, other.unit))
                );
            }
        }
        let unseen =
            rule.unmeasured(&limits).map(|it| format!("{}: {}", it.name, it.note.as_deref().unwrap_or_default()));
        let why = |unseen| format!("{}: the suite limits what this bench cannot measure. {unseen}", step.name);
        ensure!(unseen.is_none(), step.place.error(why(unseen.unwrap_or_default())));
        limits = limits.into_iter().map(|limit| rule.apply(limit)).collect();
    }
    Ok(())
}
