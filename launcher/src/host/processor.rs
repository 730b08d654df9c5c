//! The host's processor: its model, its clock frequency, and how busy it is.

use std::io::{BufRead, BufReader, Read};

/// The fields of `/proc/cpuinfo` that identify a processor model, on any of the supported
/// architectures.
const MODEL: &[&str] = &[
    "vendor_id",
    "cpu family",
    "model",
    "model name",
    "stepping",
    "flags",
    "Features",
    "CPU implementer",
    "CPU variant",
    "CPU part",
    "CPU revision",
    "isa",
    "mvendorid",
    "marchid",
];

/// Returns the values of the fields with these `names` for the first CPU in `/proc/cpuinfo`.
fn cpuinfo_fields(names: &[&str]) -> Vec<String> {
    let Ok(file) = std::fs::File::open("/proc/cpuinfo") else {
        return Vec::new();
    };
    let mut values = Vec::new();
    for line in BufReader::new(file).lines().map_while(Result::ok) {
        // An empty line ends the first CPU's section.
        let Some((name, value)) = line.split_once(':') else {
            break;
        };
        if names.contains(&name.trim()) {
            values.push(value.trim().into());
        }
    }
    values
}

/// Returns a text that identifies the CPU that a guest sees under KVM. The text holds the host's
/// processor model. It also holds the host's kernel release, because the host's kernel decides
/// which CPU features guests get.
pub fn identity() -> String {
    let system = rustix::system::uname();
    format!(
        "{}\n{}",
        cpuinfo_fields(MODEL).join("\n"),
        system.release().to_string_lossy()
    )
}

/// Returns the frequency of an emulated amd64 guest's time stamp counter, in MHz.
///
/// On an amd64 host, QEMU passes on the host's counter, whose frequency is half the BogoMIPS value.
/// On other hosts, the guest's counter counts nanoseconds.
pub fn counter_mhz() -> u32 {
    match cpuinfo_fields(&["bogomips"])
        .first()
        .map(|text| text.parse::<f64>())
    {
        Some(Ok(bogomips)) if cfg!(target_arch = "x86_64") => (bogomips / 2.0).round() as u32,
        _ => 1000,
    }
}

/// Returns the number of CPUs that this process may use.
pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, |cores| cores.get())
}

/// Returns the number of runnable threads on the host, including the caller. This function does not
/// allocate, so it is safe to call in a forked child that has not called `exec`.
pub fn runnable() -> u32 {
    // The file reads like `0.20 0.18 0.12 1/80 11206`, where the `1` is the runnable count.
    let mut load = [0; 128];
    let _ = std::fs::File::open("/proc/loadavg").and_then(|mut file| file.read(&mut load));
    let load = str::from_utf8(&load).unwrap_or_default();
    let count = load.split([' ', '/']).nth(3);
    count.and_then(|count| count.parse().ok()).unwrap_or(1)
}
