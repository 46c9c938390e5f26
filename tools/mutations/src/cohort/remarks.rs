//! What reading showed that the user should know: flags without effect, and guesses.

use super::Cohort;
use crate::contigs::look_alike;
use crate::error::{Error, quote, quote_some};
use crate::formats::Format;
use crate::options::{CallOptions, MissingCalls, MixedCalls, NamingOptions, SampleNames};
use crate::summary::{Event, Fate, Summary};

/// From one call in so many, taking missing dosages for 0 distorts them.
const MANY_MISSING: u64 = 50;

/// What each count means. `{}` stands for the count.
const EVENTS: [(Event, &str); 13] = [
    (Event::Marker, "{} marker(s) lack a position or alleles of bases, and are named by their IDs"),
    (
        Event::DosagePassedOver,
        "{} call(s) were counted by their GT and not their DS, since they have likelihoods from reads (GL or PL) or lack a DS for each allele",
    ),
    (Event::DosageRead, "{} value(s) are imputed dosages"),
    (
        Event::DosageRounded,
        "{} call(s) have a DS and no GT, and were rounded to whole copies; --dosage keeps the dosages",
    ),
    (Event::NoDepth, "{} call(s) give no depth, so --min-depth had no effect on them"),
    (Event::Imputed, "{} missing value(s) became their variant's mean"),
    (
        Event::Swapped,
        "{} site(s) list their alleles in the other order than training did, and were counted as in training",
    ),
    (Event::Flipped, "{} site(s) are given on the other strand than in training, and were flipped"),
    (
        Event::StrandUnknown,
        "{} A/T or C/G site(s) read alike on both strands, so a flip cannot be told from a swap; they were taken to be on the strand of training",
    ),
    (
        Event::InsertionOrDeletion,
        "at {} site(s) both alleles could be the reference's, so an insertion cannot be told from a deletion and was guessed; a VCF or a .pgen made from one settles it",
    ),
    (
        Event::FixedIndel,
        "{} site(s) gave no feature, since all samples have one allele of several bases and the file lacks the other",
    ),
    (
        Event::EffectUnknown,
        "{} structural variant(s) joined no gene's pools, since their kind or length is not given",
    ),
    (
        Event::InsertedColumn,
        "{} column(s) of the alignment are gaps in the reference, and were left out",
    ),
];

impl Cohort {
    /// Notes on what `summary` counted, and on the options that the user gave for this input,
    /// `calls` and `naming`, if they had no effect.
    pub fn remarks(
        &self,
        summary: &Summary,
        calls: &CallOptions,
        naming: &NamingOptions,
    ) -> Vec<String> {
        let counted = EVENTS.iter().filter(|(event, _)| summary.events(*event) > 0);
        let mut notes: Vec<_> = counted
            .map(|(event, text)| text.replace("{}", &summary.events(*event).to_string()))
            .collect();
        if summary.events(Event::DosageUnused) > 0 && self.settings.trained_contigs.is_none() {
            notes.push("the input has imputed dosages too, which only --dosage reads".into());
        }
        let (mixed, carriers) = (summary.mixed_calls, summary.events(Event::Carrier));
        let has_default_values =
            !self.settings.calls.dosage && calls.mixed_calls == MixedCalls::Carrier;
        let is_diploid = mixed >= 20 && (mixed + 1..=5 * mixed).contains(&carriers);
        if is_diploid && has_default_values && self.settings.trained_contigs.is_none() {
            notes.push(format!(
                "{:.0}% of the carriers have mixed calls, as in a diploid panel, and one copy \
                 counts as much as two; --dosage counts the copies, best with --missing-calls mean",
                100.0 * mixed as f64 / carriers as f64
            ));
        }
        notes.extend(summary.contig_warning());
        if !summary.renamed.is_empty() {
            let pairs = summary.renamed.iter().map(|(old, new)| format!("{old}={new}"));
            notes.push(format!(
                "matched contigs that have other names in the reference or the model: {}",
                quote_some(pairs)
            ));
        }
        if 2 * summary.records(Fate::Filtered) > summary.total() && self.settings.variants.is_none()
        {
            notes.push(format!("most records failed a filter; {}", filter_advice(summary)));
        }
        let (missing, all) = (summary.missing_calls, summary.events(Event::Call));
        if calls.dosage
            && calls.missing_calls == MissingCalls::Absent
            && all > 0
            && missing * MANY_MISSING >= all
        {
            notes.push(format!(
                "{:.1}% of the calls are missing and count as 0 copies; --missing-calls mean \
                 suits dosages better, and --max-missing drops the worst sites",
                100.0 * missing as f64 / all as f64
            ));
        }
        let idle = self.idle_flags(summary, calls, naming);
        notes.extend(idle.map(|(flag, why)| format!("{flag} had no effect: {why}")));
        notes.extend(self.idle_aliases(summary, naming));
        notes
    }

