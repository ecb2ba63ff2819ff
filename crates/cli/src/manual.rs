//! `halfcast completions` and `halfcast manual`, both made from the definitions of the options.

use std::io;

use clap::Command;
use clap_complete::Shell;
use clap_mangen::Man;

use crate::{Failure, terminal};

#[derive(clap::Args)]
pub struct CompletionsArgs {
    /// The shell that will read the script
    #[arg(ignore_case = true)]
    shell: Shell,
}

pub fn completions(args: CompletionsArgs, mut command: Command) -> Result<(), Failure> {
    // The generator panics if a write fails, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut command, "halfcast", &mut script);
    terminal::print(String::from_utf8_lossy(&script))
}

pub fn page(command: Command) -> Result<(), Failure> {
    terminal::print(roff(command).map_err(Failure::failed)?)
}

/// One page, with a section for each subcommand in place of a reference to a page of its own.
fn roff(command: Command) -> io::Result<String> {
    let mut command = command.disable_help_subcommand(true);
    command.build();
    let (man, mut page) = (Man::new(command.clone()), Vec::new());
    man.render_title(&mut page)?;
    man.render_name_section(&mut page)?;
    man.render_synopsis_section(&mut page)?;
    man.render_options_section(&mut page)?;
    for subcommand in command.get_subcommands() {
        let (man, mut section) = (Man::new(subcommand.clone()), Vec::new());
        man.render_synopsis_section(&mut section)?;
        man.render_description_section(&mut section)?;
        man.render_options_section(&mut section)?;
        let section = String::from_utf8_lossy(&section).replace("\n.SH ", "\n.SS ");
        let name = subcommand.get_name().to_uppercase();
        page.extend(format!(".SH \"HALFCAST {name}\"\n{section}").bytes());
    }
    man.render_extra_section(&mut page)?;
    Ok(String::from_utf8_lossy(&page).replace("\n.SH EXTRA\n", "\n.SH NOTES\n"))
}
