//! Fits files within a memory budget, follows the fit's notes, and lists its findings.

use sgimc_stream::simulate::{self, Cohort};
use sgimc_stream::{
    Entries, EntryOptions, Event, Features, FitOptions, Job, Model, ReadOptions, Resources, Store,
};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut resources = Resources::default();
    resources.memory = Some(256 << 20);
    let job = Job::new(&resources)?.observed_by(|event| {
        if let Event::Note(text) = event {
            eprintln!("note: {text}");
        }
    });

    // Any file that the command line reads would do.
    let folder = tempfile::tempdir()?;
    let files = simulate::cohort(&Cohort::default(), folder.path(), &job)?;
    let x = Store::open(&files.x, &ReadOptions::default(), &job)?;
    let entries = Entries::open(&files.train, Some(&x), None, &EntryOptions::default(), &job)?;

    let features = Features { x: Some(&x), ..Features::default() };
    let path = folder.path().join("cohort.model");
    sgimc_stream::fit(features, &entries, &FitOptions::default(), &job)?.save(&path)?;

    for finding in Model::load(&path)?.findings()?.iter() {
        let lead = finding.lead();
        println!("{}: {} adds {:.1} to the log odds", finding.column, lead.feature, lead.effect);
        assert!(
            finding
                .members()
                .any(|member| files.planted.iter().any(|cause| cause == member.feature))
        );
    }
    Ok(())
}
