//! Covariates and free features: the linear term beside the intercepts.

use crate::error::{Error, Result};
use crate::fit::input::Input;
use crate::fit::plan::Plan;
use crate::fit::policy::MOST_COVARIATES;
use crate::input::spelling::Respellings;
use crate::kernel::{Picker, extract};
use crate::objective::{COLUMNS, ROWS};
use crate::solver::Linear;
use crate::store::Store;
use crate::stream::{Array, NameIndex};

/// One coordinate of the linear term. The solver sees `(value − centre) · scale`.
pub(in crate::fit) struct Covariate {
    pub name: String,
    /// Whether it comes from the table of covariates, and not from the side's features.
    pub separate: bool,
    pub centre: f64,
    pub scale: f64,
}

/// The linear term of a side, from its `free` features and, for the rows, the table of covariates.
pub(super) fn gather(
    input: &Input,
    side: usize,
    free: &[(u32, String)],
    in_use: &[u8],
    centred: bool,
) -> Result<(Linear, Vec<Covariate>)> {
    let table = input.covariates.filter(|_| side == ROWS);
    let count = free.len() + table.map_or(0, |table| table.matrix().features);
    if count > MOST_COVARIATES {
        return Err(Error::input(format!("there are {count} covariates and free features"))
            .advise(format!(
                "keep at most {MOST_COVARIATES}, and let the rest be penalised features"
            )));
    }
    let covariate = |name: &str, separate| Covariate {
        name: name.to_owned(),
        separate,
        centre: 0.0,
        scale: 0.0,
    };
    let mut covariates: Vec<_> = free.iter().map(|(_, name)| covariate(name, false)).collect();
    let mut values = Array::<f32>::zeroed(in_use.len() * count)?;
    if let Some(matrix) = input.stores[side].map(Store::matrix).filter(|_| !free.is_empty()) {
        let picker =
            Picker::new(matrix.features, &free.iter().map(|free| free.0).collect::<Vec<_>>())?;
        let (cut, _) = extract(matrix, 0..matrix.blocks.len(), &picker, &[], 512, &|_| true)?;
        cut.for_each_cell(0..cut.blocks.len(), |position, place, value| {
            values[position * count + place] = value
        })?;
    }
    if let Some(table) = table {
        table.for_each_feature(&mut |_, name| {
            covariates.push(covariate(name, true));
            Ok(())
        })?;
        let (positions, matrix) = (match_rows(input, table, in_use)?, table.matrix());
        matrix.for_each_cell(0..matrix.blocks.len(), |row, place, value| {
            if let Some(position) = positions[row].checked_sub(1) {
                *values.look_up_mut(position as usize * count + free.len() + place) = value;
            }
        })?;
    }
    for (at, covariate) in covariates.iter_mut().enumerate() {
        let column = values.paced().skip(at).step_by(count).zip(in_use);
        let used = Array::collect(column.filter(|pair| *pair.1 != 0).map(|pair| *pair.0))?;
        if !covariate.standardise(&used, centred) {
            let name = &covariate.name;
            input.job.note(format!("the covariate {name:?} is constant, and changes nothing"));
        }
        for value in values.paced_mut().skip(at).step_by(count) {
            *value = ((f64::from(*value) - covariate.centre) * covariate.scale) as f32;
        }
    }
    Ok((Linear { count, values }, covariates))
}

/// The covariate that the known rows' offsets meet, if the plan has those: a 1 in each column.
pub(super) fn ones(input: &Input, plan: &Plan) -> Result<Linear> {
    let count = usize::from(plan.blend && plan.layout.intercept && !plan.ranking);
    let values = Array::collect(std::iter::repeat_n(1.0, count * input.count(COLUMNS)))?;
    Ok(Linear { count, values })
}

impl Covariate {
    /// Sets the centre and the scale, and returns whether the `values` vary.
    fn standardise(&mut self, values: &Array<f32>, centred: bool) -> bool {
        let (rows, all) = (values.len() as f64, || values.paced().map(|&value| f64::from(value)));
        self.centre = if centred { all().sum::<f64>() / rows } else { 0.0 };
        let spread = (all().map(|value| (value - self.centre).powi(2)).sum::<f64>() / rows).sqrt();
        let varies = spread > 1e-12 * self.centre.abs();
        self.scale = if varies { 1.0 / spread } else { 0.0 };
        varies
    }
}

/// For each row of the table, its row of the problem plus one, or zero.
fn match_rows(input: &Input, table: &Store, in_use: &[u8]) -> Result<Array<u32>> {
    let index = NameIndex::collect(table.row_names()?.iter())?;
    let respellings = Respellings::of(index.names())?;
    let mut positions = Array::<u32>::zeroed(table.matrix().rows)?;
    input.for_each_name(ROWS, &mut |position, name| {
        match respellings.find(&index, name) {
            Some(row) => positions[row as usize] = position as u32 + 1,
            None if in_use[position] != 0 => {
                return Err(Error::input(format!(
                    "the row {name:?} has entries but no covariates"
                ))
                .advise("add it to the table of covariates, or remove its entries"));
            }
            None => {}
        }
        Ok(())
    })?;
    Ok(positions)
}
