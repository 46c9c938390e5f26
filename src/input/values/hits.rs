//! The features that one hit in a report of genes gives.

/// A hit that covers less of its gene, in percent, is a broken gene.
const WHOLE_COVERAGE: f64 = 90.0;

/// A gene or a mutation that was found.
pub(crate) struct Hit<'a> {
    pub name: &'a str,
    /// The drugs that it acts against, in a list.
    pub classes: &'a str,
    pub is_broken: bool,
}

impl<'a> Hit<'a> {
    /// `state` is the hit's coverage in percent, or the method of AMRFinderPlus.
    pub fn new(name: &'a str, classes: &'a str, state: &str) -> Self {
        // A gene that runs off the end of a contig is more likely cut by the assembly.
        let is_partial = state.starts_with("PARTIAL") && !state.contains("CONTIG_END");
        // A percentage has no thousands, so a comma is its decimal mark.
        let coverage = state.trim_end_matches(['%', ' ']).replace(',', ".").parse();
        let is_short = coverage.is_ok_and(|coverage: f64| coverage < WHOLE_COVERAGE);
        Self { name, classes, is_broken: is_partial || is_short || state == "INTERNAL_STOP" }
    }

    /// An item of a list without its marks: TB-Profiler's share of reads, as in `katG p.S315T (0.9)`,
    /// and Kleborate's version, inexact match and coverage, as in `sul1.v2^*-60%`.
    pub fn of_item(item: &'a str, class: &'a str) -> Self {
        let is_number = |text: &str| text.parse::<f64>().is_ok();
        let share = item.strip_suffix(')').and_then(|rest| rest.rsplit_once(" ("));
        if let Some((name, _)) = share.filter(|split| is_number(split.1)) {
            return Self::new(name, class, "");
        }
        // Kleborate adds the changes that tell an allele from its nearest, as in `SHV-11* +69I`.
        let item = item.split(" +").next().unwrap_or(item);
        if item.contains([' ', ':']) || item.contains("_p.") {
            // The star of a mutation is a stop.
            return Self::new(item, class, "");
        }
        let coverage = item.strip_suffix('%').and_then(|rest| rest.rsplit_once('-'));
        let (name, state) = coverage.filter(|split| is_number(split.1)).unwrap_or((item, ""));
        let name = name.trim_end_matches(['^', '*', '?', '$']);
        let version = name.rsplit_once(".v").filter(|split| is_number(split.1));
        Self {
            name: version.map_or(name, |split| split.0),
            classes: class,
            is_broken: !state.is_empty(),
        }
    }

    /// With pools, a whole gene also counts for its family and its classes. A broken one stays apart.
    pub fn features(&self, with_pools: bool) -> Vec<String> {
        match (with_pools, self.is_broken) {
            (false, false) => vec![self.name.to_owned()],
            (_, true) => vec![format!("{} broken", self.name)],
            (true, false) => {
                let classes = self.classes.split([';', ',', '/']).map(str::trim);
                let classes = classes.map(|class| class.trim_end_matches(" resistance"));
                let classes = classes.filter(|class| !super::cell::is_missing(class));
                let own = [self.name.to_owned(), format!("{} family", family(self.name))];
                own.into_iter().chain(classes.map(|class| format!("{class} class"))).collect()
            }
        }
    }
}

/// A gene without the number of its allele, or a mutation's gene: `blaTEM` of `blaTEM-1B`, and
/// `gyrA` of `gyrA_S83L`.
fn family(name: &str) -> &str {
    let gene = name.split([' ', '_', ':']).next().unwrap_or(name);
    let allele =
        gene.rsplit_once('-').filter(|split| split.1.starts_with(|c: char| c.is_ascii_digit()));
    let family =
        allele.map_or(gene.trim_end_matches(|c: char| c.is_ascii_digit()), |split| split.0);
    if family.len() < 3 { gene } else { family }
}
