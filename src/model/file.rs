//! The model's file. Equal models give equal bytes.
//!
//! Format 1 has neither ratios nor coefficients. Before format 3, identical features repeat their line.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::{
    Coefficient, Model, PairSample, Record, SavedFindings, Searched, Shape, Side, Table, Vocabulary,
};
use crate::error::Result;
use crate::input::ReadOptions;
use crate::objective::Loss;
use crate::store::entries::Classes;
use crate::stream::archive::{Archive, ArchiveWriter, Format};

const FORMAT: Format = Format {
    magic: *b"SGIMCMDL",
    version: 3,
    noun: "model",
    remedy: "restore it from a copy, or run fit again",
};

#[derive(Serialize, Deserialize)]
struct Header {
    shape: Shape,
    loss: Loss,
    classes: Option<Classes>,
    rows: SideHeader,
    columns: SideHeader,
    default_threshold: f32,
    record: Record,
}

#[derive(Serialize, Deserialize)]
struct SideHeader {
    identity: bool,
    training_features: u64,
    #[serde(default)]
    has_gene_names: bool,
}

impl Model {
    /// Writes the model to one file, which appears whole or not at all.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let mut writer = ArchiveWriter::create(path.as_ref(), FORMAT)?;
        let rows = self.rows.save("rows", &mut writer)?;
        let columns = self.columns.save("columns", &mut writer)?;
        writer.array("thresholds", &self.thresholds)?;
        writer.array("column_loadings", &self.column_loadings)?;
        writer.array("column_scales", &self.column_scales)?;
        writer.array("row_marks", &self.row_marks)?;
        writer.array("ratios", &self.ratios)?;
        writer.array("validation", &self.validation)?;
        writer.array("open_ends", &self.open_ends)?;
        writer.array("unpredictable", &self.unpredictable)?;
        writer.array("findings.variances", &self.findings.variances)?;
        writer.array("findings.lines", &self.findings.lines)?;
        writer.names("findings.names", &self.findings.names)?;
        writer.names("findings.ids", &self.findings.ids)?;
        writer.array("findings.seen", &self.findings.seen)?;
        writer.finish(&Header {
            shape: self.shape,
            loss: self.loss,
            classes: self.classes.clone(),
            rows,
            columns,
            default_threshold: self.default_threshold,
            record: self.record.clone(),
        })
    }

    /// Reads a model, and checks every byte of it.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let (header, archive) = Archive::open::<Header>(path.as_ref(), FORMAT)?;
        let model = Self {
            shape: header.shape,
            loss: header.loss,
            classes: header.classes,
            rows: Side::load("rows", &header.rows, &archive)?,
            columns: Side::load("columns", &header.columns, &archive)?,
            thresholds: archive.array("thresholds")?,
            default_threshold: header.default_threshold,
            deciding: Default::default(),
            column_loadings: archive.array("column_loadings")?,
            column_scales: archive.optional_array("column_scales")?,
            row_marks: archive.optional_array("row_marks")?,
            ratios: archive.optional_array("ratios")?,
            validation: archive.array("validation")?,
            open_ends: archive.optional_array("open_ends")?,
            unpredictable: archive.optional_array("unpredictable")?,
            findings: match header.record.findings == Searched::Yes {
                true => SavedFindings {
                    lines: archive.array("findings.lines")?,
                    names: archive.names("findings.names")?,
                    ids: archive.optional_names("findings.ids")?,
                    variances: archive.optional_array("findings.variances")?,
                    seen: archive.array("findings.seen")?,
                },
                false => SavedFindings::default(),
            },
            record: header.record,
        };
        match model.is_consistent() {
            true => Ok(model),
            false => Err(archive.damaged("its parts do not fit together")),
        }
    }

    /// Whether `path` is a model's file, going by its first bytes.
    pub fn is_model(path: impl AsRef<Path>) -> bool {
        FORMAT.matches(path.as_ref())
    }

    /// Everything that later code indexes by.
    fn is_consistent(&self) -> bool {
        let Shape { rank, additive_rank, row_linear, column_linear, .. } = self.shape;
        let columns = self.columns.own.names.len();
        [rank, additive_rank, row_linear, column_linear].iter().all(|&places| places < 1 << 24)
            && rank > 0
            && self.rows.is_consistent(self.shape.width())
            && self.columns.is_consistent(self.shape.width())
            && (self.thresholds.is_empty() || self.thresholds.len() == columns)
            && [0, columns].contains(&self.column_scales.len())
            && [0, self.rows.own.names.len()].contains(&self.row_marks.len())
            && [0, self.shape.width() + 2].contains(&self.ratios.len())
            && self.rows.has_sound_coefficients(columns)
            && self.columns.has_sound_coefficients(self.rows.own.names.len())
            && self.column_loadings.len() == columns * rank
            && self.validation.iter().all(|entry| (entry.column as usize) < columns)
            && self.unpredictable.iter().all(|&column| (column as usize) < columns)
            && self.findings.lines.len() == self.findings.names.len()
            && self.findings.lines.is_sorted_by_key(|line| line.column)
            && self.findings.lines.last().is_none_or(|line| (line.column as usize) < columns)
            && self.record.selection.as_ref().is_none_or(|path| path.chosen < path.steps.len())
    }
}

