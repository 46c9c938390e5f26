//! The contigs of one file, and whether they are those of the reference or of a model.

use std::collections::{BTreeMap, BTreeSet};

use crate::chromosomes::{counterpart, is_number_of};
use crate::cohort::Settings;
use crate::error::{Error, Result, quote, quote_some};
use crate::options::aliased;
use crate::summary::Summary;
use crate::text::utf8;

/// Past this many, further contigs of a file are read but no longer compared.
pub(crate) const MOST_CONTIGS: usize = 1 << 14;

#[derive(Clone, Copy, Default)]
struct Usage {
    length: Option<u64>,
    variants: u64,
}

pub(crate) struct Contigs<'a> {
    settings: &'a Settings,
    /// The current contig as the file writes it, and as features name it.
    written: Vec<u8>,
    name: String,
    variants: u64,
    seen: BTreeMap<String, Usage>,
    /// The file may name chromosomes as PLINK does.
    pub may_be_numbered: bool,
    aliased: BTreeSet<String>,
    renamed: BTreeSet<(String, String)>,
}

impl<'a> Contigs<'a> {
    pub fn new(settings: &'a Settings) -> Self {
        let (written, name, seen, aliased, renamed) = Default::default();
        Self {
            settings,
            written,
            name,
            variants: 0,
            seen,
            may_be_numbered: false,
            aliased,
            renamed,
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// A contig that the header lists.
    pub fn declare(&mut self, written: &str, length: Option<u64>) {
        let name = self.resolve(written);
        if self.seen.len() < MOST_CONTIGS {
            self.seen.entry(name).or_default().length = length;
        }
    }

    /// Makes a contig the current one. True if it was not.
    #[inline]
    pub fn enter(&mut self, written: &[u8]) -> Result<bool> {
        if written == self.written && !written.is_empty() {
            Ok(false)
        } else {
            self.switch(written)
        }
    }

    fn switch(&mut self, written: &[u8]) -> Result<bool> {
        self.leave();
        self.name = self.resolve(checked(written)?);
        written.clone_into(&mut self.written);
        Ok(true)
    }

    /// The name in features: by an alias, or as the reference or the model calls the contig.
    fn resolve(&mut self, written: &str) -> String {
        let Settings { naming, genome, trained_contigs, trained_without_ref, .. } = self.settings;
        let name = aliased(&naming.contig_alias, written);
        let is_aliased = naming.contig_alias.iter().any(|alias| alias.old == written);
        self.aliased.extend(is_aliased.then(|| written.to_owned()));
        // A longer name is no chromosome's, and a draft assembly has many to look through.
        let may_match =
            !is_aliased && self.renamed.len() < MOST_CONTIGS && name.len() <= "chrPAR1".len();
        let known = match (genome, trained_contigs) {
            (Some(genome), _) => genome.contig(name).map(|contig| contig.name()).or_else(|| {
                let known = genome.contigs().map(|(name, _)| name);
                (may_match && self.may_be_numbered).then(|| counterpart(name, known, true))?
            }),
            (None, Some(trained)) if may_match && !trained.contains(name) => {
                let known = trained.iter().map(String::as_str);
                (self.may_be_numbered || *trained_without_ref)
                    .then(|| counterpart(name, known, false))
                    .flatten()
            }
            _ => None,
        };
        self.renamed
            .extend(known.filter(|&known| known != name).map(|it| (name.into(), it.into())));
        known.unwrap_or(name).to_owned()
    }

    pub fn count_variant(&mut self) {
        self.variants += 1;
    }

    fn leave(&mut self) {
        let variants = std::mem::take(&mut self.variants);
        if let Some(usage) = self.seen.get_mut(&self.name) {
            usage.variants += variants;
        } else if !self.name.is_empty() && self.seen.len() < 2 * MOST_CONTIGS {
            self.seen.insert(self.name.clone(), Usage { length: None, variants });
        }
    }

    pub fn finish(mut self, summary: &mut Summary) -> Result<()> {
        self.leave();
        for (name, usage) in self.used() {
            summary.count_contig(name, usage.length);
            // A file that has an X as well numbers only autosomes.
            let stands_for = |other: &str| is_number_of(name, other);
            if self.may_be_numbered
                && ["X", "Y", "MT"].into_iter().any(stands_for)
                && !self.seen.keys().any(|it| stands_for(it))
            {
                summary.numbered.insert(name.to_owned());
            }
        }
        summary.aliased = std::mem::take(&mut self.aliased);
        summary.renamed = std::mem::take(&mut self.renamed);
        if let Some(genome) = &self.settings.genome {
            let known: Vec<_> = genome.contigs().map(|(name, _)| name).collect();
            self.check_against(&known, "the reference has")?;
            for (name, usage) in self.used() {
                match (genome.contig(name).map(|contig| contig.len()), usage.length) {
                    (None, _) => summary.outside_reference += usage.variants,
                    (Some(true_length), Some(length)) if length != true_length => {
                        return Err(Error::input(format!(
                            "contig {} has {length} bases here, but {true_length} in the reference",
                            quote(name)
                        ))
                        .advise("use the reference that the variants were called against"));
                    }
                    _ => {}
                }
            }
        } else if let Some(trained) = &self.settings.trained_contigs {
            let known: Vec<_> = trained.iter().map(String::as_str).collect();
            self.check_against(&known, "the model was trained on")?;
        }
        Ok(())
    }

    fn used(&self) -> impl Iterator<Item = (&str, Usage)> {
        let all = self.seen.iter().map(|(name, &usage)| (name.as_str(), usage));
        all.filter(|(_, usage)| usage.variants > 0)
    }

    /// Fails if the file seems to call one of the sorted `known` contigs by another name: most of
    /// its variants lie elsewhere, and it never mentions that contig. A new plasmid passes.
    fn check_against(&self, known: &[&str], owner: &str) -> Result<()> {
        let aliases = &self.settings.naming.contig_alias;
        let is_meant = |name: &str| {
            known.binary_search(&name).is_ok()
                || aliases.iter().any(|alias| alias.old == name && alias.new == name)
        };
        let (familiar, mut foreign): (Vec<_>, Vec<_>) = self.used().partition(|it| is_meant(it.0));
        let variants = |list: &[(&str, Usage)]| list.iter().map(|it| it.1.variants).sum::<u64>();
        let absent: Vec<_> = known.iter().filter(|name| !self.seen.contains_key(**name)).collect();
        if absent.is_empty() || variants(&foreign) <= variants(&familiar) {
            return Ok(());
        }
        foreign.sort_by_key(|(_, usage)| std::cmp::Reverse(usage.variants));
        let first = foreign[0].0;
        let twin = absent.iter().find(|name| look_alike(name, first)).unwrap_or(&absent[0]);
        Err(Error::input(format!(
            "the variants lie on contig {}, but {owner} {}",
            quote_some(foreign.iter().map(|it| it.0)),
            quote_some(&absent),
        ))
        .advise(format!(
            "if they are one sequence, pass --contig-alias {first}={twin}; if it is indeed \
             another, pass --contig-alias {first}={first}"
        )))
    }
}

/// Whether two names differ only as `chr1` and `1`, or `NC_1.3` and `NC_1`, do.
pub(crate) fn look_alike(one: &str, other: &str) -> bool {
    let core = |name: &str| {
        let name = name.to_ascii_lowercase();
        name.strip_prefix("chr").unwrap_or(&name).to_owned()
    };
    let (one, other) = (core(one), core(other));
    let is_version_of = |long: &str, short| long.rsplit_once('.').is_some_and(|it| it.0 == short);
    one == other || is_version_of(&one, &other) || is_version_of(&other, &one)
}

/// A contig's name, without the angle brackets that VCF allows around it.
fn checked(written: &[u8]) -> Result<&str> {
    let name = match written {
        [b'<', name @ .., b'>'] => name,
        name => name,
    };
    if name.is_empty() || name.iter().any(|&byte| byte <= b' ' || matches!(byte, b'<' | b'>')) {
        return Err(Error::input(format!(
            "the contig name {} is empty, or holds a space or an angle bracket",
            quote(written)
        )));
    }
    utf8(name)
}
