//! The channels that half precision would ruin, and that therefore stay float unless they are named.

use std::collections::HashSet;

use crate::formats::exr::header::Part;
use crate::request::Request;
use crate::support::{some_of, sort_by};

const MATTES: &str = "Cryptomatte's IDs need every bit";
const IDS: &str = "IDs above 2048 would merge";
pub(super) const DEPTH: &str = "depth needs the precision";

/// The names, in lower case, that a file's metadata gives to its mattes and its stereo views.
pub(super) struct Guard {
    mattes: Vec<String>,
    views: Vec<String>,
}

impl Guard {
    pub fn new(parts: &[Part]) -> Self {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).to_lowercase();
        let mut guard = Self { mattes: Vec::new(), views: Vec::new() };
        for attribute in parts.iter().flat_map(|part| &part.attributes) {
            if attribute.name.starts_with(b"cryptomatte/") && attribute.name.ends_with(b"/name") {
                guard.mattes.push(text(&attribute.value));
            } else if attribute.name == b"multiView" {
                // Each string follows its length.
                let mut list = &attribute.value[..];
                while let Some((view, rest)) = list.split_first_chunk().and_then(|(len, rest)| {
                    rest.split_at_checked(u32::from_le_bytes(*len) as usize)
                }) {
                    guard.views.push(text(view));
                    list = rest;
                }
            }
        }
        sort_by(&mut guard.mattes, Ord::cmp);
        sort_by(&mut guard.views, Ord::cmp);
        guard
    }

    /// Why each of a part's channels should stay float. The part's name may stand in for a layer's.
    pub fn reasons(&self, part: &str, channels: &[String]) -> Vec<Option<&'static str>> {
        let among = |names: &[String], name: &str| {
            names.binary_search_by(|known| known.as_str().cmp(name)).is_ok()
        };
        let all: HashSet<String> = channels.iter().map(|name| name.to_lowercase()).collect();
        let reason = |name: &String| {
            let (layer, own) = name.rsplit_once('.').unwrap_or((part, name));
            let (lower, channel) = (layer.to_lowercase(), name.to_lowercase());
            let unnumbered = lower
                .strip_suffix(|c: char| c.is_ascii_digit())
                .and_then(|it| it.strip_suffix(|c: char| c.is_ascii_digit()));
            // Compositors often strip the metadata, and then only the name tells.
            if unnumbered.is_some_and(|name| name.contains("crypto") || among(&self.mattes, name)) {
                return Some(MATTES);
            }
            let is_z = channel == "z" || (channel.ends_with(".z") && among(&self.views, &lower));
            let in_vector = is_z
                && ["x", "y"]
                    .iter()
                    .all(|axis| all.contains(&format!("{}{axis}", &channel[..channel.len() - 1])));
            if (is_z && !in_vector) || channel.contains("depth") || lower.contains("depth") {
                return Some(DEPTH);
            }
            (names_ids(layer.rsplit('.').next().unwrap_or(layer)) || names_ids(own)).then_some(IDS)
        };
        channels.iter().map(reason).collect()
    }
}

/// Whether a pass is named as renderers name those of IDs: `IndexOB`, `objectId`, `material_id`.
fn names_ids(name: &str) -> bool {
    const OF: [&str; 12] = [
        "", "object", "obj", "material", "mat", "mtl", "instance", "prim", "element", "render",
        "node", "asset",
    ];
    let lower: String =
        name.chars().filter(char::is_ascii_alphabetic).map(|c| c.to_ascii_lowercase()).collect();
    let rest = ["id", "ids", "index"].iter().find_map(|word| lower.strip_suffix(word));
    matches!(&lower[..], "indexob" | "indexma")
        || rest.is_some_and(|rest| {
            OF.iter().any(|of| rest == *of || (of.len() > 3 && rest.ends_with(of)))
        })
        || ["_id", "_ID", "Id", "ID"]
            .iter()
            .any(|end| name.strip_suffix(end).is_some_and(|it| it.ends_with(char::is_lowercase)))
}

/// Whether each channel is to be converted, given the names that it goes by and any reason against.
pub(super) fn choose<'a>(
    request: &Request<'_>,
    channels: impl Iterator<Item = (Vec<&'a str>, Option<&'static str>)>,
    notices: &mut Vec<String>,
) -> Vec<bool> {
    let mut spared = Vec::new();
    let chosen = channels.map(|(names, reason)| {
        let wanted = request.options.to.is_some() && request.chooses(&names);
        let reason = reason.filter(|_| wanted && request.options.only.is_empty());
        spared.extend(reason.map(|reason| (reason, names[0])));
        wanted && reason.is_none()
    });
    let chosen = chosen.collect();
    for reason in [MATTES, DEPTH, IDS] {
        let names: Vec<&str> =
            spared.iter().filter(|(why, _)| *why == reason).map(|&(_, name)| name).collect();
        if !names.is_empty() {
            notices.push(format!(
                "kept as float, since {reason}: {}; --only converts what it names",
                some_of(&names)
            ));
        }
    }
    chosen
}
