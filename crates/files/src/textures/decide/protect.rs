//! The channels that half precision would ruin, and that therefore stay float unless they are named.

use crate::formats::exr::header::Part;
use crate::request::Request;
use crate::text::some_of;

const MATTES: &str = "Cryptomatte's IDs need every bit";
const DEPTH: &str = "depth needs the precision";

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
        guard.mattes.sort_unstable();
        guard.views.sort_unstable();
        guard
    }

    /// Why a float channel should stay so. A part's name may stand in for a layer's.
    pub fn reason(&self, part: &str, channel: &str) -> Option<&'static str> {
        let (part, channel) = (part.to_lowercase(), channel.to_lowercase());
        let among = |names: &[String], name: &str| {
            names.binary_search_by(|known| known.as_str().cmp(name)).is_ok()
        };
        let layer = channel.rsplit_once('.').map_or(&part[..], |(layer, _)| layer);
        let is_numbered =
            layer.len() > 2 && layer.bytes().rev().take(2).all(|byte| byte.is_ascii_digit());
        // Compositors often strip the metadata, and then only the name tells.
        let is_matte = |name: &str| name.contains("crypto") || among(&self.mattes, name);
        if is_numbered && is_matte(&layer[..layer.len() - 2]) {
            return Some(MATTES);
        }
        let is_z = channel == "z" || (channel.ends_with(".z") && among(&self.views, layer));
        (is_z || channel.contains("depth") || layer.contains("depth")).then_some(DEPTH)
    }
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
    for reason in [MATTES, DEPTH] {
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
