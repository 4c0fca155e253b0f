//! How the lens and the sampling window spread a mirror's light.

/// Positions within a pixel, along each axis, that have sampling weights of their own.
pub(super) const PHASES: usize = 16;

/// The weights of a mirror and of each neighbour in the mirror's reading. The nine add up to 1.
#[derive(Debug, Clone, Copy)]
pub(super) struct Crosstalk {
    pub own: f32,
    pub edge: f32,
    pub corner: f32,
}

/// The share of a Gaussian that lies within half a unit of its middle, with the sign of `sigma`.
pub(super) fn kept(sigma: f64) -> f32 {
    let x = 0.5 / (sigma * std::f64::consts::SQRT_2);
    // The error function, to 4 parts in 10,000.
    (std::f64::consts::FRAC_2_SQRT_PI * x + 0.1028 * x.powi(3)).tanh() as f32
}

impl Crosstalk {
    /// For a Gaussian blur of `sigma` mirrors.
    pub(super) fn new(sigma: f64) -> Self {
        let kept = kept(sigma);
        let lost = (1.0 - kept) / 2.0;
        Self { own: kept * kept, edge: kept * lost, corner: lost * lost }
    }

    /// The mirror, its four neighbours across edges, then the four across corners.
    pub(super) fn weights(self) -> [f32; 9] {
        let Self { own, edge, corner } = self;
        [own, edge, edge, edge, edge, corner, corner, corner, corner]
    }

    /// The sum of the squared weights: the signal that one wrong mirror leaves.
    pub(super) fn energy(self) -> f32 {
        self.weights().iter().map(|weight| weight * weight).sum()
    }
}

/// The sampling weights along one axis, for mirrors `spacing` pixels apart.
pub(super) fn taps(spacing: f64, phase: usize) -> [f64; 4] {
    let sigma = (spacing / 4.0).clamp(0.5, 0.9);
    let centre = 1.0 + (phase as f64 + 0.5) / PHASES as f64;
    let weights = [0.0, 1.0, 2.0, 3.0].map(|pixel: f64| (-0.5 * ((pixel - centre) / sigma).powi(2)).exp());
    weights.map(|weight| weight / weights.iter().sum::<f64>())
}

/// The blur that sampling adds, in pixels squared.
pub(super) fn window_variance(spacing: f64) -> f64 {
    let variance = |phase: usize| {
        let centre = 1.0 + (phase as f64 + 0.5) / PHASES as f64;
        (0..).zip(taps(spacing, phase)).map(|(pixel, weight)| weight * (f64::from(pixel) - centre).powi(2)).sum::<f64>()
    };
    (0..PHASES).map(variance).sum::<f64>() / PHASES as f64
}
