//! Generates the indexes and manifests of OCI images.

use anyhow::Result;
use fastrand::Rng;

use super::{ParserSample, word};

pub(super) fn sample(rng: &mut Rng) -> Result<ParserSample> {
    let digests: Vec<String> = (0..3)
        .map(|_| format!("sha256:{:064x}", rng.u128(..)))
        .collect();
    let remark = word(rng).repeat(20);
    let descriptor = |number: usize, arch: &str| {
        let platform = format!(r#""platform":{{"os":"linux","architecture":"{arch}"}}"#);
        format!(
            r#"{{"digest":"{}","size":{number},{platform}}}"#,
            digests[number]
        )
    };
    let [first, second, third] = [
        descriptor(0, "amd64"),
        descriptor(1, "arm64"),
        descriptor(2, "arm64"),
    ];
    let (fields, expected) = if rng.bool() {
        (
            format!(r#""manifests":[{first},{second},{third}]"#),
            digests[1].clone(),
        )
    } else {
        (
            format!(r#""config":{first},"layers":[{second},{third}]"#),
            digests.join(" "),
        )
    };
    let bytes = format!(r#"{{"schemaVersion":2,"unknown":"{remark}",{fields}}}"#).into_bytes();
    Ok(ParserSample { bytes, expected })
}
