//! Fits a matrix that is already in memory, and predicts a row that has no entries.

use sgimc_stream::{
    Entries, EntryOptions, Features, FitOptions, Job, PredictOptions, Resources, Result, Store,
};

fn main() -> Result<()> {
    let job = Job::new(&Resources::default())?;

    // Row r has feature f if bit f of r is set. Without names, both are called by their positions.
    let mut cells = sprs::TriMat::new((128, 7));
    for (row, feature) in (0..128).flat_map(|row| (0..7).map(move |feature| (row, feature))) {
        if (row >> feature) & 1 == 1 {
            cells.add_triplet(row, feature, 1.0f32);
        }
    }
    let x = Store::from_matrix(cells.to_csr::<usize>().view(), None, None, &job)?;

    // The height is 10, plus 1 with feature 0 and 4 with feature 2.
    // Each entry has a weight of 1, and the last row is left out.
    let heights = (0..127).map(|row| (row.to_string(), "height", 10.0 + (row & 0b101) as f32, 1.0));
    let entries = Entries::from_triples(heights, Some(&x), None, &EntryOptions::default(), &job)?;

    let features = Features { x: Some(&x), ..Features::default() };
    let model = sgimc_stream::fit(features, &entries, &FitOptions::default(), &job)?;
    let scores = model.predict(features, &PredictOptions::default(), &job)?.scores()?;
    println!("the height of row 127 is {:.1}", scores[127]);
    assert!((scores[127] - 15.0).abs() < 0.1);
    Ok(())
}
