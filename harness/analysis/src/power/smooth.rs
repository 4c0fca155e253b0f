//! Averages noise down with a sliding window.

use multiversion::multiversion;

#[derive(Clone, Copy)]
pub(super) struct Window {
    /// The samples on each side.
    pub reach: usize,
    /// How far a mean may be from its sample.
    pub most: f32,
    /// What is taken off each mean.
    pub offset: f32,
}

/// Fills `means` with the means around the samples from `first` on.
#[multiversion(targets("x86_64+avx2"))]
pub(super) fn smooth(volts: &[f32], first: usize, window: Window, means: &mut [f32]) {
    let Window { reach, most, offset } = window;
    let share = 1.0 / (2 * reach + 1) as f64;
    // The window stops at each end, and there it is lopsided.
    let centre = first.clamp(reach, volts.len() - 1 - reach);
    let (leaving, entering) = (&volts[centre - reach..], &volts[centre + reach + 1..]);
    let mut sum: f64 = leaving[..=2 * reach].iter().map(|&volt| f64::from(volt)).sum();
    let (head, rest) = means.split_at_mut((centre + 1).saturating_sub(first).min(means.len()));
    let (sliding, tail) = rest.split_at_mut(entering.len().min(rest.len()));
    head.fill((sum * share) as f32);
    for ((mean, &enters), &leaves) in sliding.iter_mut().zip(entering).zip(leaving) {
        sum += f64::from(enters) - f64::from(leaves);
        *mean = (sum * share) as f32;
    }
    tail.fill((sum * share) as f32);
    for (mean, volt) in means.iter_mut().zip(&volts[first..]) {
        let raised = if *mean < volt - most { volt - most } else { *mean };
        *mean = if raised > volt + most { volt + most } else { raised } - offset;
    }
}
