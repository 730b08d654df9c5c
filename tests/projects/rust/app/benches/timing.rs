//! A benchmark that writes a result file below `target`, as benchmark harnesses do.

fn main() {
    app::check_guest();
    assert!(std::env::args().any(|argument| argument == "--bench"));
    std::fs::create_dir_all("../target/results").unwrap();
    std::fs::write("../target/results/timing", "measured").unwrap();
}
