//! The effects that the data supports, each as a credible set of features.

use std::collections::BTreeSet;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::sheet::{Destination, Sheet};
use super::{ABSENT, Model, positions_among};
use crate::error::{Error, Result};
use crate::input::mutations::Catalogue;
use crate::readable::{count, shorten, significant};
use crate::stream::{Array, Names};

/// The normal quantile of a 95% interval.
const Z: f32 = 1.96;
/// Members that lie further apart than this many bases are not one locus.
const ONE_LOCUS: u64 = 200_000;

/// Whether a fit looked for findings, or why it did not.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Searched {
    /// The model is older than findings.
    #[default]
    Never,
    Yes,
    TurnedOff,
    NoFeatures,
    TooManyColumns,
    /// The fit cost only its listed pairs, and a search would cost them all.
    ImplicitZeros,
}

/// One member of one set. The lines are in the order of columns and findings.
#[derive(Clone, Copy, Debug, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct FindingLine {
    /// A line of the column side's `own` table.
    pub column: u32,
    pub finding: u32,
    pub probability: f32,
    pub effect: f32,
    pub standard_error: f32,
    pub log10_bayes_factor: f32,
    pub carriers: u32,
    pub others: u32,
    pub carrier_mean: f32,
    pub other_mean: f32,
}

/// The shares of one column's variance.
#[derive(Clone, Copy, Debug, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(crate) struct VarianceLine {
    pub column: u32,
    pub findings: f32,
    pub relatedness: f32,
    pub standard_error: f32,
}

/// Where the variance of a column's values lies, beyond any covariates. The three shares add up to 1.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct VarianceShares {
    /// In its findings.
    pub findings: f32,
    /// With the given groups, or else with the kinship by X. Added to `findings`, that is the heritability.
    pub relatedness: f32,
    /// The uncertainty of `relatedness`.
    pub standard_error: f32,
    /// In neither.
    pub rest: f32,
}

#[derive(Debug, Default)]
pub(crate) struct SavedFindings {
    /// In the order of the columns.
    pub variances: Array<VarianceLine>,
    pub lines: Array<FindingLine>,
    /// The feature of each line.
    pub names: Names,
    /// Its ID and allele, as [`Store::ids`](crate::Store) has them. It is empty if none has any.
    pub ids: Names,
    /// Sorted hashes of the features that training rows had in the genes of findings.
    pub seen: Array<u64>,
}

/// A model's findings: for each column, the independent effects that the data supports.
#[derive(Clone, Copy, Debug)]
pub struct Findings<'a> {
    model: &'a Model,
}

/// One effect, as the features that could be its cause. One of them is, with a probability of 95%.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Finding<'a> {
    /// The column that it acts on.
    pub column: &'a str,
    /// From 1 within the column, strongest first.
    pub number: u32,
    /// The odds for this effect against none, given the column's others, as a power of ten.
    pub log10_bayes_factor: f32,
    model: &'a Model,
    lines: Range<usize>,
}

/// A feature that could be the cause of a [`Finding`].
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct Member<'a> {
    /// Its name.
    pub feature: &'a str,
    /// Its ID in the PLINK file that it came from.
    pub id: Option<&'a str>,
    /// That it is the cause, and not another feature.
    pub probability: f32,
    /// If it is: what one unit of it adds to the value, the log odds or the log of the count.
    pub effect: f32,
    /// The 95% interval of that effect.
    pub interval: [f32; 2],
    /// The column's training entries in which it is not zero.
    pub carriers: u32,
    /// The column's other training entries.
    pub others: u32,
    /// The mean value of the carriers. With two classes it is the share that is positive.
    pub carrier_mean: f32,
    /// The same for the others.
    pub other_mean: f32,
}

impl Model {
    /// The findings that came with the fit. It is an error if the fit did not look for any.
    pub fn findings(&self) -> Result<Findings<'_>> {
        let (cause, advice) = match self.record.findings {
            Searched::Yes => return Ok(Findings { model: self }),
            Searched::Never => ("it was made by an earlier release", "run fit again"),
            Searched::TurnedOff => ("they were turned off", "run fit again without --no-findings"),
            Searched::NoFeatures => ("its rows have no features", "run fit with --x"),
            Searched::ImplicitZeros => (
                "it was fitted on the listed pairs alone",
                "add --loss logistic, which takes every pair",
            ),
            Searched::TooManyColumns => {
                ("it has too many columns", "fit a few hundred columns or fewer at a time")
            }
        };
        Err(Error::input(format!("the model has no findings, because {cause}")).advise(advice))
    }

    /// Copies those of the columns that this model has too. Both have their columns in one order.
    pub(crate) fn keep_findings_of(&mut self, earlier: &Model) -> Result<()> {
        let places = positions_among(&earlier.columns.own.names, &self.columns.own.names)?;
        let place = |column: u32| places.get(column as usize).copied().filter(|&it| it != ABSENT);
        let (saved, mut kept) = (&earlier.findings, SavedFindings::default());
        for (at, line) in saved.lines.paced().enumerate() {
            let Some(column) = place(line.column) else { continue };
            kept.lines.push(FindingLine { column, ..*line })?;
            kept.names.push(saved.names.get(at))?;
            if at < saved.ids.len() {
                kept.ids.push(saved.ids.get(at))?;
            }
        }
        let variances = saved.variances.paced();
        kept.variances = Array::collect(
            variances.filter_map(|it| Some(VarianceLine { column: place(it.column)?, ..*it })),
        )?;
        kept.seen = saved.seen.try_clone()?;
        (self.findings, self.record.findings) = (kept, earlier.record.findings);
        Ok(())
    }
}

