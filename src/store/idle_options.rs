//! Says so when flags for mutation files meet other input.

use std::path::Path;

use super::Store;
use crate::input::mutations::MutationOptions;
use crate::input::{ReadOptions, holds_mutations};
use crate::job::Job;

impl ReadOptions {
    /// Notes the options for mutation files that are set, if none of `inputs` is such a file.
    pub fn note_idle_mutation_options(
        &self,
        inputs: impl IntoIterator<Item = impl AsRef<Path>>,
        job: &Job,
    ) {
        let flags = self.mutations.flags();
        // Input that cannot be read gets an error of its own.
        let may_apply = |path: &Path| {
            !Store::is_store(path) && holds_mutations(path, &self.table).unwrap_or(true)
        };
        if !flags.is_empty() && !inputs.into_iter().any(|path| may_apply(path.as_ref())) {
            job.note(format!(
                "{} had no effect: no input is a mutation file, and converted features stay as they are",
                flags.join(", ")
            ));
        }
    }
}

impl MutationOptions {
    /// The flags that are set, without those that need `--genes`.
    fn flags(&self) -> Vec<&'static str> {
        let (Self { calls, naming, .. }, usual) = (self, Self::default());
        let flags = [
            ("--genes", self.genes.is_some()),
            ("--reference", self.reference.is_some()),
            ("--dosage", calls.dosage),
            ("--keep-filters", !calls.keep_filters.is_empty()),
            ("--min-qual", calls.min_qual.is_some()),
            ("--min-depth", calls.min_depth.is_some()),
            ("--mixed-calls", calls.mixed_calls != usual.calls.mixed_calls),
            ("--missing-calls", calls.missing_calls != usual.calls.missing_calls),
            ("--max-missing", calls.max_missing.is_some()),
            ("--min-maf", calls.min_maf.is_some()),
            ("--variants", self.variants.is_some()),
            ("--samples", naming.samples.is_some()),
            ("--sites-as-sample", calls.sites_as_sample),
            ("--contig-alias", !naming.contig_alias.is_empty()),
            ("--sample-names", naming.sample_names != usual.naming.sample_names),
            ("--manifest", naming.manifest.is_some()),
        ];
        flags.into_iter().filter(|flag| flag.1).map(|flag| flag.0).collect()
    }
}
