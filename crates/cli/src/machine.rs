//! Describes the CPU, the OS and the build. Nothing here names the host or the user.

use std::fs;
use std::num::NonZero;

use halfcast::BUILD;
use serde::{Deserialize, Serialize};
use sysinfo::{CpuRefreshKind, RefreshKind, System};

use crate::terminal::{printable, with_prefix};

/// What `info` shows, and what a benchmark report keeps beside its figures.
#[derive(Serialize, Deserialize)]
pub struct Machine {
    pub cpu: Cpu,
    pub os: String,
    pub build: Build,
}

#[derive(Serialize, Deserialize)]
pub struct Cpu {
    pub name: String,
    pub architecture: String,
    /// Those that this process may use.
    pub threads: usize,
    pub caches: Caches,
    /// Those that bear on conversion.
    pub features: Vec<String>,
}

/// Bytes in the data caches that one core can use, where known.
#[derive(Serialize, Deserialize)]
pub struct Caches {
    pub l1: Option<u64>,
    pub l2: Option<u64>,
    pub l3: Option<u64>,
}

#[derive(Serialize, Deserialize)]
pub struct Build {
    pub version: String,
    pub target: String,
    pub compiler: String,
    pub profile: String,
    /// The CPU features that were enabled statically.
    pub features: Vec<String>,
}

impl Machine {
    pub fn this() -> Self {
        let cpus = RefreshKind::nothing().with_cpu(CpuRefreshKind::nothing());
        let system = System::new_with_specifics(cpus);
        let architecture = std::env::consts::ARCH;
        let name = system.cpus().iter().map(|cpu| cpu.brand().trim()).find(|name| !name.is_empty());
        Self {
            cpu: Cpu {
                name: name.map_or_else(|| format!("unknown {architecture} CPU"), Into::into),
                architecture: architecture.into(),
                threads: std::thread::available_parallelism().map_or(1, NonZero::get),
                caches: Caches::this(),
                features: features(),
            },
            os: System::long_os_version().unwrap_or_else(|| std::env::consts::OS.into()),
            build: Build {
                version: BUILD.version.into(),
                target: BUILD.target.into(),
                compiler: BUILD.compiler.into(),
                profile: BUILD.profile.into(),
                features: BUILD.features.split_terminator(',').map(Into::into).collect(),
            },
        }
    }

    /// Labelled lines that are safe to print, even if they came from a file.
    pub fn describe(&self) -> String {
        let Self { cpu, os, build } = self;
        let or = |text: String, none: &str| if text.is_empty() { none.into() } else { text };
        let caches = cpu.caches.known().map(|(level, bytes)| {
            let size = with_prefix(bytes);
            format!("{level} {size}{}B", if size.ends_with('i') { "" } else { " " })
        });
        let lines = [
            ("cpu", format!("{} ({})", cpu.name, cpu.architecture)),
            ("threads", cpu.threads.to_string()),
            ("caches", or(caches.collect::<Vec<_>>().join(", "), "unknown")),
            ("features", or(cpu.features.join(" "), "none")),
            ("os", os.clone()),
            (
                "build",
                format!("halfcast {} for {}; {}", build.version, build.target, build.profile),
            ),
            (
                "compiler",
                format!("{}; assumes {}", build.compiler, or(build.features.join(" "), "nothing")),
            ),
        ];
        lines.map(|(label, text)| format!("{label:<10}{}\n", printable(&text))).concat()
    }
}

impl Caches {
    fn this() -> Self {
        let reported = halfcast_kernels::Caches::levels();
        let [l1, l2, l3] = [1, 2, 3].map(|level| match reported[level - 1] {
            0 => cache_from_sysfs(level),
            bytes => Some(bytes as u64),
        });
        Self { l1, l2, l3 }
    }

    /// The name and size of each level that is known.
    pub fn known(&self) -> impl Iterator<Item = (&'static str, u64)> {
        let levels = [("L1", self.l1), ("L2", self.l2), ("L3", self.l3)];
        levels.into_iter().filter_map(|(name, bytes)| Some((name, bytes.filter(|&n| n > 0)?)))
    }
}

/// Linux describes the caches that the CPU does not. Elsewhere the folder is missing.
fn cache_from_sysfs(level: usize) -> Option<u64> {
    fs::read_dir("/sys/devices/system/cpu/cpu0/cache").ok()?.flatten().find_map(|cache| {
        let read = |name| fs::read_to_string(cache.path().join(name)).ok();
        if read("level")?.trim().parse() != Ok(level) || read("type")?.trim() == "Instruction" {
            return None;
        }
        read("size")?.trim().strip_suffix('K')?.parse::<u64>().ok()?.checked_mul(1024)
    })
}

fn features() -> Vec<String> {
    #[cfg(any(target_arch = "x86", target_arch = "x86_64", target_arch = "aarch64"))]
    macro_rules! detect {
        ($test:ident: $($name:tt)*) => { &[$(($name, std::arch::$test!($name))),*] };
    }
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    let features: &[(&str, bool)] = detect!(is_x86_feature_detected:
        "sse2" "sse4.2" "avx" "avx2" "fma" "f16c" "avx512f" "avx512bw" "avx512dq" "avx512vl"
        "avx512vbmi" "avx512bf16" "avx512fp16");
    #[cfg(target_arch = "aarch64")]
    let features: &[(&str, bool)] =
        detect!(is_aarch64_feature_detected: "neon" "fp16" "bf16" "sve" "sve2");
    #[cfg(not(any(target_arch = "x86", target_arch = "x86_64", target_arch = "aarch64")))]
    let features: &[(&str, bool)] = &[];
    features.iter().filter(|(_, found)| *found).map(|&(name, _)| name.into()).collect()
}
