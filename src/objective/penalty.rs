//! The penalty on one factor matrix.

use serde::{Deserialize, Serialize};

/// `group · Σ p_f ‖U_f‖₂ + l1 · Σ p_f ‖U_f‖₁ + ridge / 2 · ‖U‖²`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Penalty {
    /// λ, which selects whole features.
    pub group: f64,
    /// Zeroes single coefficients.
    pub l1: f64,
    /// Shrinks every coefficient.
    pub ridge: f64,
}

impl Penalty {
    /// Whether it can set coefficients exactly to zero.
    pub(crate) fn selects(&self) -> bool {
        self.group > 0.0 || self.l1 > 0.0
    }

    pub(crate) fn is_zero(&self) -> bool {
        !self.selects() && self.ridge == 0.0
    }

    pub(crate) fn value(&self, norms: &Norms) -> f64 {
        self.group * norms.group + self.l1 * norms.l1 + self.ridge / 2.0 * norms.squares
    }
}

/// The penalty that a path tunes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum PenaltyKind {
    /// Selects whole features.
    #[default]
    Group,
    /// Selects single coefficients.
    L1,
    /// Keeps every feature.
    Ridge,
}

impl PenaltyKind {
    fn norm(self, norms: &Norms) -> f64 {
        match self {
            Self::Group => norms.group,
            Self::L1 => norms.l1,
            Self::Ridge => norms.squares.sqrt(),
        }
    }
}

/// The weighted norms of a factor matrix.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Norms {
    pub group: f64,
    pub l1: f64,
    pub squares: f64,
}

/// The penalty on both factors.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Regulariser {
    /// The paper's form: a penalty on U plus one on V.
    Sum([Penalty; 2]),
    /// μ · R(U) · R(V). Its stationary points are the paper's at the penalties of
    /// [`Regulariser::penalties`], and unlike λ, μ has an exact value where the model starts.
    Product { mu: f64, kinds: [PenaltyKind; 2] },
}

impl Regulariser {
    pub fn value(&self, norms: &[Norms; 2]) -> f64 {
        match self {
            Self::Sum([u, v]) => u.value(&norms[0]) + v.value(&norms[1]),
            Self::Product { mu, kinds: [u, v] } => mu * u.norm(&norms[0]) * v.norm(&norms[1]),
        }
    }

    /// The penalty on each factor while the other is fixed. Up to a constant it touches the
    /// regulariser at `norms` and lies above it elsewhere, so lowering it lowers the objective.
    pub fn penalties(&self, norms: &[Norms; 2]) -> [Penalty; 2] {
        let (mu, kinds) = match *self {
            Self::Sum(penalties) => return penalties,
            Self::Product { mu, kinds } => (mu, kinds),
        };
        let sizes = [0, 1].map(|side| kinds[side].norm(&norms[side]));
        [0, 1].map(|side| {
            let (strength, none) = (mu * sizes[1 - side], Penalty::default());
            match kinds[side] {
                PenaltyKind::Group => Penalty { group: strength, ..none },
                PenaltyKind::L1 => Penalty { l1: strength, ..none },
                PenaltyKind::Ridge if sizes[side] == 0.0 => none,
                PenaltyKind::Ridge => Penalty { ridge: strength / sizes[side], ..none },
            }
        })
    }

    /// With μ multiplied by `multiple`. Penalties that the user gave stay as they are.
    pub fn scaled(self, multiple: f64) -> Self {
        match self {
            Self::Sum(_) => self,
            Self::Product { mu, kinds } => Self::Product { mu: multiple * mu, kinds },
        }
    }

    /// The kind of penalty that decides which features of a side enter.
    pub fn kind(&self, side: usize) -> PenaltyKind {
        match self {
            Self::Sum(penalties) if penalties[side].group > 0.0 => PenaltyKind::Group,
            Self::Sum(penalties) if penalties[side].l1 > 0.0 => PenaltyKind::L1,
            Self::Sum(_) => PenaltyKind::Ridge,
            Self::Product { kinds, .. } => kinds[side],
        }
    }

    /// Whether turning both factors by one rotation leaves it unchanged.
    pub fn allows_rotation(&self) -> bool {
        match self {
            Self::Sum(penalties) => penalties.iter().all(|penalty| penalty.l1 == 0.0),
            Self::Product { kinds, .. } => !kinds.contains(&PenaltyKind::L1),
        }
    }

    /// In product form every (cU, V/c) is as good. This c evens out the norms.
    pub fn evening_scale([u, v]: [PenaltyKind; 2], norms: &[Norms; 2]) -> f64 {
        let scale = (v.norm(&norms[1]) / u.norm(&norms[0])).sqrt();
        if scale.is_finite() && scale > 0.0 { scale } else { 1.0 }
    }
}
