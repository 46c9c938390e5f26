//! Gives chromosomes one name where some files of a cohort number them as PLINK does.

use super::Cohort;
use super::census::Polling;
use crate::chromosomes::counterparts;
use crate::error::{Result, quote_some};
use crate::formats::Format;
use crate::genes::Pooling;
use crate::options::ContigAlias;
use crate::sink::Stop;
use crate::summary::Summary;

impl Cohort {
    /// Reads `1` and `23` in PLINK and HapMap files as the `chr1` and `X` of the other files. That
    /// takes a pass, unless all files are of one kind or a reference or a model names the contigs.
    /// It must come before any other. `poll` is called for every record, as a chance to stop.
    pub fn match_chromosomes(&mut self, poll: &dyn Fn() -> Result<(), Stop>) -> Result<()> {
        let files_of = |formats: [Format; 3]| -> Vec<_> {
            let is_one =
                |&file: &usize| self.files[file].0.format.is_some_and(|it| formats.contains(&it));
            (0..self.files()).filter(is_one).collect()
        };
        let numbered = files_of([Format::Plink, Format::Pgen, Format::HapMap]);
        let named = files_of([Format::Vcf, Format::Bcf, Format::Maf]);
        let is_settled = self.settings.genome.is_some() || self.settings.trained_contigs.is_some();
        if is_settled || numbered.is_empty() || named.is_empty() {
            return Ok(());
        }
        let summarise = |files: Vec<usize>| -> Result<Summary> {
            let mut total = Summary::default();
            for file in files {
                total.add(&self.stream(file, Pooling::Survey, None, &mut Polling(poll))?);
            }
            Ok(total)
        };
        let (numbered, named) = (summarise(numbered)?, summarise(named)?);
        let [own, known] = [&numbered, &named].map(|it| it.contig_names().collect::<Vec<_>>());
        let aliases = &mut self.settings.naming.contig_alias;
        let mut pairs = counterparts(&own, &known);
        pairs.retain(|(old, _)| aliases.iter().all(|alias| alias.old != *old && alias.new != *old));
        if let Some((first, _)) = pairs.first() {
            self.notes.push(format!(
                "matched chromosomes that the other files call otherwise: {}; \
                 --contig-alias {first}={first} keeps one apart",
                quote_some(pairs.iter().map(|(old, new)| format!("{old}={new}")))
            ));
        }
        aliases.extend(
            pairs.into_iter().map(|(old, new)| ContigAlias { old: old.into(), new: new.into() }),
        );
        Ok(())
    }
}
