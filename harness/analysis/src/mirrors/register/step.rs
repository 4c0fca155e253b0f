//! Fits a blurred step to the light across an edge.
//!
//! The lit side may slope and bend, as it does under fringes or dust. Taken as level, it would move
//! the edge by most of a mirror.

use nalgebra::{SMatrix, SVector};

/// How much the lit side is expected to slope and bend, as shares of the step for each unit of length.
const SLOPE: f32 = 0.2;
const BEND: f32 = 0.05;
const MOST_ROUNDS: usize = 12;

pub(super) struct Step {
    /// Where it is half way up, and the standard deviation of its blur.
    pub at: f32,
    pub sigma: f32,
    /// The level before it, and what it adds.
    pub low: f32,
    pub rise: f32,
    /// What the fit leaves unexplained, as a share of `rise`.
    pub misfit: f32,
}

impl Step {
    /// `profile` has a value for every `spacing` from `start`, and rises near zero.
    pub(super) fn fit(profile: &[f32], start: f32, spacing: f32) -> Option<Self> {
        let mean = |values: &[f32]| values.iter().sum::<f32>() / values.len() as f32;
        let part = profile.len() / 4;
        let (floor, span) =
            (mean(&profile[..part]), mean(&profile[profile.len() - 2 * part..]) - mean(&profile[..part]));
        if span <= 0.0 {
            return None;
        }
        // Place, the logarithm of sigma, the low level, then the lit side as a quadratic.
        let mut fitted = SVector::<f32, 6>::from([0.0, -0.8, 0.0, 1.0, 0.0, 0.0]);
        let mut variance = 0.0;
        for _ in 0..MOST_ROUNDS {
            let [at, log_sigma, low, level, slope, bend] = fitted.into();
            let sigma = log_sigma.exp();
            let (mut normal, mut right, mut squares) = (SMatrix::<f32, 6, 6>::zeros(), SVector::<f32, 6>::zeros(), 0.0);
            for (index, value) in profile.iter().enumerate() {
                let x = start + index as f32 * spacing;
                let z = (x - at) / sigma;
                let (share, density) = normal_distribution(z);
                let lit = level + x * (slope + x * bend);
                let miss = (value - floor) / span - low - share * lit;
                let terms =
                    SVector::from([-lit * density / sigma, -lit * density * z, 1.0, share, share * x, share * x * x]);
                normal += terms * terms.transpose();
                right += terms * miss;
                squares += miss * miss;
            }
            variance = squares / profile.len() as f32;
            for (term, doubt) in [(4, SLOPE), (5, BEND)] {
                let weight = 2.0 * variance.max(1e-4) / (doubt * doubt);
                normal[(term, term)] += weight;
                right[term] -= weight * fitted[term];
            }
            let change = (normal + SMatrix::identity() * 1e-3).cholesky()?.solve(&right);
            let stride = change[0].abs().max(change[1].abs());
            fitted += change * (0.4 / stride).min(1.0);
            fitted[1] = fitted[1].max((spacing / 3.0).ln());
            if stride < 0.01 {
                break;
            }
        }
        let [at, log_sigma, low, level, slope, bend] = fitted.into();
        let rise = level + at * (slope + at * bend);
        let step = Self {
            at,
            sigma: log_sigma.exp(),
            low: floor + low * span,
            rise: rise * span,
            misfit: variance.sqrt() / rise,
        };
        (rise > 0.0 && at.abs() < 1.5).then_some(step)
    }
}

/// The share below `z` and the density there, from a logistic curve that is right to 1 part in 5,000.
fn normal_distribution(z: f32) -> (f32, f32) {
    if z.abs() > 4.0 {
        return (f32::from(z > 0.0), 0.0);
    }
    let share = 1.0 / (1.0 + (-1.5976 * z - 0.070_566 * z * z * z).exp());
    (share, share * (1.0 - share) * (1.5976 + 0.211_7 * z * z))
}

#[cfg(test)]
mod tests {
    use rstest::rstest;

    use super::*;

    #[rstest]
    fn fringes_move_an_edge_by_little(#[values(0.0, 1.5, 3.0, 4.5)] phase: f32, #[values(0.2, 0.5)] sigma: f32) {
        let light =
            |x: f32| 20.0 + 500.0 * normal_distribution((x - 0.3) / sigma).0 * (1.0 + 0.3 * (0.63 * x + phase).sin());
        let profile: Vec<f32> = (0..32).map(|index| light(-3.5 + index as f32 / 4.0)).collect();
        let step = Step::fit(&profile, -3.5, 0.25).unwrap();
        assert!((step.at - 0.3).abs() < 0.16 && (step.sigma / sigma - 1.0).abs() < 0.12, "{} {}", step.at, step.sigma);
    }
}
