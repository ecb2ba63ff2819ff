//! Warns of likely slips: things that were asked for and have had no effect.

use std::collections::HashSet;
use std::path::Path;

use globset::Glob;
use halfcast::Endian;

use crate::detect::{self, Kind};
use crate::text::printable;
use crate::{Action, Options, Report};

/// The warnings for one file of the format `kind`.
pub(crate) fn of_file(
    kind: Kind,
    (input, output): (&Path, &Path),
    options: &Options,
) -> Vec<String> {
    let mut warnings = Vec::new();
    if kind == Kind::Raw {
        return warnings;
    }
    for (option, order) in
        [("--from-endian", options.from_endian), ("--to-endian", options.to_endian)]
    {
        if order != Endian::Little {
            warnings.push(format!(
                "{option} is for raw data, and has no effect on .{}",
                kind.extension()
            ));
        }
    }
    match (detect::by_name(output), output.extension()) {
        (Some(Kind::Texture(named)), _)
            if options.container.is_some_and(|asked| asked != named) =>
        {
            warnings.push(format!("--container has no effect, since the output is named .{named}"));
        }
        (None, Some(unknown))
            if input.extension() != Some(unknown) || kind.container(options).is_some() =>
        {
            let written = kind.container(options).map_or(kind, Kind::Texture).extension();
            warnings.push(format!(
                "the output is named .{}, which is no format that is written; it holds .{written}",
                unknown.display()
            ));
        }
        _ => {}
    }
    warnings
}

/// A glob that matches nothing would convert what was meant to stay.
pub fn warn_of_idle_globs(options: &Options, report: &mut Report) {
    // It may match in a file that was not read.
    if !report.errors.is_empty() || report.files.iter().any(|file| file.action == Action::Skipped) {
        return;
    }
    for (option, patterns) in [("--keep", &options.keep), ("--only", &options.only)] {
        // A channel of a part is reported as `part/channel`, and matches by either name too.
        let names: HashSet<&str> = match patterns.is_empty() {
            true => continue,
            false => report
                .items
                .iter()
                .flat_map(|item| item.name.splitn(2, '/').chain([item.name.as_str()]))
                .collect(),
        };
        for glob in patterns.iter().filter_map(|pattern| Glob::new(pattern).ok()) {
            let matcher = glob.compile_matcher();
            if !names.iter().any(|name| matcher.is_match(name)) {
                report.warnings.push(printable(&format!(
                    "{option} '{glob}' matches nothing; a glob must match the whole name"
                )));
            }
        }
    }
}
