//! What changes when the program is started as one of several MPI ranks.

use sgimc_stream::{Error, ErrorKind, Job, Result};

fn number(variables: &[&str]) -> Option<usize> {
    variables.iter().find_map(|name| std::env::var(name).ok()?.parse().ok())
}

/// How many ranks the launcher started.
fn launched() -> usize {
    let by_slurm = std::env::var_os("PMIX_RANK").and_then(|_| number(&["SLURM_STEP_NUM_TASKS"]));
    number(&["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE"]).or(by_slurm).unwrap_or(1)
}

/// Whether this process is the one that speaks and writes.
pub fn is_first() -> bool {
    launched() == 1
        || number(&["OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "MV2_COMM_WORLD_RANK"])
            == Some(0)
}

/// What to say if Slurm started several tasks without MPI. Each may well have inputs of its own.
pub fn copy_of_many() -> Option<String> {
    let tasks = number(&["SLURM_STEP_NUM_TASKS"]).filter(|&tasks| tasks > 1 && launched() == 1)?;
    Some(format!(
        "this is one of {tasks} tasks that Slurm started without MPI, so each does its whole job alone; \
         to share one job, use `srun --mpi=pmix` and a build with MPI, or else `srun --ntasks 1`"
    ))
}

#[cfg(feature = "mpi")]
pub fn join(job: Job) -> Result<Job> {
    if launched() == 1 {
        return Ok(job);
    }
    // Unwinding would wait for the other ranks, which are waiting for this one.
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort();
    }));
    let job = job.across_mpi_ranks()?;
    if job.ranks() == launched() {
        return Ok(job);
    }
    Err(Error::new(
        ErrorKind::Usage,
        format!(
            "this was started as one of {} ranks, but its MPI library finds {}\n  \
             what to do: start it with the launcher of the MPI that it was built with",
            launched(),
            job.ranks()
        ),
    ))
}

#[cfg(not(feature = "mpi"))]
pub fn join(job: Job) -> Result<Job> {
    match launched() {
        1 => Ok(job),
        ranks => Err(Error::new(
            ErrorKind::Usage,
            format!(
                "this build has no MPI, but was started as one of {ranks} ranks\n  \
                 what to do: build it with `--features mpi`, or start one process"
            ),
        )),
    }
}
