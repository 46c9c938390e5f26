//! `completions` and `man`, both made from the definitions of the commands.

use std::path::{Path, PathBuf};

use clap::CommandFactory;
use clap_complete::Shell;
use sgimc_stream::{Error, ErrorKind, Result};

use super::{Cli, console};

/// Print a script that completes commands and flags in a shell
#[derive(clap::Args)]
#[command(after_help = "Examples:
  sgimc-stream completions bash > ~/.local/share/bash-completion/completions/sgimc-stream
  sgimc-stream completions fish > ~/.config/fish/completions/sgimc-stream.fish")]
pub struct CompletionsArgs {
    /// The shell that will read the script
    shell: Shell,
}

/// Print the man page, or write one for every command
#[derive(clap::Args)]
#[command(after_help = "Example:
  sgimc-stream man -o ~/.local/share/man/man1")]
pub struct ManArgs {
    /// Write sgimc-stream.1, sgimc-stream-fit.1 and so on into this folder
    #[arg(short, long, value_name = "FOLDER")]
    output: Option<PathBuf>,
}

pub fn completions(args: CompletionsArgs) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "sgimc-stream", &mut script);
    console::print(String::from_utf8_lossy(&script))
}

pub fn man(args: ManArgs) -> Result<()> {
    let failed = |place: &Path, error| {
        Error::new(ErrorKind::System, format!("{}: {error}", place.display()))
    };
    if let Some(folder) = &args.output {
        let written = std::fs::create_dir_all(folder)
            .and_then(|()| clap_mangen::generate_to(Cli::command(), folder));
        return written.map_err(|error| failed(folder, error));
    }
    let mut page = Vec::new();
    clap_mangen::Man::new(Cli::command()).render(&mut page).expect("writing to memory cannot fail");
    console::print(String::from_utf8_lossy(&page))
}
