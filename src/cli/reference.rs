//! `bandskim completions` and `bandskim man`, which describe the command line to shells and to `man`.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::CommandFactory;
use clap_complete::Shell;

use super::Cli;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  bandskim completions bash > ~/.local/share/bash-completion/completions/bandskim")]
pub(super) struct CompletionsArgs {
    #[arg(ignore_case = true)]
    shell: Shell,
}

#[derive(clap::Args)]
#[command(after_help = "Example:\n  bandskim man ~/.local/share/man/man1")]
pub(super) struct ManArgs {
    /// Where to write them
    folder: PathBuf,
}

pub(super) fn completions(args: CompletionsArgs) -> Result<()> {
    // The generator panics if it cannot write, as into a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "bandskim", &mut script);
    Ok(io::stdout().write_all(&script)?)
}

pub(super) fn man(ManArgs { folder }: ManArgs) -> Result<()> {
    std::fs::create_dir_all(&folder)
        .and_then(|()| clap_mangen::generate_to(Cli::command(), &folder))
        .with_context(|| format!("{} cannot be written", folder.display()))
}
