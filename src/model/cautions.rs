//! Reasons to doubt one prediction: no call at a site that it depends on, a change that training
//! never saw in a gene with a finding, or a new gene of a kind that it depends on.

use std::collections::{BTreeMap, BTreeSet};

use sgimc_mutations::{Locator, uncalled_span};
use xxhash_rust::xxh3::xxh3_64;

use super::Model;
use super::new_genes::Kinds;
use crate::error::Result;
use crate::job::Job;
use crate::kernel::Picker;
use crate::store::Store;
use crate::stream::{Array, NameIndex, Sorter};

/// A column depends on the members of its findings that are this likely to be the cause.
const LIKELY: f32 = 0.1;
/// It also depends on a class with this share of its squared importances, and so few members.
const DECIDING: (f32, usize) = (0.05, 5);
/// Beyond this many columns, weighing every feature for each would take longer than predicting.
const MOST_COLUMNS: usize = 512;
/// A finding lies in a gene if its members there have this probability together.
const IN_A_GENE: f32 = 0.5;

/// For each contig and position, the columns that depend on a feature there.
pub(super) type Sites<'a> = BTreeMap<(String, u64), BTreeSet<(u32, &'a str)>>;

/// What it means that a row has some feature of X.
#[derive(Clone, Copy)]
enum Sign {
    /// The caution with this text holds for this column.
    Raises { column: u32, text: u32 },
    /// It does not hold after all, since the row was called in another record.
    Clears { column: u32, text: u32 },
}

/// Sorted triples of a row, a column's line in the model, and a text.
#[derive(Default)]
pub(super) struct Cautions {
    found: Array<[u32; 3]>,
    texts: NameIndex,
}

impl Model {
    /// Each column's line with the features that it depends on.
    pub(super) fn deciding_features(&self) -> Vec<(u32, &str)> {
        if self.columns.own.names.len() > MOST_COLUMNS {
            return Vec::new();
        }
        let members = self.findings.lines.paced().zip(self.findings.names.iter());
        let likely = members.filter(|(line, _)| line.probability >= LIKELY);
        let deciding = self.deciding.get_or_init(|| self.deciding_lines()).iter();
        let deciding = deciding.map(|&(column, line)| (column, self.rows.selected.names.get(line)));
        likely.map(|(line, name)| (line.column, name)).chain(deciding).collect()
    }

    pub(super) fn deciding_sites(&self) -> Sites<'_> {
        let (mut sites, locator) = (Sites::new(), self.rows.read_options.mutations.locator());
        if self.rows.vocabulary.contigs.is_empty() {
            return sites;
        }
        for (column, name) in self.deciding_features() {
            for site in locator.bases(name) {
                sites.entry(site).or_default().insert((column, name));
            }
        }
        sites
    }

    fn deciding_lines(&self) -> Vec<(u32, usize)> {
        let (side, width) = (&self.rows, self.shape.width());
        let loadings = Vec::from_iter(
            self.loadings()
                .map(|loading| Vec::from_iter(loading.enumerate().filter(|pair| pair.1 != 0.0))),
        );
        // A class that decides must also do so among the classes before it.
        let (mut totals, mut large, mut start) = (vec![0.0; loadings.len()], Vec::new(), 0);
        for class in side.facts.chunk_by(|a, b| a.class == b.class) {
            let (line, size) =
                (side.selected.line(start, width), class.len() as f32 * class[0].spread);
            for (column, (loading, total)) in loadings.iter().zip(&mut totals).enumerate() {
                let square =
                    (size * loading.iter().map(|&(at, by)| line[at] * by).sum::<f32>()).powi(2);
                *total += square;
                if square > DECIDING.0 * *total && class.len() <= DECIDING.1 {
                    large.push((column, square, start..start + class.len()));
                }
            }
            start += class.len();
        }
        large.retain(|&(column, square, _)| square > DECIDING.0 * totals[column]);
        large
            .into_iter()
            .flat_map(|(column, _, lines)| lines.map(move |line| (column as u32, line)))
            .collect()
    }

    /// The columns that have a finding in each gene.
    fn genes_with_findings(&self, locator: &Locator) -> BTreeMap<String, BTreeSet<u32>> {
        let mut probabilities = BTreeMap::<_, f32>::new();
        for (line, name) in self.findings.lines.paced().zip(self.findings.names.iter()) {
            if let Some(gene) = locator.changed_gene(name) {
                *probabilities.entry((gene, line.column, line.finding)).or_default() +=
                    line.probability;
            }
        }
        let mut genes = BTreeMap::<String, BTreeSet<u32>>::new();
        for ((gene, column, _), _) in probabilities.into_iter().filter(|pair| pair.1 >= IN_A_GENE) {
            genes.entry(gene.to_owned()).or_default().insert(column);
        }
        genes
    }

    /// Remembers which changes to the genes with findings the training rows of `x` had.
    pub(crate) fn remember_changes(
        &mut self,
        x: &Store,
        is_seen: impl Fn(usize) -> bool,
    ) -> Result<()> {
        let (locator, mut seen) = (self.rows.read_options.mutations.locator(), Array::new());
        let genes = self.genes_with_findings(&locator);
        if !genes.is_empty() {
            x.for_each_feature(&mut |feature, name| {
                let matters =
                    locator.changed_gene(name).is_some_and(|gene| genes.contains_key(gene));
                if matters && is_seen(feature) {
                    seen.push(xxh3_64(name.as_bytes()))
                } else {
                    Ok(())
                }
            })?;
        }
        seen.sort_unstable();
        self.findings.seen = seen;
        Ok(())
    }
}

