//! The model as plain tables, from which other code can recompute every score and J.

use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::sheet::{Destination, Sheet};
use super::vectors::dot;
use super::{Model, Side, Table};
use crate::error::{Error, OnFile, Result};
use crate::job::Job;
use crate::store::staging::Staging;
use crate::stream::folder_of;

/// Holds the model's facts and lists the tables.
const INDEX: &str = "model.json";

impl Model {
    /// Writes `u.csv`, `v.csv`, `intercepts.csv`, `model.json` and a table for each further term
    /// into `folder`, and returns their names. The files appear only when all are complete.
    pub fn export(&self, folder: impl AsRef<Path>, job: &Job) -> Result<Vec<String>> {
        let folder = folder.as_ref();
        if folder.exists() && !folder.is_dir() {
            return Err(Error::input("this is a file").in_file(folder).advise("name a folder"));
        }
        let staging = claim(folder)?;
        let staged = staging.new_store();
        fs::create_dir(&staged).on_file(folder)?;
        let mut export = Export { model: self, folder: &staged, files: Vec::new(), job };
        export.write_all()?;
        let files = export.files;
        if folder.exists() {
            replace_export(&staged, folder, &files)?;
        } else {
            fs::rename(&staged, folder).on_file(folder)?;
        }
        Ok(files)
    }
}

/// A hidden folder on the target's own file system.
fn claim(target: &Path) -> Result<Staging> {
    if target.exists() {
        return Staging::claim(&target.join(INDEX));
    }
    fs::create_dir_all(folder_of(target)).on_file(target)?;
    Staging::claim(target)
}

/// Moves `files` in. Tables of an earlier export go, or they would pass for terms of this model.
fn replace_export(staging: &Path, folder: &Path, files: &[String]) -> Result<()> {
    let earlier = fs::read(folder.join(INDEX)).unwrap_or_default();
    let earlier: Value = serde_json::from_slice(&earlier).unwrap_or_default();
    let tables = earlier["tables"].as_array().into_iter().flatten().filter_map(Value::as_str);
    for name in tables.filter(|name| name.ends_with(".csv") && !name.contains('/')) {
        let path = folder.join(name);
        if path.exists() {
            fs::remove_file(&path).on_file(&path)?;
        }
    }
    files
        .iter()
        .try_for_each(|name| fs::rename(staging.join(name), folder.join(name)).on_file(folder))
}

struct Export<'a> {
    model: &'a Model,
    folder: &'a Path,
    files: Vec<String>,
    job: &'a Job,
}

