//! Reads a bundle of files, which may be refused but must never crash or hang a reader.
//!
//! A bundle starts with letters that set options. Each file follows a line `@@NAME`.
#![no_main]

use std::path::Path;
use std::sync::{Arc, LazyLock};

use sgimc_mutations::{
    Carrier, Cohort, CommonVariants, Genome, Input, Locator, MissingCalls, MixedCalls, Result,
    Settings, Sink, Stop, read_catalogue,
};
use tempfile::TempDir;

const NAMES: [&str; 11] = [
    "input",
    "input.bed",
    "input.pgen",
    "input.bim",
    "input.fam",
    "input.pvar",
    "input.psam",
    "reference",
    "genes",
    "manifest",
    "catalogue",
];
const LIMIT: usize = 1 << 20;
static FOLDER: LazyLock<TempDir> = LazyLock::new(|| TempDir::new().unwrap());

libfuzzer_sys::fuzz_target!(|bundle: &[u8]| {
    let marks = (0..bundle.len()).filter(|&at| bundle[at..].starts_with(b"\n@@"));
    let marks: Vec<_> = marks.chain([bundle.len()]).collect();
    let mut written = Vec::new();
    for pair in marks.windows(2) {
        let mut halves = bundle[pair[0] + 3..pair[1]].splitn(2, |&byte| byte == b'\n');
        let name =
            halves.next().and_then(|it| NAMES.into_iter().find(|name| name.as_bytes() == it));
        if let Some(name) = name.filter(|name| !written.contains(name)) {
            std::fs::write(FOLDER.path().join(name), halves.next().unwrap_or_default()).unwrap();
            written.push(name);
        }
    }
    let _ = read(&bundle[..marks[0]], FOLDER.path(), &written);
    written.iter().for_each(|name| std::fs::remove_file(FOLDER.path().join(name)).unwrap());
});

fn read(options: &[u8], folder: &Path, written: &[&str]) -> Result<()> {
    let path = |name: &str| written.contains(&name).then(|| folder.join(name));
    let mut settings = Settings::default();
    for letter in options {
        let calls = &mut settings.calls;
        match letter {
            b'd' => calls.dosage = true,
            b'm' => calls.missing_calls = MissingCalls::Mean,
            b'f' => calls.missing_calls = MissingCalls::Feature,
            b'l' => calls.max_missing = Some(0.5),
            b's' => calls.mixed_calls = MixedCalls::Share,
            b'x' => calls.mixed_calls = MixedCalls::Missing,
            b'q' => (calls.min_depth, calls.min_qual) = (Some(3), Some(3.0)),
            b'o' => calls.sites_as_sample = true,
            _ => {}
        }
    }
    settings.naming.manifest = path("manifest");
    if let Some(reference) = path("reference").or(path("genes")) {
        let mut genome = Genome::read_reference(&reference, &[], LIMIT as u64)?;
        if let Some(genes) = path("genes") {
            genome = genome.with_genes(&genes, &[], 9)?.0;
        }
        settings.genome = Some(Arc::new(genome));
    }
    if let Some(catalogue) = path("catalogue") {
        read_catalogue(&catalogue, settings.genome.as_deref(), &[], |_, _| Ok(()))?;
    }
    let inputs: Vec<_> = NAMES[..3].iter().filter_map(|name| path(name)).collect();
    if inputs.len() > 1 {
        let all = inputs.iter().map(|input| Input::inspect(input, LIMIT)).collect::<Result<_>>()?;
        Cohort::new(all, settings.clone())?.match_chromosomes(&|| Ok(()))?;
    }
    // The last input is also read as for a model of those before it.
    let mut sink = Checked::default();
    for input in inputs {
        let mut cohort = Cohort::new(vec![Input::inspect(&input, LIMIT)?], settings.clone())?;
        cohort.count_missing_calls(LIMIT, &|| Ok(()))?;
        for file in 0..cohort.files() {
            let summary = cohort.read(file, &CommonVariants::default(), &mut sink)?;
            cohort.remarks(&summary, &settings.calls, &settings.naming);
            cohort.emptiness(&summary);
        }
        let locator = Locator::new(cohort.genome().map(|genome| &**genome));
        let contigs = sink.names.iter().filter_map(|name| Some(locator.locate(name)?.contig));
        settings.trained_contigs = Some(contigs.collect());
        let mut known: Vec<_> =
            sink.names.iter().map(|it| CommonVariants::fingerprint(it)).collect();
        known.sort_unstable();
        settings.trained_features = Some(known.into());
    }
    Ok(())
}

/// Holds the readers to what [`Sink`] promises.
#[derive(Default)]
struct Checked {
    samples: u32,
    names: Vec<String>,
}

impl Sink for Checked {
    fn sample(&mut self, number: u32, _: &str) -> Result<(), Stop> {
        assert!(number <= self.samples);
        self.samples = self.samples.max(number + 1);
        Ok(())
    }

    fn feature(&mut self, name: &str, carriers: &[Carrier]) -> Result<(), Stop> {
        for carrier in carriers {
            assert!(
                carrier.sample < self.samples && carrier.value.is_finite() && carrier.value > 0.0
            );
        }
        self.names.push(name.to_owned());
        Ok(())
    }
}
