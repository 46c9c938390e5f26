//! A program written against the Rust API of release 0.1.0. It may grow, but no line may change.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

#[allow(unused_imports, reason = "every released name must still exist")]
use sgimc_stream::{
    Axis, CallOptions, Catalogue, Checkpoints, ContigAlias, ConvertOptions, Decimal, Destination,
    Entries, EntryOptions, Error, ErrorKind, EvaluateOptions, Evaluation, Event, Factor, Features,
    FitOptions, HoldOut, Intermediate, Job, Layout, Locator, Locus, Loss, Metric, Metrics,
    MissingCalls, MixedCalls, Model, ModelInfo, MutationOptions, NamingOptions, Pairs, PathStep,
    Penalty, PenaltyKind, PredictOptions, Prediction, Predictions, Ranked, Ranking, ReadOptions,
    ReportOptions, Resources, Result, SampleNames, Selection, Solver, Status, Store, Summary,
    TableOptions, Validation, convert, convert_with, fit, read_pairs, simulate,
};

use crate::support::Sandbox;

fn options(checkpoint: PathBuf) -> FitOptions {
    let (mut options, mut checkpoints) = (FitOptions::default(), Checkpoints::at(checkpoint));
    assert!(options.penalty == PenaltyKind::Group && options.intercept && options.refit);
    (checkpoints.every, checkpoints.resume) = (Duration::from_secs(9), false);
    (options.loss, options.rank, options.penalties) =
        (Some(Loss::Huber(3.0)), Some(2usize), None::<[Penalty; 2]>);
    (options.intercept, options.missing_zero, options.penalty) = (true, false, PenaltyKind::L1);
    (options.folds, options.steps, options.hold_out) =
        (Some(2usize), Some(6usize), Some(HoldOut::Rows));
    (options.fold_groups, options.feature_groups) =
        (Vec::<(String, String)>::new(), Vec::<(String, String)>::new());
    (options.one_standard_error, options.refit, options.penalty_factors) =
        (false, true, Vec::<(String, f64)>::new());
    (options.additive_rank, options.additive_ridge) = (0usize, None::<f64>);
    (options.append_identity, options.identity_penalty) = ([false; 2], 1f64);
    (options.solver, options.tolerance, options.max_alternations, options.seed) =
        (Solver::Cd, 0.01f64, 500usize, 1u64);
    (options.start_from, options.checkpoints) = (None::<PathBuf>, Some(checkpoints));
    (options.command, options.annotation) = (vec!["mine".to_owned()], "kept".to_owned());
    options
}

fn answers(
    model: &Model,
    features: Features,
    entries: &Entries,
    folder: &Path,
    job: &Job,
) -> Result<()> {
    let info: ModelInfo = model.info();
    let (Penalty { group, l1, ridge }, selection): (Penalty, &Selection) =
        (info.penalty_u, info.selection.as_ref().unwrap());
    let (step, status): (&PathStep, Status) = (&selection.steps[selection.chosen], info.status);
    assert!(
        group == 0.0
            && l1 > 0.0
            && ridge == 0.0
            && status == Status::Converged
            && step.plain.loss > 0.0
    );
    assert!(
        info.selected_x > 0
            && info.objective > 0.0
            && info.mu.is_some()
            && !info.facts().is_empty()
    );
    let (line, intercept): ((&str, &[f32]), (&str, f32)) =
        (model.factor(Axis::Rows).lines().next().unwrap(), model.intercepts().next().unwrap());
    assert!(line.1.len() == 2 && intercept.1.is_finite() && model.annotation() == "kept");

    let predictions: Predictions = model.predict(features, &PredictOptions::default(), job)?;
    let (scores, mut seen): (Vec<f32>, _) = (predictions.scores()?, Vec::new());
    predictions.for_each(|prediction: Prediction| {
        seen.push(prediction.score);
        Ok(())
    })?;
    assert!(
        scores == seen && scores.len() == predictions.rows().len() * predictions.columns().len()
    );
    predictions.write_csv(Destination::File(&folder.join("scores.csv")))?;
    let evaluation: Evaluation =
        model.evaluate(features, entries, &EvaluateOptions::default(), job)?;
    assert!(
        evaluation.pooled().get(Metric::R2).unwrap() > 0.48 && evaluation.precision_at().is_empty()
    );
    assert!(
        model.features(job)?.overall(Axis::Rows).all(|class: Ranked| class.members().len() > 0)
    );
    assert!(model.export(folder.join("out"), job)?.contains(&"u.csv".to_owned()));
    model.report(folder.join("report.html"), &ReportOptions::default(), job)
}

