//! Decides whether texels that are not plain floats are converted, and what integers stand for.

use halfcast::Format;

use super::shape::reshapes;
use super::target::copy;
use crate::formats::colour::Curve;
use crate::formats::{FileType, Image, dds, integers, plain_name, png};
use crate::request::{Compression, Container, Request, Target, Transfer};
use crate::results::Notes;
use crate::support::{Result, fail, short};
use crate::textures::recipe::{Input, Linearise};

pub(in crate::textures) fn takes_all_images(request: &Request<'_>) -> bool {
    request.options.all_images
}

/// Whether all that can be decoded is, whatever its container. An inspection with a target is to show a loss.
fn decodes_all(request: &Request<'_>, from: &FileType) -> bool {
    takes_all_images(request)
        || (request.inspecting && (request.to.is_some() || *from == png::TYPE))
}

pub(in crate::textures) fn changes_container(request: &Request<'_>, from: &FileType) -> bool {
    let is_for_weights =
        |it| matches!(it, Container::Safetensors | Container::Gguf | Container::Onnx);
    request.options.container.is_some_and(|it| !is_for_weights(it) && it.name() != from.extension)
}

/// Whether integers or BC6H in a file of this type would be converted if it were named by itself.
pub(in crate::textures) fn converts_singly(request: &Request<'_>, from: &FileType) -> bool {
    changes_container(request, from) || decodes_all(request, from)
}

/// Whether an image that could be converted is copied.
pub(in crate::textures) fn is_left(
    request: &Request<'_>,
    image: &Image,
    [from, to]: [&FileType; 2],
) -> bool {
    image.own_type.is_some() && from == to && !decodes_all(request, from)
}

fn changes_storage(request: &Request<'_>, compression: Compression) -> bool {
    let options = request.options;
    options.channels.is_some() || options.compression.is_some_and(|asked| asked != compression)
}

pub(in crate::textures) fn leave(
    request: &Request<'_>,
    image: &Image,
    from: &FileType,
    notes: &mut Notes,
) -> Result<()> {
    let name = image.own_type.as_deref().unwrap_or_default();
    if changes_storage(request, image.compression) {
        fail!(
            Unsupported,
            "its texels ({name}) are converted within their container only with --all-images, which --channels and --compression need"
        );
    }
    // What is said of a PNG is about decoding it, and of the others about the file.
    if *from != png::TYPE {
        notes.extend(image.notes.clone());
    }
    notes.copied = true;
    let done = if request.inspecting { "would be" } else { "is" };
    let sentence = format!(
        "its texels are {name}, so it {done} copied unchanged; --all-images or another container converts it"
    );
    // Only these say that more than the floats was meant.
    let is_meant = reshapes(request)
        || request.options.transfer.is_some()
        || request.to.is_some_and(|to| {
            to != image.pixel.format && (integers(to).is_some() || to == Target::Bc6h)
        });
    if is_meant { &mut notes.warnings } else { &mut notes.notices }.push(sentence);
    Ok(())
}

/// Texels that are not decoded can only be copied.
pub(in crate::textures) fn opaque(
    request: &Request<'_>,
    type_name: &str,
    compression: Compression,
    [from, to]: [&FileType; 2],
    notes: &mut Notes,
) -> Result<()> {
    if from != to || changes_storage(request, compression) {
        fail!(
            Unsupported,
            "its texels ({type_name}) are not floats, unorm, sRGB or BC6H, so it can only be copied as it is: to a .{} file, without --channels or --compression",
            from.extension
        );
    }
    if reshapes(request) {
        notes.warnings.push(format!(
            "--mips, --cube and the like have no effect, since its texels ({type_name}) are not decoded"
        ));
    }
    copy(request, "its texels are not floats", notes);
    Ok(())
}

