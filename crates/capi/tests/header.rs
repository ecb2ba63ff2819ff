//! Keeps `include/halfcast.h` what cbindgen makes of the sources.

use std::path::Path;
use std::{env, fs};

use cbindgen::{Builder, Config};

#[test]
fn the_header_is_current() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let config = Config::from_file(root.join("cbindgen.toml")).unwrap();
    let bindings = Builder::new().with_config(config).with_src(root.join("src/lib.rs")).generate();
    let mut fresh = Vec::new();
    bindings.unwrap().write(&mut fresh);

    let header = root.join("include/halfcast.h");
    if env::var_os("HALFCAST_WRITE_HEADER").is_some() {
        fs::write(&header, &fresh).unwrap();
    }
    let (kept, fresh) = (fs::read_to_string(header).unwrap(), String::from_utf8(fresh).unwrap());
    assert!(
        kept.lines().eq(fresh.lines()),
        "the header is stale; run HALFCAST_WRITE_HEADER=1 cargo test -p halfcast-capi"
    );
}
