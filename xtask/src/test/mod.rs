//! `cargo xtask test`: everything that CI checks, or a part of it.

mod quick;
mod suite;

use std::ffi::OsString;
use std::thread;
use std::time::Instant;

use anyhow::Result;
pub use suite::TestSuite;

use crate::{lint, tools};

/// Installs the tools, lints and runs all tests. Two steps always run in parallel, because each
/// spends long periods waiting or on one core.
pub fn everything() -> Result<()> {
    let install = || {
        tools::install()?;
        lint::install()
    };
    let suite = in_parallel(
        || timed("install", install),
        || timed("build", TestSuite::build),
    )?;
    quick::check_names(&suite)?;
    lint::check_format()?;
    let lint = || {
        // The nice value applies to this thread and its children. Some tests have deadlines, and
        // lints have none.
        rustix::process::nice(5)?;
        lint::check_code()
    };
    in_parallel(|| timed("lint", lint), || timed("test", || suite.run(&[])))
}

/// Runs the tests with `arguments` for the test binaries, such as a filter.
pub fn filtered(arguments: &[OsString]) -> Result<()> {
    let suite = in_parallel(tools::install, TestSuite::build)?;
    timed("test", || suite.run(arguments))
}

/// Runs the unit tests, and a few end-to-end tests for each stage of a run.
pub fn quick(arguments: &[OsString]) -> Result<()> {
    let suite = in_parallel(tools::install, TestSuite::build)?;
    quick::check_names(&suite)?;
    timed("test", || {
        suite.run_unit_tests(arguments)?;
        suite.run_exactly(quick::TESTS, arguments)
    })
}

/// Runs `side` on another thread while this thread runs `main`. Fails if either fails.
fn in_parallel<T>(
    side: impl FnOnce() -> Result<()> + Send,
    main: impl FnOnce() -> Result<T>,
) -> Result<T> {
    thread::scope(|scope| {
        let side = scope.spawn(side);
        let main = main();
        match (side.join().expect("a parallel step panicked"), main) {
            (Ok(()), main) => main,
            (Err(error), Ok(_)) => Err(error),
            (Err(one), Err(other)) => Err(other.context(format!("{one:#}\nand"))),
        }
    })
}

fn timed<T>(name: &str, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let start = Instant::now();
    let result = work();
    let verb = if result.is_ok() {
        "took"
    } else {
        "failed after"
    };
    eprintln!("xtask: {name} {verb} {} s", start.elapsed().as_secs());
    result
}