#[test]
fn a_program_of_the_first_release_compiles_and_runs() -> Result<()> {
    let (sandbox, mut resources) = (Sandbox::new(), Resources::default());
    sandbox.ok("simulate paper --rows 60 --columns 12 -d 8 --rank 2 --observed 0.8 -o .");
    (resources.memory, resources.threads, resources.work_dir) =
        (None::<u64>, Some(1usize), None::<PathBuf>);
    let job = Job::new(&resources)?.observed_by(|_: Event<'_>| {});
    let _: Arc<AtomicBool> = job.stop_flag();
    let summary: Summary = convert(
        &[sandbox.path("x.parquet")],
        &sandbox.path("x.store"),
        &ReadOptions::default(),
        &job,
    )?;
    let x = Store::open(sandbox.path("x.store"), &ReadOptions::default(), &job)?;
    assert!(summary.rows == 60 && x.summary().rows == 60 && x.verify(&job).is_ok());
    let features = Features { x: Some(&x), y: None, covariates: None };
    let entries =
        Entries::open(sandbox.path("train.csv"), features.x, None, &EntryOptions::default(), &job)?;
    fit(features, &entries, &options(sandbox.path("checkpoint")), &job)?.save(sandbox.path("m"))?;
    let error: Error = Model::load(sandbox.path("train.csv")).unwrap_err();
    assert!(error.kind() == ErrorKind::Input && Model::is_model(sandbox.path("m")));
    answers(&Model::load(sandbox.path("m"))?, features, &entries, &sandbox.path("."), &job)
}

/// What release bb07460 added.
#[test]
fn a_program_of_the_second_release_compiles_and_runs() -> Result<()> {
    #[allow(unused_imports, reason = "every released name must still exist")]
    use sgimc_stream::{Breakpoints, Fill, Finding, Findings, Member, Preview, Scale, TermShare};

    let (sandbox, job) = (Sandbox::new(), Job::new(&Resources::default())?);
    let lines = |line: &dyn Fn(usize) -> String| String::from_iter((0..200).map(line));
    let genes = |row: usize| format!("i{row},gene{}\ni{row},other{}\n", row % 2, row % 23);
    let mic = |row: usize| format!("i{row},{}\n", ["<=0.25", "8", "0.5", ">8", "1", "4"][row % 6]);
    sandbox.write("x.csv", "row,feature\n".to_owned() + &lines(&genes));
    sandbox.write("e.csv", "isolate,drug\n".to_owned() + &lines(&mic));
    sandbox.write("b.csv", "drug,S<=,R>\ndrug,2,2\n");
    let preview = Preview::of(&sandbox.path("x.csv"), &TableOptions::default(), &job)?.unwrap();
    assert!(preview.as_features.contains("long") && preview.columns.len() == 2);

    let x = Store::open(sandbox.path("x.csv"), &ReadOptions::default(), &job)?;
    let features = Features { x: Some(&x), y: None, covariates: None };
    let entries =
        Entries::open(sandbox.path("e.csv"), features.x, None, &EntryOptions::default(), &job)?;
    let mut options = FitOptions::default();
    (options.blend, options.search_findings) = (true, true);
    let model = fit(features, &entries, &options, &job)?;
    let terms: Vec<TermShare> = model.info().terms;
    assert!(terms.iter().any(|term| term.weight > 0.0 && term.share > 0.0 && !term.key.is_empty()));

    let findings: Findings = model.findings()?;
    let finding: Finding = findings.for_column(0).next().unwrap();
    let lead: Member = finding.lead();
    assert!(finding.column == "drug" && finding.number == 1 && finding.log10_bayes_factor > 2.0);
    assert!(lead.feature.starts_with("gene") && lead.carriers + lead.others == 200);
    assert!(lead.interval[0] < lead.effect && lead.effect < lead.interval[1]);

    let (breakpoints, mut asked) =
        (Breakpoints::open(sandbox.path("b.csv"), &job)?, PredictOptions::default());
    (asked.breakpoints, asked.interval, asked.cautions) = (Some(&breakpoints), Some(0.9), true);
    let mut resistant = 0;
    model.predict(features, &asked, &job)?.for_each(|prediction: Prediction| {
        let [lower, upper] = prediction.interval.unwrap();
        assert!(lower < upper && prediction.dilution.is_some());
        resistant += usize::from(prediction.label == Some("R"));
        Ok(())
    })?;
    assert_eq!(resistant, 100);
    Ok(())
}
