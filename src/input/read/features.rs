//! Features from a table.

use std::sync::atomic::Ordering::Relaxed;

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::bulk;
use super::cells::Cells;
use super::table::TableReader;
use crate::error::{Error, ErrorKind, Result};
use crate::input::formats::columnar::Nested;
use crate::input::formats::{Block, Line, Table};
use crate::input::roles::{Form, Hits, RowLines, Seen};
use crate::input::values::cell::{no_name, print, shell_word};
use crate::input::values::{Hit, Key, Tally};

impl TableReader {
    pub fn read_features(&self, part: usize, out: &mut Cells<'_>) -> Result<()> {
        let (shape, again) = (&self.plan.shape, Tally::default());
        let columns = match &shape.form {
            &Form::Long { column, value, .. } => return self.long(part, column, value, out),
            Form::Wide(columns) => columns,
        };
        // Lines are read once for each group of columns, and counted once.
        let mut tallies = [out.tally].into_iter().chain(std::iter::repeat(&again));
        let mut tally = || tallies.next().unwrap_or(&again);
        for nested in &shape.nested {
            let name = &self.table.names()[nested.cells];
            self.nested(part, nested, tally(), out).map_err(|error| match shape.nested.len() {
                2.. if error.kind() == ErrorKind::Input => {
                    let flags = &shape.encoder.flags;
                    error.advise(format!(
                        "correct the column, or leave it out with {flags}ignore {}",
                        shell_word(name)
                    ))
                }
                _ => error,
            })?;
        }
        if shape.nested.is_empty() || !columns.is_empty() {
            for group in self.table.groups(part, columns)? {
                self.wide(part, group, tally(), out)?;
            }
        }
        Ok(())
    }

    fn long(
        &self,
        part: usize,
        column: usize,
        value: Option<usize>,
        out: &mut Cells<'_>,
    ) -> Result<()> {
        let (shape, tally, mut buffer) = (&self.plan.shape, out.tally, String::new());
        let (columns, mut is_empty) = ([column].into_iter().chain(value), true);
        // A null in a typed column declares the other name, whatever stands beside it.
        let is_typed = matches!(self.table, Table::Typed(_));
        self.for_each_block(part, columns, tally, |block| {
            is_empty = false;
            if let Block::Typed(chunk) = block {
                let rows = chunk.row_names(shape.row, self.first_row)?;
                let (features, values) =
                    (chunk.scalars(column)?, value.map(|at| chunk.scalars(at)).transpose()?);
                if self.plan.picks.is_empty()
                    && shape.hits.is_none()
                    && bulk::copy_long(&rows, features, values, chunk.len, out)?
                {
                    return Ok(());
                }
            }
            self.for_each_line(block, tally, |line, name| {
                let feature = line.name(column, &mut buffer);
                let is_declared = is_typed && (name.is_empty() || feature.is_empty());
                let read =
                    value.filter(|_| !is_declared).map_or(Ok(Some(1.0)), |at| line.feature(at))?;
                let is_nothing = is_declared || read.is_none_or(|value| value == 0.0);
                match (name, feature, read) {
                    ("", feature, _) if is_nothing && !feature.is_empty() => {
                        out.declare(Key::Text(feature))
                    }
                    ("", ..) => Err(no_name("row")),
                    (_, "", _) if is_nothing || value.is_none() => out.row(name),
                    (_, "", _) => Err(no_name("feature")),
                    (_, _, None) => {
                        Err(line.in_column(value.unwrap_or(column), no_value(is_typed)))
                    }
                    (_, _, Some(value)) => {
                        out.row(name)?;
                        match &shape.hits {
                            Some(hits) => self.hit(line, hits, feature, value, out),
                            None => out.push(Key::Text(feature), value),
                        }
                    }
                }
            })
        })?;
        // A file that is one row gives that row even if it lists nothing.
        let own = shape.row.and_then(|row| self.table.constant(row));
        let own =
            own.or_else(|| self.table.constant(shape.hits.as_ref()?.file?).filter(|_| is_empty));
        own.filter(|name| !name.is_empty()).map_or(Ok(()), |name| {
            tally.no_hits.fetch_add(is_empty.into(), Relaxed);
            out.row(name)
        })
    }

    fn hit(
        &self,
        line: Line<'_>,
        hits: &Hits,
        gene: &str,
        value: f32,
        out: &mut Cells<'_>,
    ) -> Result<()> {
        let [class, mut state, length] = [hits.class, hits.state, hits.length]
            .map(|at| at.map_or(String::new(), |at| line.text(at, &mut String::new()).to_owned()));
        if let (Ok(found), Ok(length)) = (state.parse::<f64>(), length.parse::<f64>()) {
            state = (100.0 * found / length).to_string();
        }
        let (mut hit, with_pools) =
            (Hit::new(gene, &class, &state), self.plan.shape.encoder.encoding.pools_hits);
        if hit.is_broken && !with_pools {
            out.tally.broken.fetch_add(1, Relaxed);
            hit.is_broken = false;
        }
        self.plan
            .shape
            .encoder
            .of_hit(&hit)
            .iter()
            .try_for_each(|feature| out.push(Key::Text(feature), value))
    }