impl<'a> Findings<'a> {
    /// Every finding, column by column.
    pub fn iter(self) -> impl Iterator<Item = Finding<'a>> {
        self.among(0..self.model.findings.lines.len())
    }

    /// The names of the training columns.
    pub fn columns(self) -> impl ExactSizeIterator<Item = &'a str> {
        self.model.columns.own.names.iter()
    }

    /// Those of the column at this position. Without evidence there are none.
    pub fn for_column(self, column: usize) -> impl Iterator<Item = Finding<'a>> {
        let before = |end: usize| {
            self.model.findings.lines.partition_point(|line| (line.column as usize) < end)
        };
        self.among(before(column)..before(column + 1))
    }

    /// Those of the column at this position, if it has 50 rows or more.
    pub fn variance(self, column: usize) -> Option<VarianceShares> {
        let lines = self.model.findings.variances.run_of(column as u32, |line| line.column);
        let &VarianceLine { findings, relatedness, standard_error, .. } = lines.first()?;
        Some(VarianceShares {
            findings,
            relatedness,
            standard_error,
            rest: 1.0 - findings - relatedness,
        })
    }

    /// Writes a line for each column that has [shares](Findings::variance).
    pub fn write_variances(self, destination: Destination<'_>) -> Result<()> {
        let mut sheet = Sheet::create(
            destination,
            ["column", "findings", "relatedness", "standard_error", "rest"],
        )?;
        for (column, name) in self.columns().enumerate() {
            if let Some(shares) = self.variance(column) {
                sheet.text(name).number(shares.findings).number(shares.relatedness);
                sheet.number(shares.standard_error).number(shares.rest).end_line()?;
            }
        }
        sheet.finish()
    }

    fn among(self, lines: Range<usize>) -> impl Iterator<Item = Finding<'a>> {
        let (model, mut end) = (self.model, lines.start);
        let sets = model.findings.lines[lines]
            .chunk_by(|a, b| (a.column, a.finding) == (b.column, b.finding));
        sets.map(move |set| {
            end += set.len();
            Finding {
                column: model.columns.own.names.get(set[0].column as usize),
                number: set[0].finding,
                log10_bayes_factor: set[0].log10_bayes_factor,
                model,
                lines: end - set.len()..end,
            }
        })
    }

    /// Writes a line for each member. A `catalogue` adds a field with its marks, and variants from PLINK one with their IDs.
    pub fn write_csv(
        self,
        destination: Destination<'_>,
        catalogue: Option<&Catalogue>,
    ) -> Result<()> {
        let common = "column,finding,feature,probability,effect,carriers,effect_lower,effect_upper,\
                      log10_bayes_factor,set_size,others";
        let counts = match self.model.classes {
            Some(_) => "carriers_positive,carriers_negative,others_positive,others_negative",
            None => "carriers_mean,others_mean",
        };
        let header =
            common.split(',').chain(counts.split(',')).chain(catalogue.map(|_| "catalogue"));
        let has_ids = !self.model.findings.ids.is_empty();
        let mut sheet = Sheet::create(destination, header.chain(has_ids.then_some("id")))?;
        for finding in self.iter() {
            for member in finding.members() {
                sheet.text(finding.column).number(finding.number).text(member.feature);
                sheet.number(member.probability).number(member.effect).number(member.carriers);
                sheet.number(member.interval[0]).number(member.interval[1]);
                sheet
                    .number(finding.log10_bayes_factor)
                    .number(finding.lines.len())
                    .number(member.others);
                match self.model.classes {
                    Some(_) => member.class_counts().as_flattened().iter().for_each(|count| {
                        sheet.number(*count);
                    }),
                    None => {
                        sheet.number(member.carrier_mean);
                        sheet.optional((member.others > 0).then_some(member.other_mean));
                    }
                }
                if let Some(catalogue) = catalogue {
                    sheet.text(&catalogue.mark(member.feature).unwrap_or_default());
                }
                if has_ids {
                    sheet.text(member.id.unwrap_or(""));
                }
                sheet.end_line()?;
            }
        }
        sheet.finish()
    }
}