/// The curve that an image's integers lie on.
fn curve(request: &Request<'_>, image: &Image, from: &FileType, notes: &mut Notes) -> Curve {
    let is_colour = image.pixel.channels > 2 && image.pixel.format != Target::Unorm16;
    let (curve, why) = match (request.options.transfer, image.colour.curve) {
        (Some(Transfer::Srgb), _) => return Curve::Srgb,
        (Some(Transfer::Linear), _) => return Curve::Linear,
        _ if !image.states_curve && is_colour => (Curve::Srgb, "it does not say what its values mean, and 8-bit colour is taken as sRGB; --transfer linear is for data".to_owned()),
        _ if !image.states_curve => (Curve::Linear, "it does not say what its values mean, and 16-bit or grey data is taken as linear; --transfer srgb is for pictures".to_owned()),
        // Programs mark height maps and masks so without being asked.
        (_, Curve::Srgb) if !is_colour => (Curve::Srgb, "it says that its values are sRGB, and is read so; --transfer linear is for data".to_owned()),
        // Many store pictures in DXGI's UNORM too.
        (_, Curve::Linear) if is_colour && *from == dds::TYPE => (Curve::Linear, "its format is not marked as sRGB, and is read as linear; --transfer srgb is for pictures".to_owned()),
        (_, curve @ Curve::Power(power)) => {
            let gamma = short(100_000.0 / f64::from(power));
            (curve, format!("it says that its gamma is {gamma}, and is read so; --transfer overrules that"))
        }
        (_, curve @ Curve::Other(_)) => {
            notes.warnings.push("its transfer function is neither linear nor sRGB, and is not applied".to_owned());
            return curve;
        }
        (_, curve) => return curve,
    };
    notes.notices.push(why);
    curve
}

/// Settles the curve of an image of integers, and gives it the format that says so.
pub(super) fn input(
    request: &Request<'_>,
    image: &mut Image,
    from: &FileType,
    notes: &mut Notes,
) -> Input {
    if integers(image.pixel.format).is_some() {
        image.colour.curve = curve(request, image, from, notes);
        if image.pixel.format != Target::Unorm16 {
            image.pixel.format =
                if image.colour.curve == Curve::Srgb { Target::Srgb8 } else { Target::Unorm8 };
            image.channels.iter_mut().for_each(|channel| channel.stored = image.pixel.format);
        }
    }
    let (is_floats, was_bent) =
        (integers(image.pixel.format).is_none(), image.colour.curve.is_bent());
    match request.options.transfer.filter(|_| is_floats) {
        Some(Transfer::Srgb) => image.colour.curve = Curve::Srgb,
        Some(Transfer::Linear) => image.colour.curve = Curve::Linear,
        None => {}
    }
    // No container can mark floats as lying on a plain gamma.
    let is_undone = match image.colour.curve {
        Curve::Srgb => !is_floats || request.options.transfer.is_some(),
        curve => matches!(curve, Curve::Power(_)),
    };
    if is_floats && is_undone && was_bent {
        notes.notices.push("its floats are taken off their curve, and are linear now".to_owned());
    } else if is_floats && is_undone {
        notes.warnings.push("--transfer srgb takes its floats off the sRGB curve, though it does not say that they lie on one".to_owned());
    }
    let linearises = match image.is_multiplied_on_curve {
        true => is_undone.then_some(Linearise::Premultiplied),
        false => (is_undone && is_floats).then_some(Linearise::Straight),
    };
    let alpha = image.channels.iter().position(|channel| plain_name(&channel.name) == "A");
    Input {
        shape: image.shape,
        pixel: image.pixel,
        curve: image.colour.curve,
        alpha,
        signed: image.signed,
        linearises,
        nodata: image.nodata,
    }
}

/// Tells where a format has fewer steps than the integers that become it.
pub(super) fn note_merging(Input { pixel, curve, .. }: Input, to: Target, notes: &mut Notes) {
    match (pixel.format, to) {
        (Target::Srgb8, Target::Unorm8) => notes.warnings.push(
            "its sRGB values become linear, and in 8 bits the dark ones merge; --to srgb8 keeps the curve, and --transfer linear the codes".to_owned(),
        ),
        (Target::Unorm16, Target::Format(Format::F16)) if curve == Curve::Linear => notes.notices.push(
            "f16 has 11 significant bits, so up to 33 of its 16-bit steps become one; --to unorm16 or f32 keeps them all".to_owned(),
        ),
        _ => {}
    }
}
