//! Public test files, against results that other tools produced.

use crate::support::*;

#[test]
#[ignore = "reads ../shared"]
fn the_tuberculosis_cohort_has_its_published_counts() {
    let matrix = read(&files_under(&shared("data/tb-cryptic/vcf"))).unwrap();
    let size = (matrix.rows.len(), matrix.features().len(), matrix.cells());
    assert_eq!(size, (2109, 139_871, 3_003_141));
    let carriers = |name| matrix.rows.values().filter(|row| row.contains_key(name)).count();
    assert_eq!(carriers("NC_000962.3:761155:C:T"), 801);
    assert_eq!(carriers("NC_000962.3:2155168:C:G"), 1104);
}
