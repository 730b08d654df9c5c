//! Code that the program, the tests and the benchmark share.

/// Panics unless this process runs in a guest and can read the project's files.
///
/// ```
/// app::check_guest();
/// assert_eq!(std::fs::read_to_string("data/file.txt").unwrap(), "of the package");
/// assert_eq!(std::env::var("SETTING").as_deref().ok(), option_env!("EXPECTED_SETTING"));
/// ```
pub fn check_guest() {
    assert!(std::fs::exists("/main").unwrap(), "not running in a guest");
    let file = std::env::var("CARGO_MANIFEST_DIR").unwrap() + "/data/file.txt";
    assert_eq!(std::fs::read_to_string(file).unwrap(), "of the package");
}
