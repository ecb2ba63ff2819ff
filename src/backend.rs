//! The choice of instruction set.

use core::fmt;

use halfcast_kernels as kernels;

use crate::Error;

/// The kernels for one instruction set: `avx512`, `f16c`, `neon`, `simd128` or `portable`.
///
/// A value proves that the CPU and the OS support it. Every backend gives the same bits.
///
/// ```
/// use halfcast::Backend;
///
/// assert_eq!(Backend::available().next(), Some(Backend::best()));
/// assert_eq!(Backend::by_name("portable")?.name(), "portable");
/// # Ok::<(), halfcast::Error>(())
/// ```
#[derive(Clone, Copy)]
pub struct Backend(pub(crate) kernels::Backend);

impl Backend {
    /// The fastest one that runs here.
    #[inline]
    pub fn best() -> Self {
        Self(kernels::Backend::best())
    }

    /// All that run here, best first.
    pub fn available() -> impl Iterator<Item = Self> {
        kernels::Backend::available().map(Self)
    }

    /// The backend of this name, in any letter case.
    ///
    /// # Errors
    /// If there is none, or it cannot run here.
    pub fn by_name(name: &str) -> Result<Self, Error> {
        let names = &kernels::Backend::NAMES;
        let name = names.iter().find(|known| known.eq_ignore_ascii_case(name));
        let &name = name.ok_or(Error::UnknownName { kind: "backend", names })?;
        let backend = Self::available().find(|backend| backend.name() == name);
        backend.ok_or(Error::BackendUnavailable { name })
    }

    /// Its name.
    pub fn name(self) -> &'static str {
        self.0.name()
    }
}

impl PartialEq for Backend {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl Eq for Backend {}

impl fmt::Display for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl fmt::Debug for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
