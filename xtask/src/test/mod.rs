//! `cargo xtask test`: everything that CI checks, or a part of it.

mod quick;
mod suite;

use std::ffi::OsString;
use std::thread;
use std::time::Instant;

use anyhow::Result;
pub use suite::TestSuite;

use crate::{lint, tools};

/// Installs the tools, runs the lints, and runs all tests. The steps run two at a time, because
/// each of them spends long periods waiting or using only one core.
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
        // Lower the priority of the lints, because some tests have deadlines and lints have none.
        // On Linux, the nice value applies only to this thread and its children.
        rustix::process::nice(5)?;
        lint::check_code()
    };
    in_parallel(|| timed("lint", lint), || timed("test", || suite.run(&[])))
}

/// Runs the tests without the lints, and passes `arguments`, such as a test name filter, to the
/// test binaries.
pub fn filtered(arguments: &[OsString]) -> Result<()> {
    let suite = in_parallel(tools::install, TestSuite::build)?;
    timed("test", || suite.run(arguments))
}

/// Runs the unit tests, and the end-to-end smoke tests that `quick::TESTS` lists.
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
