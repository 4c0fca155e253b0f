//! Shares on the command line, such as `0.9` or `90%`.

use anyhow::{Result, ensure};
use dmdhil_dmd::units::Ratio;

pub(super) fn share(text: &str) -> Result<Ratio> {
    let share: Ratio = text.parse()?;
    ensure!((0.0..=1.0).contains(&share.0), "a share is from 0 to 1, or from 0% to 100%");
    Ok(share)
}

/// A share that is never as small as 1 %, so that a bare number above 1 can only be a percentage.
pub(super) fn percentage(text: &str) -> Result<Ratio> {
    match text.trim().parse::<f64>() {
        Ok(percent) if percent > 1.0 => share(&format!("{percent}%")),
        _ => share(text),
    }
}