    fn wide(
        &self,
        part: usize,
        columns: &[usize],
        counts: &Tally,
        out: &mut Cells<'_>,
    ) -> Result<()> {
        let (names, encoder, numbers) =
            (self.table.names(), &self.plan.shape.encoder, self.table.numbers());
        let (texts, plain): (Vec<usize>, Vec<usize>) =
            columns.iter().partition(|&&column| encoder.is_text(column));
        let declared = if out.is_transposed() { columns } else { &plain };
        declared.iter().try_for_each(|&column| out.declare(Key::Text(&names[column])))?;
        let (mut lines, mut values, mut buffer) = (RowLines::default(), Vec::new(), String::new());
        let (tally, mut gaps, mut seen) = (out.tally, 0, vec![Seen::default(); plain.len()]);
        let is_typed = matches!(self.table, Table::Typed(_));
        self.for_each_block(part, columns.iter().copied(), counts, |block| {
            block.require(columns)?;
            self.for_each_line(block, counts, |line, name| {
                if name.is_empty() {
                    return Err(no_name("row"));
                }
                values.clear();
                for (&column, seen) in plain.iter().zip(&mut seen) {
                    let quick =
                        (is_typed && encoder.is_plain(column)).then(|| line.feature(column).ok());
                    let by_rule =
                        || encoder.number(column, line.text(column, &mut buffer), numbers, tally);
                    let value = quick
                        .flatten()
                        .map_or_else(by_rule, Ok)
                        .map_err(|error| line.in_column(column, error))?;
                    value.into_iter().for_each(|value| seen.add(value));
                    gaps += u64::from(value.is_none());
                    values.push(value.unwrap_or(0.0));
                }
                if !is_typed {
                    let add = |hash, &at: &usize| {
                        xxh3_64_with_seed(line.text(at, &mut buffer).as_bytes(), hash)
                    };
                    let hash = texts.iter().fold(xxh3_64(bytemuck::cast_slice(&values)), add);
                    if !lines.is_new(name, hash, &encoder.flags)? {
                        tally.repeated_rows.fetch_add(1, Relaxed);
                        return Ok(());
                    }
                }
                for &column in &texts {
                    let cell = line.text(column, &mut buffer);
                    let outcome = encoder.features(column, cell, tally, &mut |feature, value| {
                        // Where a line is a marker, each of its genotypes becomes a line.
                        if out.is_transposed() {
                            out.row(&format!("{name}={feature}"))?;
                            return out.push_known(column, &names[column], value);
                        }
                        out.row(name)?;
                        out.push(Key::Text(feature), value)
                    });
                    outcome.map_err(|error| line.in_column(column, error))?;
                }
                if !(out.is_transposed() && plain.is_empty()) {
                    out.row(name)?;
                }
                let mut filled = plain.iter().zip(&values).filter(|cell| *cell.1 != 0.0);
                filled
                    .try_for_each(|(&column, &value)| out.push_known(column, &names[column], value))
            })
        })?;
        tally.gaps.fetch_add(gaps, Relaxed);
        encoder.watch(&plain, &seen);
        Ok(())
    }

    fn nested(
        &self,
        part: usize,
        nested: &Nested,
        counts: &Tally,
        out: &mut Cells<'_>,
    ) -> Result<()> {
        let (tally, prefix) = (out.tally, &nested.prefix);
        let [mut buffer, mut number, mut prefixed] = Default::default();
        let columns = [nested.cells].into_iter().chain(nested.values);
        self.for_each_block(part, columns, counts, |block| {
            let Block::Typed(chunk) = block else { return Ok(()) };
            let rows = chunk.row_names(self.plan.shape.row, self.first_row)?;
            let lists = chunk.lists(nested)?;
            let is_plain = self.plan.picks.is_empty() && prefix.is_empty();
            if is_plain && bulk::copy_lists(&rows, &lists, out)? {
                return Ok(());
            }
            self.for_each_line(block, counts, |line, name| {
                out.row(Some(name).filter(|name| !name.is_empty()).ok_or_else(|| no_name("row"))?)?;
                let has_list = lists.for_each(line.at, &mut buffer, |feature, value| {
                    let value = value.map_or(Ok(Some(1.0)), |(all, at)| all.feature(at))?;
                    let value = value.ok_or_else(|| no_value(true))?;
                    if prefix.is_empty() {
                        return out.push(feature, value);
                    }
                    let name = feature.text(&mut number);
                    out.push(Key::Text(print(format_args!("{prefix}{name}"), &mut prefixed)), value)
                })?;
                if !has_list {
                    tally.null_rows.fetch_add(1, Relaxed);
                }
                Ok(())
            })
        })
    }
}

fn no_value(is_typed: bool) -> Error {
    let what = if is_typed { "null, which is also how pandas writes NaN" } else { "missing" };
    Error::input(format!("the value is {what}"))
        .advise("fill it in, or leave it out if the feature is absent")
}
