//! The model as plain tables, from which other code can recompute every score and J.

use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::sheet::{Destination, Sheet};
use super::vectors::dot;
use super::{Model, Question, Side, Table};
use crate::error::{Error, OnFile, Result};
use crate::job::Job;
use crate::objective::{COLUMNS, ROWS, Shape};
use crate::store::staging::Staging;
use crate::stream::{Array, folder_of};

/// Holds the model's facts and lists the tables.
const INDEX: &str = "model.json";
const SCORE_FILE: &str = "plink2_score.tsv";

impl Model {
    /// Writes `u.csv`, `v.csv`, `intercepts.csv`, `model.json` and a table for each further term
    /// into `folder`, and returns their names. The files appear only when all are complete.
    pub fn export(&self, folder: impl AsRef<Path>, job: &Job) -> Result<Vec<String>> {
        write_folder(folder.as_ref(), |staged| {
            let mut export = Export { model: self, folder: staged, files: Vec::new(), job };
            export.write_all().map(|()| export.files)
        })
    }
}

/// `write` fills a hidden folder and names its files, which then move into `folder`.
pub(super) fn write_folder(
    folder: &Path,
    write: impl FnOnce(&Path) -> Result<Vec<String>>,
) -> Result<Vec<String>> {
    if folder.exists() && !folder.is_dir() {
        return Err(Error::input("this is a file").in_file(folder).advise("name a folder"));
    }
    let staging = claim(folder)?;
    let staged = staging.new_store();
    fs::create_dir(&staged).on_file(folder)?;
    let files = write(&staged)?;
    if folder.exists() {
        replace_export(&staged, folder, &files)?;
    } else {
        fs::rename(&staged, folder).on_file(folder)?;
    }
    Ok(files)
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
    let is_export = files.iter().any(|name| name == INDEX);
    let is_table =
        |name: &&str| (name.ends_with(".csv") || *name == SCORE_FILE) && !name.contains('/');
    for name in tables.filter(is_table).filter(|_| is_export) {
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
        // Without Y, U and V alone are to give a new row's scores, however wide that makes them.
        let unfolds = model.columns.identity && !model.rows.coefficients.is_empty();
        let extra = if unfolds { self.unfolded_factors()? } else { 0 };
        let sides = [("u", "row", "x", &model.rows), ("v", "column", "y", &model.columns)];
        for (at, (factor, member, input, side)) in sides.into_iter().enumerate() {
            if !unfolds {
                self.factor(factor, "", "feature", &side.selected, &[], 0..rank)?;
                self.coefficients(
                    &format!("coefficients_{input}"),
                    side,
                    sides[1 - at].1,
                    sides[1 - at].3,
                )?;
            }
            if side
                .selected
                .iter(width)
                .any(|(_, line)| line[additive.clone()].iter().any(|&x| x != 0.0))
            {
                self.factor(
                    factor,
                    &format!("_additive_{input}"),
                    "feature",
                    &side.selected,
                    &[],
                    additive.clone(),
                )?;
            }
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
        self.components(extra)?;
        self.pairs("intercepts", ["column", "intercept"], model.intercepts())?;
        if model.classes.is_some() {
            let names = model.columns.own.names.iter().zip(0..);
            let thresholds = names.map(|(name, own)| (name, model.threshold(own)));
            self.pairs("thresholds", ["column", "threshold"], thresholds)?;
        }
        self.row_linear("linear_x", &model.rows.free)?;
        self.row_linear("linear_covariates", &model.rows.covariates)?;
        // The main effects of Y's selected features are linear terms too.
        let linear = |(name, line): (_, &[f32])| {
            (name, dot(&line[additive.end..], &model.rows.shared[additive.end..]))
        };
        let main_effects =
            || model.columns.selected.iter(width).map(linear).filter(|pair| pair.1 != 0.0);
        if !model.columns.free.names.is_empty() || main_effects().next().is_some() {
            let coefficients = model.columns.free.iter(width).map(linear).chain(main_effects());
            self.pairs("linear_y", ["feature", "coefficient"], coefficients)?;
        }
        self.column_scales()?;
        self.penalty_factors("penalty_factors_x", &model.rows)?;
        self.penalty_factors("penalty_factors_y", &model.columns)?;
        for (name, side) in [("ids_x.csv", &model.rows), ("ids_y.csv", &model.columns)] {
            if !side.ids.is_empty() {
                side.write_ids(&self.path(name.to_owned()))?;
            }
        }
        if !model.rows.ids.is_empty() {
            model.write_score_file(&self.path(SCORE_FILE.to_owned()), self.job)?;
        }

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

    /// Writes U and V with the columns' coefficients as further components: one for each column or
    /// for each class of features, whichever are fewer. Returns how many.
    fn unfolded_factors(&mut self) -> Result<usize> {
        let (model, rank, width) = (self.model, self.model.shape.rank, self.model.shape.width());
        let (rows, columns) = (&model.rows, &model.columns);
        let classes = Array::collect(
            rows.coefficients.chunk_by(|a, b| a.class == b.class).map(|run| run[0].class),
        )?;
        let by_class = classes.len() < columns.own.names.len();
        let extra = classes.len().min(columns.own.names.len());
        let mut open = |factor: &'static str| {
            let numbered = (1..=rank + extra).map(move |place| format!("{factor}{place}"));
            (
                self.path(format!("{factor}.csv")),
                std::iter::once("feature".to_owned()).chain(numbered),
            )
        };
        let [(u, u_header), (v, v_header)] = ["u", "v"].map(&mut open);
        let mut further = vec![0.0; extra];
        let write = |sheet: &mut Sheet, name: &str, line: &[f32], further: &mut [f32]| {
            self.job.check()?;
            sheet.text(name);
            for number in line.iter().copied().chain(further.iter_mut().map(std::mem::take)) {
                sheet.number(number);
            }
            sheet.end_line()
        };
        let mut sheet = Sheet::create(Destination::File(&u), u_header)?;
        for ((name, line), facts) in rows.selected.iter(width).zip(rows.facts.paced()) {
            if !by_class {
                rows.coefficients_of(facts.class)
                    .iter()
                    .for_each(|it| further[it.member as usize] = it.value);
            } else if let Ok(place) = classes.binary_search(&facts.class) {
                further[place] = 1.0;
            }
            write(&mut sheet, name, &line[..rank], &mut further)?;
        }
        sheet.finish()?;
        let mut sheet = Sheet::create(Destination::File(&v), v_header)?;
        for (column, (name, loading)) in columns.own.names.iter().zip(model.loadings()).enumerate()
        {
            if by_class {
                further
                    .iter_mut()
                    .zip(classes.iter())
                    .for_each(|(to, &class)| *to = rows.coefficient(class, column as u32));
            } else {
                further[column] = 1.0;
            }
            write(&mut sheet, name, &Vec::from_iter(loading), &mut further)?;
        }
        sheet.finish().map(|()| extra)
    }

    /// Those of a side's features for single members of the `other`.
    fn coefficients(&mut self, name: &str, side: &Side, member: &str, other: &Side) -> Result<()> {
        if side.coefficients.is_empty() {
            return Ok(());
        }
        let path = self.path(format!("{name}.csv"));
        let mut sheet =
            Sheet::create(Destination::File(&path), ["feature", member, "coefficient"])?;
        for (feature, facts) in side.selected.names.iter().zip(side.facts.paced()) {
            self.job.check()?;
            for it in side.coefficients_of(facts.class) {
                sheet
                    .text(feature)
                    .text(other.own.names.get(it.member as usize))
                    .number(it.value)
                    .end_line()?;
            }
        }
        sheet.finish()
    }

    /// What every row and column has in each component, and the component's weight in each
    /// question. `extra` components were added to U and V for the coefficients of X.
    fn components(&mut self, extra: usize) -> Result<()> {
        let (model, Shape { rank, additive_rank, .. }) = (self.model, self.model.shape);
        let (width, constants) = (model.shape.width(), [&model.rows.shared, &model.columns.shared]);
        if model.ratios.is_empty()
            && constants.iter().all(|shared| shared[..rank].iter().all(|&x| x == 0.0))
        {
            return Ok(());
        }
        let path = self.path("components.csv".to_owned());
        let header = ["component", "row_constant", "column_constant"]
            .into_iter()
            .chain(Question::ALL.map(Question::key));
        let mut sheet = Sheet::create(Destination::File(&path), header)?;
        let numbered = (0..rank).chain(std::iter::repeat_n(width + ROWS, extra)).zip(1..);
        let additive = (rank..rank + additive_rank)
            .zip(1..)
            .map(|(at, number)| (at, format!("additive{number}")));
        let others = [
            (width + ROWS, "coefficients_x"),
            (width + COLUMNS, "coefficients_y"),
            (width - 1, "linear_y"),
        ];
        let others = others.into_iter().filter(|it| self.files.contains(&format!("{}.csv", it.1)));
        for (at, name) in numbered
            .map(|(at, number)| (at, number.to_string()))
            .chain(additive)
            .chain(others.map(|it| (it.0, it.1.to_owned())))
        {
            sheet.text(&name);
            for shared in constants {
                sheet.number(if at < rank + additive_rank { shared[at] } else { 0.0 });
            }
            for question in Question::ALL {
                sheet.number(model.ratio(at, question));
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
            sheet.text(name).number(*centre).number(*scale).end_line()?;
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
