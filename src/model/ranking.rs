//! The selected features in order of importance, overall and for each column.

use std::ops::Range;

use super::sheet::{Destination, Sheet};
use super::vectors::dot;
use super::{Axis, Model, Side};
use crate::error::Result;
use crate::input::mutations::Catalogue;
use crate::job::Job;
use crate::readable::{count, shorten};
use crate::stream::{Array, Sorter, pace};

/// Sorts the most important class first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Class {
    inverted_importance: u32,
    start: u32,
    end: u32,
}

/// A model's selected features, ranked. Features that were identical in training form a class,
/// which has one place, since the data cannot tell its members apart.
pub struct Ranking<'a> {
    model: &'a Model,
    job: &'a Job,
    rows: Array<Class>,
    columns: Array<Class>,
    /// Each training column's vector in the directions of U V'.
    loadings: Array<f32>,
}

/// A class of identical features, at its place in a ranking.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Ranked<'a> {
    /// From 1.
    pub rank: usize,
    /// How far the class moves a score: its effect times its standard deviation, so that units
    /// do not matter. Overall, this is the root mean square over the columns.
    pub importance: f32,
    /// In a column's ranking, what one unit of the whole class adds to the score.
    pub effect: Option<f32>,
    /// The training rows in which it is not zero.
    pub carriers: u32,
    /// How many folds selected it, if the penalty was chosen by validation.
    pub folds: Option<u32>,
    side: &'a Side,
    lines: Range<usize>,
}

impl<'a> Ranked<'a> {
    /// The names of the class's features.
    pub fn members(&self) -> impl ExactSizeIterator<Item = &'a str> + use<'a> {
        let names = &self.side.selected.names;
        self.lines.clone().map(|line| names.get(line))
    }

    /// Its first member, cut to `longest` characters, and how many others it has.
    pub(crate) fn label(&self, longest: usize) -> String {
        let first = shorten(self.side.selected.names.get(self.lines.start), longest);
        match self.lines.len() - 1 {
            0 => first,
            others => format!("{first} & {} more", count(others)),
        }
    }

    /// Its standard deviation over the training rows.
    pub(crate) fn spread(&self) -> f32 {
        self.side.facts[self.lines.start].spread
    }
}

impl Model {
    /// Ranks the selected features.
    pub fn features<'a>(&'a self, job: &'a Job) -> Result<Ranking<'a>> {
        let (rank, loadings) = (self.shape.rank, Array::collect(self.loadings().flatten())?);
        let mut gram = vec![0.0f64; rank * rank];
        for loading in loadings.chunks_exact(rank) {
            pace(size_of_val(loading));
            for (line, &left) in gram.chunks_exact_mut(rank).zip(loading) {
                line.iter_mut()
                    .zip(loading)
                    .for_each(|(sum, &right)| *sum += f64::from(left * right));
            }
        }
        let count = self.columns.own.names.len().max(1) as f64;
        let mean_square_effect = |class: u32, line: &[f32]| {
            let across =
                |gram: &[f64]| gram.iter().zip(line).map(|(g, &u)| g * f64::from(u)).sum::<f64>();
            let terms = gram.chunks_exact(rank).zip(line).map(|(g, &u)| across(g) * f64::from(u));
            let own = self.rows.coefficients_of(class).iter().map(|it| {
                let shared = dot(line, &loadings[it.member as usize * rank..][..rank]);
                f64::from(it.value * (it.value + 2.0 * shared))
            });
            (terms.chain(own).sum::<f64>() / count).max(0.0) as f32
        };
        let rows = job.run(|| self.sort_classes(&self.rows, &mean_square_effect, job))?;
        // The model does not hold X U, so a feature of the columns goes by its own length.
        let squared_length = |class: u32, line: &[f32]| {
            let own = self.columns.coefficients_of(class).iter().map(|it| it.value * it.value);
            dot(line, line) + own.sum::<f32>() / self.rows.own.names.len().max(1) as f32
        };
        let columns = job.run(|| self.sort_classes(&self.columns, &squared_length, job))?;
        Ok(Ranking { model: self, job, rows, columns, loadings })
    }

    fn sort_classes(
        &self,
        side: &Side,
        squared_size: &(dyn Fn(u32, &[f32]) -> f32 + Sync),
        job: &Job,
    ) -> Result<Array<Class>> {
        let (mut sorter, mut sorted, mut start) = (Sorter::new(), Array::new(), 0);
        for members in side.facts.chunk_by(|a, b| a.class == b.class).filter(|_| !side.identity) {
            job.check()?;
            let line = &side.selected.line(start as usize, self.shape.width())[..self.shape.rank];
            let importance =
                squared_size(start, line).sqrt() * members.len() as f32 * members[0].spread;
            let end = start + members.len() as u32;
            sorter.push(Class { inverted_importance: !importance.abs().to_bits(), start, end })?;
            start = end;
        }
        sorter.drain(|class| sorted.push(class))?;
        Ok(sorted)
    }
}

