//! What an image's values mean as colours, and the names that containers have for that.

#[cfg(any(feature = "png", feature = "tiff"))]
pub(crate) mod icc;

/// x and y of red, green, blue and white.
pub(crate) type Chromaticities = [f32; 8];

/// Each gamut's number in a Khronos descriptor, its word in a colour interop ID, and its primaries.
const GAMUTS: [(u8, &str, Chromaticities); 9] = [
    (1, "rec709", [0.64, 0.33, 0.3, 0.6, 0.15, 0.06, 0.3127, 0.329]),
    (2, "", [0.64, 0.33, 0.29, 0.6, 0.15, 0.06, 0.3127, 0.329]),
    (3, "", [0.63, 0.34, 0.31, 0.595, 0.155, 0.07, 0.3127, 0.329]),
    (4, "rec2020", [0.708, 0.292, 0.17, 0.797, 0.131, 0.046, 0.3127, 0.329]),
    (5, "ciexyzd65", [1.0, 0.0, 0.0, 1.0, 0.0, 0.0, 1.0 / 3.0, 1.0 / 3.0]),
    (6, "ap0", [0.7347, 0.2653, 0.0, 1.0, 0.0001, -0.077, 0.32168, 0.33767]),
    (7, "ap1", [0.713, 0.293, 0.165, 0.83, 0.128, 0.044, 0.32168, 0.33767]),
    (10, "p3d65", [0.68, 0.32, 0.265, 0.69, 0.15, 0.06, 0.3127, 0.329]),
    (11, "adobergb", [0.64, 0.33, 0.21, 0.71, 0.15, 0.06, 0.3127, 0.329]),
];

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Primaries {
    /// What every container assumes.
    #[default]
    Bt709,
    Other(Chromaticities),
    /// The values are not colours, or the file says that it does not know.
    Unspecified,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Curve {
    #[default]
    Linear,
    Srgb,
    /// A code is the value to this power, in hundred-thousandths, as in PNG.
    #[cfg_attr(
        not(any(feature = "png", feature = "tiff")),
        expect(dead_code, reason = "only they have it")
    )]
    Power(u32),
    /// By its number in a Khronos descriptor, where zero is unspecified.
    Other(u8),
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Colour {
    pub primaries: Primaries,
    pub curve: Curve,
    /// The file says that the colours have been multiplied by alpha.
    pub premultiplied: bool,
}

fn is_near(a: &Chromaticities, b: &Chromaticities, tolerance: f32) -> bool {
    a.iter().zip(b).all(|(a, b)| (a - b).abs() <= tolerance)
}

impl Primaries {
    /// Programs round these numbers differently.
    pub const ROUNDING: f32 = 0.002;

    /// BT.709 if they lie within `tolerance` of it.
    pub fn new(chromaticities: Chromaticities, tolerance: f32) -> Self {
        if is_near(&chromaticities, &GAMUTS[0].2, tolerance) {
            Self::Bt709
        } else {
            Self::Other(chromaticities)
        }
    }

    fn gamut(self) -> Option<&'static (u8, &'static str, Chromaticities)> {
        match self {
            Self::Bt709 => Some(&GAMUTS[0]),
            Self::Other(own) => GAMUTS.iter().find(|gamut| is_near(&own, &gamut.2, Self::ROUNDING)),
            Self::Unspecified => None,
        }
    }

    pub fn from_khronos(number: u8) -> Option<Self> {
        let gamut = GAMUTS.iter().find(|gamut| gamut.0 == number);
        gamut.map(|gamut| Self::new(gamut.2, 0.0)).or((number == 0).then_some(Self::Unspecified))
    }

    /// None if Khronos has no number for them.
    pub fn khronos(self) -> Option<u8> {
        self.gamut().map(|gamut| gamut.0).or((self == Self::Unspecified).then_some(0))
    }
}

impl Curve {
    const WORDS: [(Self, &str); 4] = [
        (Self::Linear, "lin"),
        (Self::Srgb, "srgb"),
        (Self::Other(8), "hlg"),
        (Self::Other(10), "pq"),
    ];

    pub fn from_khronos(number: u8) -> Self {
        match number {
            1 => Self::Linear,
            2 => Self::Srgb,
            other => Self::Other(other),
        }
    }

    pub fn khronos(self) -> u8 {
        match self {
            Self::Linear => 1,
            Self::Srgb => 2,
            Self::Power(_) => 0,
            Self::Other(number) => number,
        }
    }

    /// The value of a code, given as a fraction of the largest. A curve that is only known by its
    /// number is not applied.
    pub fn apply(self, code: f64) -> f64 {
        match self {
            Self::Srgb if code <= 0.04045 => code / 12.92,
            Self::Srgb if code != 1.0 => libm::pow((code + 0.055) / 1.055, 2.4),
            Self::Power(power) => {
                libm::pow(code.abs(), 100_000.0 / f64::from(power)).copysign(code)
            }
            _ => code,
        }
    }

    /// Whether a reader that takes the values as linear would be wrong, as far as the file tells.
    pub fn is_bent(self) -> bool {
        !matches!(self, Self::Linear | Self::Other(0))
    }
}

impl Colour {
    /// Reads an ID of the Color Interop Forum, such as `lin_ap1_scene`. Also returns whether all of it
    /// was understood; the rest is unspecified.
    pub fn from_interop_id(id: &str) -> (Self, bool) {
        let unspecified = Self { primaries: Primaries::Unspecified, ..Self::default() };
        // A namespace may come first.
        let mut words = id.rsplit(':').next().unwrap_or(id).split('_');
        let (Some(curve), Some(gamut)) = (words.next(), words.next()) else {
            return (unspecified, matches!(id, "data" | "unknown" | ""));
        };
        let curve = Curve::WORDS.iter().find(|it| it.1 == curve).map(|it| it.0);
        let primaries = GAMUTS
            .iter()
            .find(|it| it.1 == gamut && !gamut.is_empty())
            .map(|it| Primaries::new(it.2, 0.0));
        let colour = Self {
            primaries: primaries.unwrap_or(Primaries::Unspecified),
            curve: curve.unwrap_or(Curve::Other(0)),
            ..unspecified
        };
        (colour, curve.is_some() && primaries.is_some())
    }

    pub fn interop_id(self) -> Option<String> {
        let (_, curve) = Curve::WORDS.iter().find(|it| it.0 == self.curve)?;
        let (_, gamut, _) = self.primaries.gamut().filter(|gamut| !gamut.1.is_empty())?;
        let state = if matches!(self.curve, Curve::Other(_)) { "display" } else { "scene" };
        Some(format!("{curve}_{gamut}_{state}"))
    }
}
