//! Records how the library is being built, for `halfcast::BUILD`, and whether it can use threads. It never probes the CPU.

use std::env;
use std::process::Command;

fn main() {
    let variable = |name: &str| env::var(name).unwrap_or_default();
    let compiler = Command::new(variable("RUSTC")).arg("--version").output();
    let compiler = compiler.map(|output| output.stdout).unwrap_or_default();
    let profile = format!("{}, opt-level {}", variable("PROFILE"), variable("OPT_LEVEL"));

    for (name, value) in [
        ("TARGET", variable("TARGET")),
        ("COMPILER", String::from_utf8_lossy(&compiler).trim().to_owned()),
        ("PROFILE", profile),
        ("FEATURES", variable("CARGO_CFG_TARGET_FEATURE")),
    ] {
        println!("cargo::rustc-env=HALFCAST_BUILD_{name}={value}");
    }
    // WebAssembly without atomics cannot start a thread, so rayon would only add to a module's size.
    let is_single = variable("TARGET").starts_with("wasm")
        && !variable("TARGET").contains("threads")
        && !variable("CARGO_CFG_TARGET_FEATURE").contains("atomics");
    println!("cargo::rustc-check-cfg=cfg(has_threads)");
    if env::var_os("CARGO_FEATURE_RAYON").is_some() && !is_single {
        println!("cargo::rustc-cfg=has_threads");
    }
    println!("cargo::rerun-if-changed=build.rs");
}
