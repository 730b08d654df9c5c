//! Parses sizes, durations and booleans, in the spellings that people use.

use std::time::Duration;

/// Parses a size, and returns it in bytes. A bare number counts MiB, and `G`, `GB` and `GiB` all
/// mean 2^30, as is usual for memory.
pub fn size(text: &str) -> Result<u64, String> {
    let bad = || format!("`{text}` is not a size such as 512, 512M or 2G");
    let text = text.trim().to_ascii_lowercase();
    let (number, unit) = text.split_at(
        text.find(|c: char| !c.is_ascii_digit() && c != '.')
            .unwrap_or(text.len()),
    );
    let unit = match unit.trim() {
        "" => "mib".to_owned(),
        "b" => "b".to_owned(),
        unit => format!("{}ib", unit.trim_end_matches('b').trim_end_matches('i')),
    };
    format!("{number} {unit}")
        .parse::<bytesize::ByteSize>()
        .map(|size| size.as_u64())
        .map_err(|_| bad())
}

/// The upper limit of every duration, about 136 years. Adding it to an `Instant` cannot overflow.
pub const MAX_DURATION: Duration = Duration::from_secs(u32::MAX as u64);

/// Parses a duration. A bare number counts seconds.
pub fn duration(text: &str) -> Result<Duration, String> {
    let bad = || format!("`{text}` is not a duration such as 30s, 1.5m or 1h30m");
    let duration = match text.trim().parse::<f64>() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).map_err(|_| bad())?,
        // Convert to lower case first, because `humantime` would read `5M` as five months.
        Err(_) => humantime::parse_duration(&text.trim().to_lowercase()).map_err(|_| bad())?,
    };
    Ok(duration.min(MAX_DURATION))
}

/// Returns how long a guest or a server may be unresponsive, from `LAUNCHER_DEADLINE`. `None` means
/// that there is no limit.
pub fn deadline() -> Result<Option<Duration>, String> {
    let deadline = match std::env::var("LAUNCHER_DEADLINE") {
        Ok(text) if !text.is_empty() => duration(&text)?,
        _ => Duration::from_secs(60),
    };
    Ok((!deadline.is_zero()).then_some(deadline))
}

/// Parses the value of a boolean flag, as in `-verbose=false`.
pub fn switch(text: &str) -> Result<bool, String> {
    match &*text.trim().to_ascii_lowercase() {
        "1" | "t" | "true" | "yes" | "on" => Ok(true),
        "0" | "f" | "false" | "no" | "off" => Ok(false),
        _ => Err(format!("`{text}` is neither true nor false")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_take_the_usual_spellings() {
        for text in [
            "1024", "1024M", "1024MB", "1024 MiB", "1g", "1G", "1GB", "1Gi", "1.0GiB", " 1 gb ",
            "1048576k",
        ] {
            assert_eq!(size(text), Ok(1 << 30), "{text}");
        }
        for text in ["", "G", "-1", "1,5G", "1X", "lots"] {
            assert!(size(text).is_err(), "{text}");
        }
    }

    #[test]
    fn durations_take_the_usual_spellings() {
        for text in [
            "90",
            "90s",
            "90S",
            "1m30s",
            "1m 30s",
            "1.5m",
            "1.5M",
            "90000ms",
            "90 seconds",
            "90.0",
        ] {
            assert_eq!(duration(text), Ok(Duration::from_secs(90)), "{text}");
        }
        for text in ["", "-1", "soon", "nan", "1:30"] {
            assert!(duration(text).is_err(), "{text}");
        }
    }
}
