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
