//! Gives an enum its names, in one table that serves `ALL`, `name`, `Display` and `FromStr`.

macro_rules! names {
    ($type:ident, $kind:literal, $($variant:ident => $name:literal $(| $alias:literal)*,)*) => {
        impl $type {
            /// Every value. Later releases may add more.
            pub const ALL: &[Self] = &[$(Self::$variant),*];

            /// The name that the command line, JSON and Python use.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }

        impl core::fmt::Display for $type {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                f.pad(self.name())
            }
        }

        /// Reads a name or one of its usual other spellings, in any letter case.
        impl core::str::FromStr for $type {
            type Err = $crate::Error;

            fn from_str(text: &str) -> Result<Self, Self::Err> {
                $(if [$name $(, $alias)*].iter().any(|name| name.eq_ignore_ascii_case(text)) {
                    return Ok(Self::$variant);
                })*
                Err($crate::Error::UnknownName { kind: $kind, names: &[$($name),*] })
            }
        }
    };
}
pub(crate) use names;
