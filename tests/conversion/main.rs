//! Every backend that runs here against the reference, and the reference against `rustc_apfloat`.

#[path = "../reference/mod.rs"]
mod reference;
#[path = "../support/mod.rs"]
mod support;

mod api;
mod buffers;
mod cases;
mod integers;
mod oracle;
mod pixels;
mod scaled;
mod sweep;
mod values;
