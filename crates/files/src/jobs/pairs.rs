//! Gives each input file its output, as `cp` would.

use std::path::{Path, PathBuf, is_separator};

use super::decide::{containers, faces};
use super::task::{Task, Work};
use super::{clashes, listing, pickles, stream};
use crate::formats::{foreign, list, pytorch, raw};
use crate::io::{folder_of, is_same_file, without_detours};
use crate::models::{index, names};
use crate::request::Request;
use crate::results::Report;
use crate::support::{At, Error, ErrorKind, Result, about, fail};

/// The tasks, before any file is opened, and the folders that their outputs need.
#[derive(Default)]
pub(super) struct Pairs {
    pub tasks: Vec<Task>,
    /// Each with the input folder that it stands for, if any. Parents come first.
    pub folders: Vec<(PathBuf, Option<PathBuf>)>,
    /// Whether one file's failure leaves others to be done.
    pub are_many: bool,
}

impl Pairs {
    pub fn new(
        request: &Request<'_>,
        inputs: &[&Path],
        output: &Path,
        report: &mut Report,
    ) -> Result<Self> {
        let mut pairs = Self { are_many: inputs.len() > 1, ..Self::default() };
        let (has_slash, output) =
            (output.to_string_lossy().ends_with(is_separator), &*without_detours(output));
        let into_folder = output.is_dir() || (has_slash && !output.exists());
        match *inputs {
            [input] if stream::is_stream(input) || stream::is_stream(output) => {
                stream::check(request, input, output)?;
                pairs.tasks.push(Task::new(input.to_owned(), output.to_owned(), Work::Stream));
            }
            [input] if input.metadata().at(input)?.is_dir() => {
                pairs.add_folder(request, input, output, report).at(input)?
            }
            [input] if !into_folder => {
                clashes::check_not_siblings(input, output).at(input)?;
                pairs.tasks.push(Task::new(input.to_owned(), output.to_owned(), Work::Convert));
            }
            [_, _, _, _, _, _] if !into_folder && request.makes_cube() => {
                let faces = faces::in_order(inputs, output, report)?;
                pairs.are_many = false;
                pairs.tasks.push(Task::new(
                    faces[0].clone(),
                    output.to_owned(),
                    Work::Faces(faces),
                ));
            }
            _ if !into_folder => {
                let cause = "with several inputs the last name must be a folder; end it with a slash to have it made";
                return Err(Error::new(ErrorKind::Usage, cause).at(output));
            }
            _ => {
                pairs.folders.push((output.to_owned(), None));
                for &input in inputs {
                    let name = input
                        .file_name()
                        .map(ToOwned::to_owned)
                        .or_else(|| Some(input.canonicalize().ok()?.file_name()?.into()));
                    let output = output.join(name.unwrap_or_default());
                    if input.metadata().at(input)?.is_dir() {
                        pairs.add_folder(request, input, &output, report).at(input)?;
                    } else {
                        let is_meant = inputs.len() == 1 || containers::is_meant(request, input);
                        pairs.add_file(request, input.to_owned(), output, is_meant);
                    }
                }
            }
        }
        pairs.take_pickles(request);
        clashes::settle_external_data(&mut pairs.tasks)?;
        let parent = folder_of(output);
        if pairs.folders.is_empty() && !stream::is_stream(output) && !parent.is_dir() {
            return Err(Error::new(
                ErrorKind::Io,
                format!("its folder, {}, does not exist", parent.display()),
            )
            .with_code(parent)
            .at(output));
        }
        clashes::check_outputs_differ(&pairs.tasks).at(inputs[0])?;
        Ok(pairs)
    }

    /// One that `is_meant` is converted whatever its name.
    fn add_file(
        &mut self,
        request: &Request<'_>,
        input: PathBuf,
        mut output: PathBuf,
        is_meant: bool,
    ) {
        let known = containers::in_folder(request, &input, is_meant);
        let is_meant = is_meant || containers::takes_graph(request, &input);
        if known == Some(&pytorch::TYPE) {
            output = names::as_safetensors(&output);
        } else if let Some(to) = known
            .map(|from| containers::by_default(request, from))
            .filter(|&to| Some(to) != known && *to != raw::TYPE)
        {
            output.set_extension(to.extension);
        }
        self.tasks.push(Task::new(
            input,
            output,
            if known.is_some() || is_meant { Work::Convert } else { Work::Copy },
        ));
    }

    /// Has the PyTorch weights that would be copied, and their indexes, become safetensors if that is asked.
    fn take_pickles(&mut self, request: &Request<'_>) {
        let mut copied: Vec<&mut Task> =
            self.tasks.iter_mut().filter(|task| task.work == Work::Copy).collect();
        let inputs: Vec<&Path> = copied.iter().map(|task| &*task.input).collect();
        let changes = pickles::changes(request, &inputs);
        for (task, _) in copied.iter_mut().zip(changes).filter(|it| it.1) {
            task.output = names::as_safetensors(&task.output);
            // An index gets its work once its shards have been decided on.
            if !index::is_index(&task.output) {
                task.work = Work::Convert;
            }
        }
    }

    fn add_folder(
        &mut self,
        request: &Request<'_>,
        input: &Path,
        output: &Path,
        report: &mut Report,
    ) -> Result<()> {
        if output.exists() && !output.is_dir() {
            fail!(Exists, "it is a folder, but the output {} is a file", output.display());
        }
        let in_place = is_same_file(input, output);
        if in_place && !request.may_convert_in_place() {
            fail!(Exists, "the output is the input itself; use --force to convert it in place");
        }
        let output = if in_place { input } else { output };
        let listing = listing::list(input, Some(output))?;
        let folders: Vec<PathBuf> = listing.folders.iter().map(|name| output.join(name)).collect();
        // The first is the output itself, which the user may reach by a link.
        if let Some(link) = folders.iter().skip(1).find(|folder| folder.is_symlink()) {
            fail!(
                Exists,
                "the output {} is a link to a folder, and nothing is written through links",
                link.display()
            );
        }

        if !output.exists()
            && (list::by_name(output).is_some() || foreign::by_name(output).is_some())
        {
            report.warnings.push(about(output, "named as a file is, but it becomes a folder, since the input is one; nothing is merged"));
        }

        listing
            .files
            .iter()
            .for_each(|name| self.add_file(request, input.join(name), output.join(name), false));
        report.warnings.extend(listing.warnings);
        report.errors.extend(listing.errors);
        self.folders.extend(
            folders.into_iter().zip(listing.folders.iter().map(|name| Some(input.join(name)))),
        );
        self.are_many = true;
        Ok(())
    }
}