impl Cautions {
    pub fn gather(model: &Model, x: Option<&Store>, job: &Job) -> Result<Self> {
        let (mut cautions, kinds) = (Self::default(), Kinds::of(model));
        let Some(x) = x.filter(|_| !model.rows.vocabulary.contigs.is_empty() || !kinds.is_empty())
        else {
            return Ok(cautions);
        };
        let signs = cautions.signs(model, &kinds, x)?;
        let raises = |sign: &Sign| matches!(sign, Sign::Raises { .. });
        if !signs.values().flatten().any(raises) {
            return Ok(cautions);
        }
        let (features, signs): (Vec<_>, Vec<_>) = signs.into_iter().unzip();
        let (matrix, picker) = (x.matrix(), Picker::new(x.matrix().features, &features)?);
        let (panels, mut sorter) = (picker.panels(matrix), Sorter::<[u32; 4]>::new());
        job.run(|| {
            matrix.verify(0..matrix.blocks.len())?;
            for block in &matrix.blocks {
                job.check()?;
                for (row, place, _) in picker.cells(matrix, block, &panels)? {
                    let row = block.rows.start as u32 + row;
                    signs[place as usize].iter().try_for_each(|&sign| match sign {
                        Sign::Clears { column, text } => sorter.push([row, column, text, 0]),
                        Sign::Raises { column, text } => sorter.push([row, column, text, 1]),
                    })?;
                }
            }
            let mut last = None;
            sorter.drain(|[row, column, text, raises]| {
                let is_first = last.replace([row, column, text]) != Some([row, column, text]);
                if is_first && raises == 1 {
                    cautions.found.push([row, column, text])
                } else {
                    Ok(())
                }
            })
        })?;
        Ok(cautions)
    }

    /// The features of `x` that bear on a caution.
    fn signs(
        &mut self,
        model: &Model,
        kinds: &Kinds,
        x: &Store,
    ) -> Result<BTreeMap<u32, Vec<Sign>>> {
        let (sites, locator) =
            (model.deciding_sites(), model.rows.read_options.mutations.locator());
        let (genes, mut signs) =
            (model.genes_with_findings(&locator), BTreeMap::<_, Vec<_>>::new());
        let deciding =
            BTreeSet::from_iter(sites.values().flatten().map(|&(column, name)| (name, column)));
        let no_call = |name: &str| format!("no call at {name}, on which the column depends");
        let read = x.read_options();
        x.for_each_feature(&mut |feature, name| {
            let mut add = |sign| signs.entry(feature as u32).or_default().push(sign);
            if let Some((contig, [first, last])) = uncalled_span(name) {
                let covered = sites.range((contig.to_owned(), first)..=(contig.to_owned(), last));
                for &(column, name) in covered.flat_map(|site| site.1) {
                    add(Sign::Raises { column, text: self.texts.intern(&no_call(name))? });
                }
                return Ok(());
            }
            for &(_, column) in deciding.range((name, 0)..=(name, u32::MAX)) {
                add(Sign::Clears { column, text: self.texts.intern(&no_call(name))? });
            }
            for (column, text) in kinds.cautions(name, &read) {
                add(Sign::Raises { column, text: self.texts.intern(&text)? });
            }
            let columns = locator.changed_gene(name).and_then(|gene| genes.get(gene));
            let is_new = || model.findings.seen.binary_search(&xxh3_64(name.as_bytes())).is_err();
            for &column in columns.filter(|_| is_new()).into_iter().flatten() {
                let text = format!("{name} was never seen in training, and its gene has a finding");
                add(Sign::Raises { column, text: self.texts.intern(&text)? });
            }
            Ok(())
        })?;
        Ok(signs)
    }

    /// Each row and column's line that has a caution, once.
    pub fn pairs(&self) -> impl Iterator<Item = [u32; 2]> {
        self.found.chunk_by(|a, b| a[..2] == b[..2]).map(|run| [run[0][0], run[0][1]])
    }

    pub fn of(&self, row: usize, own: u32) -> Option<String> {
        let found =
            self.found.run_of(row as u32, |found| found[0]).iter().filter(|it| it[1] == own);
        let texts = Vec::from_iter(found.map(|found| self.texts.names().get(found[2] as usize)));
        (!texts.is_empty()).then(|| texts.join("; "))
    }
}