impl Export<'_> {
    fn write_all(&mut self) -> Result<()> {
        let model = self.model;
        let (rank, width) = (model.shape.rank, model.shape.width());
        let additive = rank..rank + model.shape.additive_rank;
        for (factor, member, side) in [("u", "row", &model.rows), ("v", "column", &model.columns)] {
            self.factor(factor, "", "feature", &side.selected, &[], 0..rank)?;
            if side.own.iter(width).any(|(_, line)| line[..rank].iter().any(|&x| x != 0.0)) {
                self.factor(factor, "_identity", member, &side.own, &[], 0..rank)?;
            }
            if !additive.is_empty() {
                self.factor(
                    factor,
                    "_additive",
                    member,
                    &side.own,
                    &side.shared,
                    additive.clone(),
                )?;
            }
        }
        self.pairs("intercepts", ["column", "intercept"], model.intercepts())?;
        if model.classes.is_some() {
            let names = model.columns.own.names.iter().zip(0..);
            let thresholds = names.map(|(name, own)| (name, model.threshold(own)));
            self.pairs("thresholds", ["column", "threshold"], thresholds)?;
        }
        self.row_linear("linear_x", &model.rows.free)?;
        self.row_linear("linear_covariates", &model.rows.covariates)?;
        // The main effects of Y's selected features are linear terms too.
        let linear = |(name, line)| (name, dot(line, &model.rows.shared));
        let main_effects =
            || model.columns.selected.iter(width).map(linear).filter(|pair| pair.1 != 0.0);
        if !model.columns.free.names.is_empty() || main_effects().next().is_some() {
            let coefficients = model.columns.free.iter(width).map(linear).chain(main_effects());
            self.pairs("linear_y", ["feature", "coefficient"], coefficients)?;
        }
        self.column_scales()?;
        self.penalty_factors("penalty_factors_x", &model.rows)?;
        self.penalty_factors("penalty_factors_y", &model.columns)?;

        let mut index = serde_json::json!(model.info());
        if model.columns.shared[additive.clone()].iter().any(|&value| value != 0.0) {
            index["v_additive_of_new_columns"] = model.columns.shared[additive].into();
        }
        index["tables"] = self.files.clone().into();
        let path = self.path(INDEX.to_owned());
        fs::write(&path, format!("{index:#}\n")).on_file(&path)
    }

    fn path(&mut self, name: String) -> PathBuf {
        let path = self.folder.join(&name);
        self.files.push(name);
        path
    }

    fn factor(
        &mut self,
        factor: &str,
        suffix: &str,
        key: &str,
        table: &Table,
        shared: &[f32],
        places: Range<usize>,
    ) -> Result<()> {
        let path = self.path(format!("{factor}{suffix}.csv"));
        let numbered = (1..=places.len()).map(|place| format!("{factor}{place}"));
        let header = std::iter::once(key.to_owned()).chain(numbered);
        let mut sheet = Sheet::create(Destination::File(&path), header)?;
        for (name, line) in table.iter(self.model.shape.width()) {
            self.job.check()?;
            sheet.text(name);
            for place in places.clone() {
                sheet.number(line[place] + shared.get(place).unwrap_or(&0.0));
            }
            sheet.end_line()?;
        }
        sheet.finish()
    }

    fn pairs<'n>(
        &mut self,
        name: &str,
        header: [&str; 2],
        pairs: impl Iterator<Item = (&'n str, f32)>,
    ) -> Result<()> {
        let path = self.path(format!("{name}.csv"));
        let mut sheet = Sheet::create(Destination::File(&path), header)?;
        for (name, value) in pairs {
            sheet.text(name).number(value).end_line()?;
        }
        sheet.finish()
    }

    /// The global coefficient with an empty column, and then each column's, which includes it.
    fn row_linear(&mut self, name: &str, table: &Table) -> Result<()> {
        if table.names.is_empty() {
            return Ok(());
        }
        let (columns, width) = (&self.model.columns, self.model.shape.width());
        let path = self.path(format!("{name}.csv"));
        let mut sheet =
            Sheet::create(Destination::File(&path), ["feature", "column", "coefficient"])?;
        for (feature, line) in table.iter(width) {
            let global = dot(line, &columns.shared);
            sheet.text(feature).text("").number(global).end_line()?;
            for (column, own) in columns.own.iter(width) {
                sheet.text(feature).text(column).number(global + dot(line, own)).end_line()?;
            }
        }
        sheet.finish()
    }

    fn column_scales(&mut self) -> Result<()> {
        let model = self.model;
        if model.column_scales.is_empty() {
            return Ok(());
        }
        let path = self.path("column_scales.csv".to_owned());
        let mut sheet = Sheet::create(Destination::File(&path), ["column", "centre", "scale"])?;
        for (name, [centre, scale]) in
            model.columns.own.names.iter().zip(model.column_scales.paced())
        {
            sheet.text(name).number(centre).number(scale).end_line()?;
        }
        sheet.finish()
    }

    fn penalty_factors(&mut self, name: &str, side: &Side) -> Result<()> {
        let factors = side.facts.paced().map(|facts| facts.penalty_factor);
        if factors.clone().all(|factor| factor == 1.0) {
            return Ok(());
        }
        self.pairs(name, ["feature", "factor"], side.selected.names.iter().zip(factors))
    }
}
