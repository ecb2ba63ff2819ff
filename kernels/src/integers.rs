//! Integer texels.
