//! Recognises the ICC profiles that only say what a container could: the sRGB curve or a plain gamma,
//! on known primaries.

use super::{Curve, GAMUTS, Primaries};

/// A gamut's word, and the X of its red, green and blue as a profile has them, adapted to D50.
const COLORANTS: [(&str, [f64; 3]); 4] = [
    ("rec709", [0.4361, 0.3851, 0.1431]),
    ("p3d65", [0.5151, 0.292, 0.1571]),
    ("rec2020", [0.6735, 0.1657, 0.125]),
    ("adobergb", [0.6097, 0.2053, 0.1492]),
];

/// How far two programs' numbers for one thing lie apart.
const TOLERANCE: f64 = 0.002;

fn word(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

fn short(bytes: &[u8], at: usize) -> Option<f64> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?).into())
}

/// A signed number with 16 bits after the point.
fn fixed(bytes: &[u8], at: usize) -> Option<f64> {
    Some(f64::from(word(bytes, at)?.cast_signed()) / 65536.0)
}

/// The profile from a tag's data on.
fn tag<'a>(profile: &'a [u8], name: &[u8]) -> Option<&'a [u8]> {
    let mut entries = profile.get(132..)?.chunks_exact(12).take(word(profile, 128)? as usize);
    profile.get(word(entries.find(|entry| entry.starts_with(name))?, 4)? as usize..)
}

/// The value of a tone curve at `code`.
fn evaluate(curve: &[u8], code: f64) -> Option<f64> {
    let parameter = |index: usize| fixed(curve, 12 + 4 * index);
    match (curve.first_chunk()?, word(curve, 8)?) {
        (b"curv", 0) => Some(code),
        (b"curv", 1) => Some(libm::pow(code, short(curve, 12)? / 256.0)),
        (b"curv", len) => {
            let place = code * f64::from(len - 1);
            let at = (place as usize).checked_mul(2).filter(|&at| at < curve.len())? + 12;
            let (low, high) = (short(curve, at)?, short(curve, at + 2)?);
            Some((low + (high - low) * place.fract()) / 65535.0)
        }
        (b"para", 0) => Some(libm::pow(code, parameter(0)?)),
        (b"para", kind @ (0x3_0000 | 0x4_0000)) => {
            let offset = |index| if kind == 0x4_0000 { parameter(index) } else { Some(0.0) };
            Some(match code < parameter(4)? {
                true => code * parameter(3)? + offset(6)?,
                false => (parameter(1)? * code + parameter(2)?).powf(parameter(0)?) + offset(5)?,
            })
        }
        _ => None,
    }
}

fn is_grey(profile: &[u8]) -> bool {
    profile.get(16..20) == Some(b"GRAY")
}

/// None unless all channels lie on one curve that is understood.
pub(crate) fn curve(profile: &[u8]) -> Option<Curve> {
    // Such a profile's curve gives lightness, and not light.
    if profile.get(20..24) == Some(b"Lab ") {
        return None;
    }
    let names: &[&[u8]] = if is_grey(profile) { &[b"kTRC"] } else { &[b"rTRC", b"gTRC", b"bTRC"] };
    let value = |name, code| evaluate(tag(profile, name)?, code);
    let fits = |curve: &Curve| {
        let is_on = |name, code| {
            value(name, code).is_some_and(|it| (it - curve.apply(code)).abs() < TOLERANCE)
        };
        names.iter().all(|name| [0.1, 0.2, 0.5, 0.75].into_iter().all(|code| is_on(name, code)))
    };
    let gamma = (-libm::log2(value(names[0], 0.5)?)).clamp(0.1, 10.0);
    [Curve::Srgb, Curve::Linear, Curve::Power((100_000.0 / gamma).round() as u32)]
        .into_iter()
        .find(fits)
}

pub(crate) fn primaries(profile: &[u8]) -> Option<Primaries> {
    if is_grey(profile) {
        return Some(Primaries::Bt709);
    }
    let own = [b"rXYZ", b"gXYZ", b"bXYZ"].map(|name| fixed(tag(profile, name)?, 8));
    let (word, _) = COLORANTS.iter().find(|(_, known)| {
        own.iter()
            .zip(known)
            .all(|(own, known)| own.is_some_and(|it| (it - known).abs() < TOLERANCE))
    })?;
    GAMUTS.iter().find(|gamut| gamut.1 == *word).map(|gamut| Primaries::new(gamut.2, 0.0))
}
