//! Notes on the options that a plan makes no use of.

use super::Plan;
use crate::fit::input::Input;
use crate::fit::options::{FitOptions, Solver};
use crate::objective::{Loss, PenaltyKind, SIDES};

impl Plan {
    pub fn note_unused(&self, options: &FitOptions, input: &Input) {
        let no_descent =
            SIDES.into_iter().all(|side| !self.allows_descent(input, side, self.layout));
        // The search for findings has a use for groups too.
        let has_groups = !input.tables.fold_groups.is_empty();
        let no_path = [
            ("--folds", options.folds.is_some()),
            ("--steps", options.steps.is_some()),
            ("--hold-out", options.hold_out.is_some()),
            ("--fold-groups", options.auto_groups || (has_groups && !options.search_findings)),
            ("--rule", options.one_standard_error),
            ("--no-refit", !options.refit),
            ("--penalty", options.penalty != PenaltyKind::Group || !options.blend),
        ];
        let no_path = no_path.map(|(flag, given)| {
            (flag, given && self.folds == 0, "the penalty is given, so there is no path")
        });
        let others = [
            (
                "--terms",
                !options.terms.is_empty() && !self.blend,
                "other flags ask for the paper's model alone",
            ),
            (
                "--huber-threshold",
                options.huber_threshold.is_some() && !matches!(self.loss, Loss::Huber(_)),
                "the loss is not huber",
            ),
            (
                "--identity-penalty",
                options.identity_penalty != 1.0 && self.append_identity == [false; 2],
                "no identity is appended",
            ),
            (
                "--additive-ridge",
                options.additive_ridge.is_some() && self.layout.additive == 0,
                "there is no additive term",
            ),
            (
                "--solver cd",
                options.solver == Solver::Cd && no_descent,
                "it needs features without groups, and cannot take factors for single rows, implicit zeros, or MPI with over 64 columns",
            ),
        ];
        for (flag, _, reason) in no_path.into_iter().chain(others).filter(|option| option.1) {
            input.job.note(format!("{flag} has no effect: {reason}"));
        }
    }
}
