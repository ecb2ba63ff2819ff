//! Warns of likely slips: things that were asked for and have had no effect.

use std::path::Path;

use globset::Glob;
use halfcast::Endian;

use crate::detect::{self, Kind};
use crate::text::printable;
use crate::{Action, Item, Options, Report};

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

/// The warnings for a whole conversion, once all its files are in `report`.
pub fn warn_of_idle_options(options: &Options, report: &mut Report) {
    // An option may apply to a file that was not read.
    if !report.errors.is_empty() || report.files.iter().any(|file| file.action == Action::Skipped) {
        return;
    }
    let has_textures = || {
        let mut kinds = report.files.iter().map(|file| detect::by_start(Path::new(&file.output)));
        kinds.any(|kind| matches!(kind, Some(Kind::Texture(_))))
    };
    let warnings = idle_options(options, report.items.iter(), has_textures);
    report.warnings.extend(warnings);
}

/// A warning for each option that applied to none of `items`.
pub(crate) fn idle_options<'a>(
    options: &Options,
    items: impl Iterator<Item = &'a Item> + Clone,
    has_textures: impl FnOnce() -> bool,
) -> Vec<String> {
    let mut warnings = Vec::new();
    if let Some(from) = options.from
        && items.clone().all(|item| item.from != from.name())
    {
        warnings.push(format!("--from {from} has no effect, since the input states another type"));
    }
    let for_textures = [
        options.channels.map(|_| "--channels"),
        options.compression.map(|_| "--compression"),
        options.container.map(|_| "--container"),
    ];
    if for_textures.iter().any(Option::is_some) && !has_textures() {
        for option in for_textures.into_iter().flatten() {
            warnings.push(format!("{option} has no effect, since the input has no texture"));
        }
    }
    // A glob that matches nothing would convert what was meant to stay.
    for (option, patterns) in [("--keep", &options.keep), ("--only", &options.only)] {
        for glob in patterns.iter().filter_map(|pattern| Glob::new(pattern).ok()) {
            let matcher = glob.compile_matcher();
            // A channel of a part is reported as `part/channel`, and matches by either name too.
            let mut names =
                items.clone().flat_map(|item| item.name.splitn(2, '/').chain([item.name.as_str()]));
            if !names.any(|name| matcher.is_match(name)) {
                warnings.push(printable(&format!(
                    "{option} '{glob}' matches nothing; a glob must match the whole name"
                )));
            }
        }
    }
    warnings
}