impl Side {
    fn save(&self, side: &str, writer: &mut ArchiveWriter) -> Result<SideHeader> {
        for (part, table) in self.tables() {
            writer.names(&format!("{side}.{part}.names"), &table.names)?;
            writer.array(&format!("{side}.{part}.values"), &table.values)?;
            writer.array(&format!("{side}.{part}.places"), &table.places)?;
        }
        writer.names(&format!("{side}.ids"), &self.ids)?;
        writer.array(&format!("{side}.own_weights"), &self.own_weights)?;
        writer.array(&format!("{side}.facts"), &self.facts)?;
        writer.array(&format!("{side}.coefficients"), &self.coefficients)?;
        writer.array(&format!("{side}.shared"), &self.shared)?;
        writer.array(&format!("{side}.vocabulary"), &self.vocabulary.hashes)?;
        writer.names(&format!("{side}.contigs"), &self.vocabulary.contigs)?;
        writer.array(&format!("{side}.training_pairs"), &self.training_pairs.0)?;
        // An array of their own, because they can hold a genome.
        let options = serde_json::to_vec(&self.read_options).expect("options are plain data");
        writer.array(&format!("{side}.read_options"), &options)?;
        Ok(SideHeader {
            identity: self.identity,
            training_features: self.vocabulary.features,
            has_gene_names: self.vocabulary.has_gene_names,
        })
    }

    fn load(side: &str, header: &SideHeader, archive: &Archive) -> Result<Self> {
        let table = |part: &str| -> Result<Table> {
            Ok(Table {
                names: archive.names(&format!("{side}.{part}.names"))?,
                values: archive.array(&format!("{side}.{part}.values"))?,
                places: archive.optional_array(&format!("{side}.{part}.places"))?,
            })
        };
        let options = archive.array::<u8>(&format!("{side}.read_options"))?;
        Ok(Self {
            identity: header.identity,
            selected: table("selected")?,
            facts: archive.array(&format!("{side}.facts"))?,
            coefficients: archive.optional_array(&format!("{side}.coefficients"))?,
            free: table("free")?,
            ids: archive.optional_names(&format!("{side}.ids"))?,
            own_weights: archive.optional_array(&format!("{side}.own_weights"))?,
            covariates: table("covariates")?,
            own: table("own")?,
            shared: archive.array(&format!("{side}.shared"))?.to_vec(),
            read_options: serde_json::from_slice::<ReadOptions>(&options)
                .map_err(|error| archive.damaged(error))?,
            training_pairs: PairSample(archive.array(&format!("{side}.training_pairs"))?.to_vec()),
            vocabulary: Vocabulary {
                features: header.training_features,
                has_gene_names: header.has_gene_names,
                hashes: archive.array(&format!("{side}.vocabulary"))?,
                contigs: archive.names(&format!("{side}.contigs"))?,
            },
        })
    }

    fn tables(&self) -> [(&'static str, &Table); 4] {
        [
            ("selected", &self.selected),
            ("free", &self.free),
            ("covariates", &self.covariates),
            ("own", &self.own),
        ]
    }

    fn has_sound_coefficients(&self, members: usize) -> bool {
        let is_within = |it: &Coefficient| {
            (it.class as usize) < self.facts.len() && (it.member as usize) < members
        };
        self.coefficients.paced().all(is_within)
            && self.facts.paced().all(|it| (it.class as usize) < self.facts.len())
    }

    fn is_consistent(&self, width: usize) -> bool {
        self.tables().iter().all(|(_, table)| table.is_consistent(width))
            && self.facts.len() == self.selected.names.len()
            && self.shared.len() == width
    }
}

impl Table {
    fn is_consistent(&self, width: usize) -> bool {
        if self.places.is_empty() {
            return self.values.len() == self.names.len() * width;
        }
        let lines = self.values.len() / width;
        self.places.len() == self.names.len()
            && self.places.paced().all(|&it| (it as usize) < lines)
    }
}