    fn idle_flags(
        &self,
        summary: &Summary,
        calls: &CallOptions,
        naming: &NamingOptions,
    ) -> impl Iterator<Item = (String, &'static str)> {
        let inputs = || self.files.iter().map(|(input, _)| input);
        let lack_copies = [Format::Maf, Format::LongTable, Format::Rtab];
        let has_copies =
            inputs().any(|input| input.format.is_some_and(|it| !lack_copies.contains(&it)));
        let never = |event| summary.events(event) == 0;
        let fills = calls.missing_calls == MissingCalls::Mean;
        let drops_none =
            summary.records(Fate::TooManyMissing) + summary.records(Fate::TooRare) == 0;
        let flags = [
            ("--dosage", calls.dosage && !has_copies, "this format does not count copies"),
            (
                "--min-qual",
                calls.min_qual.is_some() && never(Event::QualityRead),
                "no record gives a QUAL",
            ),
            (
                "--min-depth",
                calls.min_depth.is_some() && never(Event::DepthRead) && never(Event::NoDepth),
                "no call gives a depth",
            ),
            (
                "--mixed-calls",
                calls.mixed_calls != MixedCalls::Carrier && summary.mixed_calls == 0,
                "no call is mixed",
            ),
            (
                "--missing-calls",
                calls.missing_calls != MissingCalls::Absent && summary.missing_calls == 0,
                "no call is missing",
            ),
            (
                "--missing-calls mean",
                fills && summary.missing_calls > 0 && never(Event::Imputed),
                "no missing call is at a variant that another sample has",
            ),
            (
                "--max-missing",
                calls.max_missing.is_some() && drops_none,
                "no variant has a larger share of missing calls",
            ),
            (
                "--min-maf",
                calls.min_maf.is_some() && drops_none,
                "no variant is rarer, or the format has no genotypes",
            ),
            (
                "--variants",
                self.settings.variants.is_some() && never(Event::ListRead),
                "the format has no genotypes",
            ),
            (
                "--sites-as-sample",
                calls.sites_as_sample && !self.has_bare_sites,
                "no VCF lacks sample columns",
            ),
            (
                "--sample-names",
                naming.sample_names != SampleNames::Auto
                    && !inputs().any(|input| input.is_vcf_or_bcf()),
                "it names only the samples of VCF and BCF files",
            ),
        ];
        let unused = calls.keep_filters.iter().filter(|code| {
            let is_usual = matches!(code.trim(), "PASS" | ".");
            !is_usual && !summary.kept_filters.iter().any(|it| *code == "all" || it == code.trim())
        });
        let unused = unused
            .map(|code| (format!("--keep-filters {code}"), "no record or call has such a code"));
        flags
            .into_iter()
            .filter(|flag| flag.1)
            .map(|(flag, _, why)| (flag.to_owned(), why))
            .chain(unused)
    }

    fn idle_aliases(
        &self,
        summary: &Summary,
        naming: &NamingOptions,
    ) -> impl Iterator<Item = String> {
        let genome = self.settings.genome.as_deref();
        let idle = naming.contig_alias.iter().filter(move |alias| {
            !summary.aliased.contains(&alias.old)
                && !genome.is_some_and(|it| it.mentions(&alias.old))
        });
        idle.map(|alias| {
            let hint = match summary.contig_names().find(|name| look_alike(name, &alias.old)) {
                Some(near) => format!("; did you mean {}?", quote(near)),
                None if summary.contig_names().next().is_none() => String::new(),
                None => format!(", only {}", quote_some(summary.contig_names())),
            };
            let (old, new) = (&alias.old, &alias.new);
            format!(
                "--contig-alias {old}={new} had no effect: no input has the contig {}{hint}",
                quote(old)
            )
        })
    }

    /// Why the files that `summary` counts gave no feature at all, if that is so.
    pub fn emptiness(&self, summary: &Summary) -> Option<Error> {
        if summary.events(Event::Feature) > 0 {
            return None;
        }
        let (calls, met) = (&self.settings.calls, |fate| summary.records(fate) > 0);
        let drops_mixed = matches!(calls.mixed_calls, MixedCalls::Absent | MixedCalls::Missing);
        let causes = [
            (met(Fate::Filtered), filter_advice(summary)),
            (met(Fate::TooManyMissing), "raise --max-missing".into()),
            (met(Fate::TooRare), "lower --min-maf".into()),
            (
                summary.failed_calls > 0,
                "lower --min-depth, or name FT codes in --keep-filters".into(),
            ),
            (
                drops_mixed && summary.mixed_calls > 0,
                "--mixed-calls carrier keeps mixed calls".into(),
            ),
            (
                met(Fate::NoGenotypes),
                "no record has a GT field or a DS field; call genotypes first".into(),
            ),
        ];
        let mut advice: Vec<_> =
            causes.into_iter().filter(|cause| cause.0).map(|it| it.1).collect();
        if advice.is_empty() {
            advice.push(
                "no sample carries a variant, so check that these are the right files".into(),
            );
        }
        Some(
            Error::input(format!("the input gives no feature: {summary}"))
                .advise(advice.join("; ")),
        )
    }
}

fn filter_advice(summary: &Summary) -> String {
    match summary.commonest_filters().first() {
        Some(&("--min-qual", _)) => "lower --min-qual".to_owned(),
        Some(&("--variants", _)) => {
            "list IDs or contig:position in --variants, as the input has them".to_owned()
        }
        Some((code, _)) => format!("--keep-filters {code} keeps those with FILTER {}", quote(code)),
        None => "--keep-filters all keeps them".to_owned(),
    }
}
