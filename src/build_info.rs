//! What `build.rs` recorded.

/// How the library was built, which a throughput figure needs beside it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Build {
    /// The library's version.
    pub version: &'static str,
    /// The target triple.
    pub target: &'static str,
    /// The compiler's version line.
    pub compiler: &'static str,
    /// Cargo's profile and optimisation level.
    pub profile: &'static str,
    /// The CPU features that were enabled statically, separated by commas.
    pub features: &'static str,
}

/// How this copy of the library was built.
pub const BUILD: Build = Build {
    version: env!("CARGO_PKG_VERSION"),
    target: env!("HALFCAST_BUILD_TARGET"),
    compiler: env!("HALFCAST_BUILD_COMPILER"),
    profile: env!("HALFCAST_BUILD_PROFILE"),
    features: env!("HALFCAST_BUILD_FEATURES"),
};
