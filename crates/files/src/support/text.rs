//! Names and numbers as they appear in messages.

/// `text` with the characters escaped that a terminal would obey or that XML forbids.
pub fn printable(text: &str) -> String {
    let mut result = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control()
            || matches!(c, '\u{2028}'..='\u{202E}' | '\u{2066}'..='\u{2069}' | '\u{FFFE}' | '\u{FFFF}')
        {
            result.extend(c.escape_default());
        } else {
            result.push(c);
        }
    }
    result
}

/// A count with its thousands separated: `4,096`.
pub fn grouped(count: u64) -> String {
    match count {
        0..1000 => count.to_string(),
        _ => format!("{},{:03}", grouped(count / 1000), count % 1000),
    }
}

/// A number to about five digits.
pub fn short(value: f64) -> String {
    let rounded: f64 = format!("{value:.4e}").parse().unwrap_or(value);
    if value == 0.0 || (1e-3..1e7).contains(&value.abs()) {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}

/// A count and its noun: `1 value`, `2 values`.
pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", grouped(count), if count == 1 { "" } else { "s" })
}

/// Up to a few names, quoted, and how many more there are.
pub(crate) fn some_of(names: &[impl AsRef<str>]) -> String {
    const SHOWN: usize = 4;
    let shown: Vec<String> =
        names.iter().take(SHOWN).map(|name| format!("{:?}", name.as_ref())).collect();
    match names.len().saturating_sub(SHOWN) {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}

/// A sentence about a file, safe to print.
pub(crate) fn about(file: &std::path::Path, sentence: &str) -> String {
    printable(&format!("{}: {sentence}", file.display()))
}

/// `--keep` with a glob, as a shell takes it.
pub(crate) fn keep_option(glob: &str) -> String {
    // As a word of its own, a name that starts with a hyphen would be taken for an option.
    let joint = if glob.starts_with('-') { '=' } else { ' ' };
    format!("--keep{joint}'{}'", glob.replace('\'', r"'\''"))
}

/// The options that keep what has these names. Where they are many, a star stands for each number.
pub(crate) fn keep_options(names: &[&str]) -> String {
    const MOST: usize = 8;
    let glob = |name: &&str| {
        let escaped = globset::escape(name);
        let is_number = |word: &str| names.len() > 2 && word.parse::<u32>().is_ok();
        escaped
            .split('.')
            .map(|word| if is_number(word) { "*" } else { word })
            .collect::<Vec<_>>()
            .join(".")
    };
    let globs = super::sort::sorted_set(names.iter().map(glob));
    let shown: Vec<String> = globs.iter().take(MOST).map(|glob| keep_option(glob)).collect();
    shown.join(" ") + if globs.len() > MOST { " and so on" } else { "" }
}
