//! The channels that half precision would ruin, and that therefore stay float unless they are named.

use super::header::Part;
use crate::run::Run;
use crate::text::some_of;

const MATTES: &str = "Cryptomatte's IDs need every bit";
const DEPTH: &str = "depth needs the precision";

/// The names that Cryptomatte's metadata gives its layers.
pub(super) fn matte_names(parts: &[Part]) -> Vec<String> {
    let attributes = parts.iter().flat_map(|part| &part.attributes);
    let names = attributes.filter(|attribute| {
        attribute.name.starts_with(b"cryptomatte/") && attribute.name.ends_with(b"/name")
    });
    names.map(|attribute| String::from_utf8_lossy(&attribute.value).to_lowercase()).collect()
}

/// Why a float channel should stay so. A part's name may stand in for a layer's.
pub(super) fn reason(part: &str, channel: &str, mattes: &[String]) -> Option<&'static str> {
    let (part, channel) = (part.to_lowercase(), channel.to_lowercase());
    let layer = channel.rsplit_once('.').map_or(&part[..], |(layer, _)| layer);
    let is_numbered =
        layer.len() > 2 && layer.bytes().rev().take(2).all(|byte| byte.is_ascii_digit());
    // Compositors often strip the metadata, and then only the name tells.
    let is_matte = |name: &str| name.contains("crypto") || mattes.iter().any(|matte| matte == name);
    if is_numbered && is_matte(&layer[..layer.len() - 2]) {
        Some(MATTES)
    } else {
        (channel == "z" || channel.contains("depth") || layer.contains("depth")).then_some(DEPTH)
    }
}

/// Whether each channel is to be converted, given the names that it goes by and any reason against.
pub(in crate::textures) fn choose<'a>(
    run: &Run<'_>,
    channels: impl Iterator<Item = (Vec<&'a str>, Option<&'static str>)>,
    notices: &mut Vec<String>,
) -> Vec<bool> {
    let mut spared = Vec::new();
    let chosen = channels.map(|(names, reason)| {
        let wanted = run.options.to.is_some() && run.selection.chooses(&names);
        let reason = reason.filter(|_| wanted && run.options.only.is_empty());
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