impl<'a> Ranking<'a> {
    /// The classes of one side, most important first.
    pub fn overall(&self, axis: Axis) -> impl ExactSizeIterator<Item = Ranked<'a>> {
        let classes = if axis == Axis::Rows { &self.rows } else { &self.columns };
        classes.iter().enumerate().map(move |(place, class)| self.ranked(axis, place, class))
    }

    /// The names of the training columns.
    pub fn columns(&self) -> impl ExactSizeIterator<Item = &'a str> + use<'a> {
        self.model.columns.own.names.iter()
    }

    /// The `most` important classes of row features for the column at this position.
    pub fn for_column(&self, column: usize, most: usize) -> Vec<Ranked<'a>> {
        let mut best: Vec<Ranked> = Vec::new();
        let prune = |best: &mut Vec<Ranked>| {
            best.sort_by(|left, right| right.importance.total_cmp(&left.importance));
            best.truncate(most);
            best.last().filter(|_| best.len() == most).map_or(0.0, |last| last.importance)
        };
        let (side, width) = (&self.model.rows, self.model.shape.width());
        let (loading, mut bar, mut end) = (self.loading(column), 0.0, 0);
        // In the order of the lines, since that of importance would jump about in memory.
        for members in side.facts.chunk_by(|a, b| a.class == b.class).filter(|_| !side.identity) {
            let start = end;
            end += members.len() as u32;
            pace(width * size_of::<f32>());
            let line = &side.selected.line(start as usize, width)[..loading.len()];
            let effect = (dot(line, loading) + side.coefficient(start, column as u32))
                * members.len() as f32;
            let importance = effect.abs() * members[0].spread;
            if importance > bar {
                let class = Class { inverted_importance: !importance.to_bits(), start, end };
                best.push(Ranked { effect: Some(effect), ..self.ranked(Axis::Rows, 0, &class) });
            }
            if best.len() > most.saturating_mul(2) {
                bar = prune(&mut best);
            }
        }
        prune(&mut best);
        best.iter_mut().zip(1..).for_each(|(class, rank)| class.rank = rank);
        best
    }

    /// What one unit of a whole class of row features adds to the score of a column.
    pub(crate) fn effect(&self, class: &Ranked<'_>, column: usize) -> f32 {
        let (rank, width) = (self.model.shape.rank, self.model.shape.width());
        let line = &class.side.selected.line(class.lines.start, width)[..rank];
        let own = class.side.coefficient(class.lines.start as u32, column as u32);
        (dot(line, self.loading(column)) + own) * class.lines.len() as f32
    }

    /// The largest effect of a class of row features, with the position of its column.
    pub(crate) fn largest_effect(&self, class: &Ranked<'_>) -> Option<(f32, usize)> {
        let effects = (0..self.columns().len()).map(|column| (self.effect(class, column), column));
        effects.max_by(|a, b| a.0.abs().total_cmp(&b.0.abs()))
    }

    fn loading(&self, column: usize) -> &[f32] {
        &self.loadings[column * self.model.shape.rank..][..self.model.shape.rank]
    }

    /// Writes a line for each feature: all of them overall, then each column's `per_column` best
    /// classes. A `catalogue` adds a last column with its marks.
    pub fn write_csv(
        &self,
        destination: Destination<'_>,
        per_column: usize,
        catalogue: Option<&Catalogue>,
    ) -> Result<()> {
        let header = "feature,side,column,rank,importance,effect,carriers,folds,class_size";
        let has_ids = !self.model.rows.ids.is_empty() || !self.model.columns.ids.is_empty();
        let header =
            header.split(',').chain(catalogue.map(|_| "catalogue")).chain(has_ids.then_some("id"));
        let mut sheet = Sheet::create(destination, header)?;
        let mut write = |side: &str, column: &str, class: Ranked| {
            self.job.check()?;
            class.members().zip(class.lines.clone()).try_for_each(|(name, line)| {
                sheet.text(name).text(side).text(column).number(class.rank);
                sheet.number(class.importance).optional(class.effect).number(class.carriers);
                sheet.optional(class.folds).number(class.lines.len());
                if let Some(catalogue) = catalogue {
                    sheet.text(&catalogue.mark(name).unwrap_or_default());
                }
                if has_ids {
                    sheet.text(super::plink::id_at(&class.side.ids, line).map_or("", |it| it.0));
                }
                sheet.end_line()
            })
        };
        self.overall(Axis::Rows).try_for_each(|class| write("x", "", class))?;
        self.overall(Axis::Columns).try_for_each(|class| write("y", "", class))?;
        for (column, name) in self.columns().enumerate() {
            let best = self.for_column(column, per_column);
            best.into_iter().try_for_each(|class| write("x", name, class))?;
        }
        sheet.finish()
    }

    fn ranked(&self, axis: Axis, place: usize, class: &Class) -> Ranked<'a> {
        let side = self.model.side(axis);
        side.facts.pace_jump();
        let facts = side.facts[class.start as usize];
        Ranked {
            rank: place + 1,
            importance: f32::from_bits(!class.inverted_importance),
            effect: None,
            carriers: facts.carriers,
            folds: self.model.record.selection.as_ref().map(|_| facts.folds),
            side,
            lines: class.start as usize..class.end as usize,
        }
    }
}
