//! Estimates that a minority of wild values cannot move.

use nalgebra::{DMatrix, DVector};

/// The value that `share` of `values` lie below, or NaN if there are none. Reorders them.
pub(super) fn quantile(values: &mut [f32], share: f32) -> f32 {
    if values.is_empty() {
        return f32::NAN;
    }
    let rank = ((values.len() as f32 * share) as usize).min(values.len() - 1);
    *values.select_nth_unstable_by(rank, f32::total_cmp).1
}

pub(super) fn median(values: impl IntoIterator<Item = f32>) -> f32 {
    quantile(&mut values.into_iter().collect::<Vec<_>>(), 0.5)
}

/// The standard deviation of normal noise around zero.
pub(super) fn spread(values: impl IntoIterator<Item = f32>) -> f32 {
    1.4826 * median(values.into_iter().map(f32::abs))
}

/// Solves `design · x ≈ observed` with Tukey's weights, which ignore outliers.
///
/// `scatter` estimates that of the good observations, from the misfit of all. `priors` gives each
/// unknown an expected value and a doubt, which settle whatever the observations leave open.
pub(super) fn fit(
    design: &DMatrix<f64>,
    observed: &DVector<f64>,
    scatter: impl Fn(&[f32]) -> f32,
    priors: &[(f64, f64)],
) -> Option<DVector<f64>> {
    const ROUNDS: usize = 8;
    const TUKEY: f64 = 4.685;
    let mut solution = DVector::zeros(design.ncols());
    for _ in 0..ROUNDS {
        let misfit = observed - design * &solution;
        let scale = f64::from(scatter(misfit.map(|miss| miss as f32).as_slice()));
        let weights = misfit.map(|miss| (1.0 - (miss / (TUKEY * scale)).powi(2)).max(0.0) / scale);
        let mut weighted = design.clone();
        for mut column in weighted.column_iter_mut() {
            column.component_mul_assign(&weights);
        }
        let mut normal = weighted.tr_mul(&weighted);
        let mut right = weighted.tr_mul(&observed.component_mul(&weights));
        for (index, (expected, doubt)) in priors.iter().enumerate() {
            normal[(index, index)] += doubt.powi(-2);
            right[index] += expected * doubt.powi(-2);
        }
        solution = normal.cholesky()?.solve(&right);
    }
    solution.iter().all(|value| value.is_finite()).then_some(solution)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fit_ignores_a_fifth_of_wild_points() {
        let design = DMatrix::from_fn(50, 2, |row, column| (row as f64).powi(column as i32));
        let observed = DVector::from_fn(50, |row, _| if row % 5 == 0 { 400.0 } else { 3.0 + 0.5 * row as f64 });
        let line =
            fit(&design, &observed, |misses| spread(misses.iter().copied()).max(0.01), &[(0.0, 1e3); 2]).unwrap();
        assert!((line[0] - 3.0).abs() < 1e-3 && (line[1] - 0.5).abs() < 1e-4, "{line}");
    }
}
