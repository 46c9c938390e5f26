//! How well the blend answers a question, in the terms of the user's field.

use super::answer::{Answer, Blender};
use crate::error::Result;
use crate::fit::policy::TOP;
use crate::fit::validation::{Sampled, thresholds};
use crate::model::{Question, QuestionAccuracy};
use crate::objective::Loss;

/// `question` is answered as `asked` is, and `sample` holds those held-out scores.
pub(super) fn accuracy(
    blender: &Blender,
    question: Question,
    asked: Question,
    answer: &Answer,
    sample: &[Sampled],
) -> Result<QuestionAccuracy> {
    let (prepared, held_out, baseline) =
        (blender.prepared, blender.held_out, blender.baseline(asked));
    let (loss, baseline_loss) =
        (answer.losses.summary(), held_out.losses(asked, baseline, &answer.judged_by)?.summary());
    let baseline_sample = held_out.sample(asked, baseline, &answer.judged_by)?;
    let (metric, values) = match prepared.labels.classes {
        _ if prepared.plan.ranking => {
            (format!("NDCG at {TOP}"), [loss, baseline_loss].map(|it| Some(1.0 - it.loss)))
        }
        Some(_) => ("mean AUC".to_owned(), [sample, &baseline_sample].map(thresholds::mean_auc)),
        None => (
            "RMSE".to_owned(),
            [sample, &baseline_sample].map(|sample| rmse(sample, held_out.loss)),
        ),
    };
    Ok(QuestionAccuracy {
        key: question.key().to_owned(),
        name: question.name().to_owned(),
        entries: sample.len() as u64,
        metric,
        value: values[0].filter(|_| !sample.is_empty()),
        baseline_value: values[1].filter(|_| !sample.is_empty()),
        loss,
        baseline_loss: baseline_loss.loss,
    })
}

fn rmse(sample: &[Sampled], loss: Loss) -> Option<f64> {
    let [mut squares, mut weights] = [0.0; 2];
    for Sampled { entry, open_end, .. } in sample {
        let error = loss.response(entry.score.into()) - f64::from(entry.value);
        // Any prediction beyond the limit of a censored value is right.
        if error * f64::from(*open_end) <= 0.0 {
            squares += f64::from(entry.weight) * error * error;
        }
        weights += f64::from(entry.weight);
    }
    Some(f64::sqrt(squares / weights)).filter(|error| error.is_finite())
}
