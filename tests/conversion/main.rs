//! Every backend that runs here against the reference, and the reference against `rustc_apfloat`.

#[path = "../reference/mod.rs"]
mod reference;
#[path = "../support/mod.rs"]
mod support;

mod api;
mod buffers;
mod cases;
#[cfg(unix)]
mod guard;
mod integers;
mod oracle;
mod pixels;
mod rows;
mod scaled;
mod short;
mod sweep;
mod values;
