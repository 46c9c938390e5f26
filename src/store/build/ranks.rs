//! Lets every MPI rank read a share of the parts into one spool, which the first rank then sorts.

use super::Builder;
use super::tally::Tally;
use crate::cluster::Step;
use crate::error::Result;

impl Builder<'_> {
    /// All that a rank other than the first has to do.
    pub fn help(&self) -> Result<()> {
        self.job.run(|| {
            let (parts, run) = self.deal(&[], 0)?;
            if let Some(kept) = self.checkpoints.as_ref().filter(|kept| !kept.folder.is_dir()) {
                return Err(kept.not_shared());
            }
            let known = self.job.notes().len();
            let (logs, _) = self.read(&parts, run, Tally::new(self.room.direct))?;
            logs.into_iter().try_for_each(|log| log.close())?;
            if !parts.is_empty() {
                self.source.summarise(self.job);
            }
            self.meet(&self.job.notes()[known..]);
            Ok(())
        })
    }

    /// This rank's share of the parts that the first rank has `left`, and the first's `run`.
    pub(super) fn deal(&self, left: &[u32], run: usize) -> Result<(Vec<u32>, usize)> {
        let (cluster, count) = (self.job.cluster(), self.source.parts());
        cluster.agree(count as u64, "input files")?;
        let run = cluster.sum(run as f64) as usize;
        let mut is_left = vec![0; count];
        left.iter().for_each(|&part| is_left[part as usize] = 1);
        cluster.sum_u64(&mut is_left, Step::Other);
        let left = (0..).zip(is_left).filter(|(_, is_left)| *is_left == 1).map(|(part, _)| part);
        Ok((left.skip(cluster.rank()).step_by(cluster.size()).collect(), run))
    }

    /// Waits until every rank has read its share, and passes their `notes` on to the user.
    pub(super) fn meet(&self, notes: &[String]) {
        let of_ranks = self.job.cluster().exchange(&notes.join("\0"));
        let said = self.job.notes();
        let is_new = |note: &&str| said.iter().all(|said| said != note);
        for (rank, theirs) in of_ranks.iter().enumerate().skip(1) {
            for note in theirs.split_terminator('\0').filter(is_new) {
                self.job.note(format!("in the share of rank {rank}: {note}"));
            }
        }
    }
}
