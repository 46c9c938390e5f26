//! How a file of features is read, and what a store or a model remembers of that.

use serde::{Deserialize, Serialize};

use crate::input::mutations::MutationOptions;
use crate::input::roles::Encoding;
use crate::input::values::{Assay, Memory, TableOptions};

/// How to read a file of features. Stores and models keep these.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// For tables and matrices. New input inherits the roles of its columns if it has the same header.
    pub table: TableOptions,
    /// For VCF and other mutation files.
    pub mutations: MutationOptions,
    /// How the columns of a table became features, which new input does inherit.
    #[serde(skip_serializing_if = "Encoding::is_empty")]
    pub(crate) encoding: Encoding,
    /// On a model's row side, the same for its covariates.
    #[serde(skip_serializing_if = "Encoding::is_empty")]
    pub(crate) covariates: Encoding,
    /// On a model's column side, the scale of its entries.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) assay: Option<Assay>,
    /// On that side too, how its entries were read.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) entries: Option<Memory>,
}
