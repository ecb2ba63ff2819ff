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

            /// What its values are called in an error, and their names.
            pub(crate) const NAMES: (&str, &[&str]) = ($kind, &[$($name),*]);

            pub(crate) fn by_name(text: &str) -> Option<Self> {
                $(if [$name $(, $alias)*].iter().any(|name| name.eq_ignore_ascii_case(text)) {
                    return Some(Self::$variant);
                })*
                None
            }
        }

        impl core::fmt::Display for $type {
            fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
                f.pad(self.name())
            }
        }

    };
}
pub(crate) use names;
