//! The flags that every command shares.

use std::path::PathBuf;

use sgimc_stream::Resources;

#[derive(clap::Args)]
#[group(id = "resources")]
#[command(next_help_heading = "Resources (they never change a result)")]
pub struct Args {
    /// Bound on resident memory, such as 512M or 4G [default: half of the machine, or less under a
    /// limit of a cgroup or of Slurm]
    #[arg(long, global = true, value_name = "SIZE", value_parser = parse_size, display_order = 900)]
    memory: Option<u64>,
    /// Worker threads [default: one for each core]
    #[arg(long, global = true, value_name = "N", display_order = 901)]
    threads: Option<usize>,
    /// Folder for scratch files [default: a temporary folder that is on disk]
    #[arg(long, global = true, value_name = "DIR", display_order = 902)]
    work_dir: Option<PathBuf>,
    /// Show no progress, only notes and errors
    #[arg(long, short, global = true, display_order = 903)]
    pub quiet: bool,
    /// Show each step of the solver too
    #[arg(long, short, global = true, conflicts_with = "quiet", display_order = 904)]
    pub verbose: bool,
}

impl Args {
    pub fn resources(&self) -> Resources {
        let mut resources = Resources::default();
        resources.memory = self.memory;
        resources.threads = self.threads;
        resources.work_dir.clone_from(&self.work_dir);
        resources
    }
}

/// Reads `512M`, `1.5g`, `2GiB` or a number of bytes. Units are powers of 1024, as in Slurm.
fn parse_size(text: &str) -> Result<u64, String> {
    let upper = text.trim().to_ascii_uppercase();
    let (number, unit) = upper.split_at(upper.find(char::is_alphabetic).unwrap_or(upper.len()));
    let shift = match unit {
        "" | "B" => Some(0),
        "K" | "KB" | "KIB" => Some(10),
        "M" | "MB" | "MIB" => Some(20),
        "G" | "GB" | "GIB" => Some(30),
        "T" | "TB" | "TIB" => Some(40),
        _ => None,
    };
    match (number.trim().parse::<f64>(), shift) {
        (Ok(number), Some(shift)) if number > 0.0 => Ok((number * (1u64 << shift) as f64) as u64),
        _ => Err("expected a size such as 512M or 4G".to_owned()),
    }
}

/// A large store has more shards than the usual soft limit of 1,024 open files.
pub fn raise_open_file_limit() {
    let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: both calls only use `limit`, which outlives them. On failure the old limit stays.
    unsafe {
        if libc::getrlimit(libc::RLIMIT_NOFILE, &mut limit) == 0 {
            limit.rlim_cur = limit.rlim_max;
            libc::setrlimit(libc::RLIMIT_NOFILE, &limit);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::parse_size;

    #[test]
    fn sizes_are_read_as_people_write_them() {
        for (text, bytes) in [("512M", 512 << 20), ("1.5g", 3 << 29), ("2 GiB", 2 << 30), ("7", 7)]
        {
            assert_eq!(parse_size(text), Ok(bytes));
        }
        for text in ["", "M", "-1G", "0", "nan", "inf", "12Q", "1e3"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
    }
}
