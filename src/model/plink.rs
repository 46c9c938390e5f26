//! The hand-over to PLINK: the variants' IDs, and a file of weights for `plink2 --score`.

use std::io::Write;
use std::path::Path;

use super::sheet::{Destination, Sheet};
use super::vectors::dot;
use super::{Model, Question, Side};
use crate::error::{OnFile, Result};
use crate::job::Job;
use crate::objective::ROWS;
use crate::readable::counted;
use crate::stream::{Array, Names, Output};

/// The ID and the counted allele at a position of `ids`, if that feature has them.
pub(super) fn id_at(ids: &Names, position: usize) -> Option<(&str, &str)> {
    (position < ids.len()).then(|| ids.get(position))?.split_once(' ')
}

impl Side {
    pub(super) fn write_ids(&self, path: &Path) -> Result<()> {
        let mut sheet = Sheet::create(Destination::File(path), ["feature", "id", "allele"])?;
        for (line, feature) in self.used_features().enumerate() {
            if let Some((id, allele)) = id_at(&self.ids, line) {
                sheet.text(feature).text(id).text(allele).end_line()?;
            }
        }
        sheet.finish()
    }
}

impl Model {
    /// What one counted allele adds to a new row's score in each column. PLINK knows no quoting.
    pub(super) fn write_score_file(&self, path: &Path, job: &Job) -> Result<()> {
        let (rows, width, rank) = (&self.rows, self.shape.width(), self.shape.rank);
        let (mut vectors, mut line) = (Array::new(), String::from("ID\tA1"));
        for ((name, own), loading) in
            self.columns.own.iter(width).zip(self.column_loadings.chunks_exact(rank))
        {
            let mut vector = Vec::from_iter(
                own.iter().zip(&self.columns.shared).map(|(own, shared)| own + shared),
            );
            // The loadings hold the shared line's part in U V'.
            vector
                .iter_mut()
                .zip(loading)
                .zip(own)
                .for_each(|((sum, loading), own)| *sum = loading + own);
            vectors.extend_from_slice(&Vec::from_iter(self.weighed(&vector, Question::NewRows)))?;
            line += &format!("\t{}", name.replace(char::is_whitespace, "_"));
        }
        let (mut output, mut lacking) = (Output::create(path)?, 0);
        writeln!(output, "{line}").on_file(path)?;
        let ratio = self.ratio(width + ROWS, Question::NewRows);
        for (at, (_, factors)) in rows.selected.iter(width).chain(rows.free.iter(width)).enumerate()
        {
            job.check()?;
            let Some((id, allele)) = id_at(&rows.ids, at) else {
                lacking += 1;
                continue;
            };
            write!(output, "{id}\t{allele}").on_file(path)?;
            crate::stream::pace(size_of_val(&*vectors));
            for (column, vector) in (0..).zip(vectors.chunks_exact(width)) {
                let own =
                    rows.facts.get(at).map_or(0.0, |facts| rows.coefficient(facts.class, column));
                write!(output, "\t{}", dot(factors, vector) + ratio * own).on_file(path)?;
            }
            writeln!(output).on_file(path)?;
        }
        if lacking > 0 {
            let features = counted(lacking, "feature has", "features have");
            job.note(format!("{features} no ID in a PLINK file, so `plink2 --score` will lack their part of the scores"));
        }
        output.commit()
    }
}