impl Member<'_> {
    /// The positives and negatives among the carriers, and among the others.
    fn class_counts(&self) -> [[u32; 2]; 2] {
        [(self.carriers, self.carrier_mean), (self.others, self.other_mean)].map(|(all, share)| {
            let positives = ((f64::from(all) * f64::from(share)).round() as u32).min(all);
            [positives, all - positives]
        })
    }
}

impl<'a> Finding<'a> {
    /// The members of its set. Features that were identical in training are adjacent, and the
    /// likeliest such class comes first.
    pub fn members(&self) -> impl ExactSizeIterator<Item = Member<'a>> + use<'a> {
        let model = self.model;
        self.lines.clone().map(move |at| member(&model.findings, at))
    }

    /// The first of its members.
    pub fn lead(&self) -> Member<'a> {
        member(&self.model.findings, self.lines.start)
    }

    /// Its first member, cut to `longest` characters, and how many others it has.
    pub(crate) fn label(&self, longest: usize) -> String {
        let first = shorten(self.lead().feature, longest);
        match self.lines.len() - 1 {
            0 => first,
            others => format!("{first} or {} more", count(others)),
        }
    }

    /// The set in words, such as `one of 12 correlated features, all in katG`. Empty for a set of one.
    pub fn describe(&self) -> String {
        if self.lines.len() == 1 {
            return String::new();
        }
        let (lead, locator) = (self.lead(), self.model.rows.read_options.mutations.locator());
        let is_same =
            |other: Member| (other.effect, other.carriers) == (lead.effect, lead.carriers);
        let kind = if self.members().all(is_same) { "identical" } else { "correlated" };
        let loci: Option<Vec<_>> = self.members().map(|it| locator.locate(it.feature)).collect();
        let place = loci.map_or(String::new(), |loci| {
            let genes = BTreeSet::from_iter(loci.iter().map(|locus| locus.gene.as_deref()));
            let positions = || loci.iter().map(|locus| locus.position);
            let span = positions().max().unwrap_or(0) - positions().min().unwrap_or(0) + 1;
            let is_local = span <= ONE_LOCUS && loci.iter().all(|it| it.contig == loci[0].contig);
            match Vec::from_iter(genes)[..] {
                [Some(gene)] => format!(", all in {gene}"),
                _ if span == 1 && is_local => ", at one site".to_owned(),
                _ if is_local => format!(", within {} bases", count(span)),
                _ => ", far apart, like a lineage's markers".to_owned(),
            }
        });
        format!("one of {} {kind} features{place}", count(self.lines.len()))
    }

    /// What a person would check of its first member, such as `41 R, 2 S`.
    pub fn counts(&self) -> String {
        let lead = self.lead();
        let ([[positives, negatives], _], [own, other]) = (
            lead.class_counts(),
            [lead.carrier_mean, lead.other_mean].map(|mean| significant(mean, 3)),
        );
        match &self.model.classes {
            Some(classes) if classes.positive.starts_with(char::is_alphabetic) => {
                format!(
                    "{} {}, {} {}",
                    count(positives),
                    classes.positive,
                    count(negatives),
                    classes.negative
                )
            }
            Some(_) => format!("{} positive of {}", count(positives), count(lead.carriers)),
            None if lead.others == 0 => format!("all {}", count(lead.carriers)),
            None => format!("{}, mean {own} (others {other})", count(lead.carriers)),
        }
    }

    /// What a catalogue says of the first few members that it lists.
    pub fn marks(&self, catalogue: &Catalogue) -> String {
        let mark = |member: Member| match (catalogue.mark(member.feature)?, self.lines.len()) {
            (mark, 1) => Some(mark),
            (mark, _) => Some(format!("{}: {mark}", member.feature)),
        };
        self.members().filter_map(mark).take(2).collect::<Vec<_>>().join("; ")
    }
}

fn member(saved: &SavedFindings, at: usize) -> Member<'_> {
    let line = saved.lines.read(at..at + 1)[0];
    Member {
        feature: saved.names.get(at),
        id: super::plink::id_at(&saved.ids, at).map(|it| it.0),
        probability: line.probability,
        effect: line.effect,
        interval: [-Z, Z].map(|z| line.effect + z * line.standard_error),
        carriers: line.carriers,
        others: line.others,
        carrier_mean: line.carrier_mean,
        other_mean: line.other_mean,
    }
}
