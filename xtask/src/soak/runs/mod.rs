//! A soak test that runs many launchers at once on a saturated host, and checks each launcher's
//! exit status and output exactly. A "trial" is one such randomly generated run.

mod monitor;
mod noise;
mod trial;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::thread;
use std::time::Instant;

use anyhow::{Result, ensure};
use sysinit_launcher::Arch;
use trial::{GuestStartMode, SoakTrial};

use crate::build::guests;
use crate::workspace;

/// The soak test's runs are divided into this many slices, which can be run separately. Each slice
/// takes under an hour on two cores.
pub const SLICES: u64 = 10;
/// How many random test cases (trials) one slice of the soak test has for each way of starting a
/// guest. A `Standby` trial runs the launcher twice, so a slice has 2,000 runs.
const TRIALS: [(GuestStartMode, usize); 3] = [
    (GuestStartMode::Warm, 750),
    (GuestStartMode::Standby, 600),
    (GuestStartMode::Cold, 50),
];

/// Runs one part of the soak test, and prints the counts of its test cases. `slice` is the number
/// of the part. The cases are spread over all architectures.
///
/// Each part includes three special cases: a program that prints nothing for longer than the
/// launcher's deadline for an unresponsive guest, a program that times out, and many kernel boots
/// at once.
pub fn soak(slice: u64) -> Result<()> {
    let commands = workspace::commands_under_test()?;
    for &arch in Arch::ALL {
        // Run the launcher once before the checked runs. This creates the snapshot, and triggers
        // the one-time notice about a broken KVM, which would otherwise appear in a checked run's
        // stderr.
        let mut launcher = workspace::launcher(&commands);
        launcher.arg(guests::probe(arch)?);
        workspace::read(launcher.current_dir(workspace::target("")))?;
    }
    let trials = plan(slice);
    let failed = run_on_a_busy_host(&trials, &commands)?;
    print_counts(&trials, &failed);
    ensure!(
        failed.is_empty(),
        "{} runs had a wrong status, a lost byte, a hang or a leftover",
        failed.len()
    );
    Ok(())
}

fn plan(slice: u64) -> Vec<SoakTrial> {
    let mut ways = Vec::new();
    for (start, count) in TRIALS {
        for &arch in Arch::ALL.iter().cycle().take(count) {
            ways.push((arch, start));
        }
    }
    fastrand::Rng::with_seed(slice).shuffle(&mut ways);
    let mut trials = vec![SoakTrial::silent(), SoakTrial::timed_out()];
    for (seed, (arch, start)) in (slice << 32..).zip(ways) {
        trials.push(SoakTrial::seeded(seed, arch, start));
    }
    trials
}

/// Runs `trials` in parallel while other threads spin to saturate the CPUs. Returns the trials that
/// failed.
fn run_on_a_busy_host<'a>(trials: &'a [SoakTrial], commands: &Path) -> Result<Vec<&'a SoakTrial>> {
    let cores = thread::available_parallelism()?.get();
    let workers = 2 * cores;
    let spinners = cores.div_ceil(2);
    let queue = TrialQueue {
        trials,
        next: AtomicUsize::new(0),
        start: Instant::now(),
    };
    let is_over = AtomicBool::new(false);
    let spin = || {
        while !is_over.load(Ordering::Relaxed) {
            std::hint::spin_loop();
        }
    };
    let results: Vec<_> = thread::scope(|scope| {
        for _ in 0..spinners {
            scope.spawn(spin);
        }
        let work = || queue.work(commands);
        let running: Vec<_> = (0..workers).map(|_| scope.spawn(work)).collect();
        let results = running.into_iter().map(|worker| worker.join()).collect();
        is_over.store(true, Ordering::Relaxed);
        results
    });
    let seconds = queue.start.elapsed().as_secs();
    println!(
        "{workers} runs at once beside {spinners} busy threads, on {cores} cores, for {seconds} s"
    );
    let failed = results.into_iter();
    Ok(failed
        .flat_map(|failed| failed.expect("a worker panicked"))
        .collect())
}

/// The soak test's list of launcher runs to perform. Several worker threads share the list, and
/// each takes the next run that has not been started.
struct TrialQueue<'a> {
    trials: &'a [SoakTrial],
    next: AtomicUsize,
    start: Instant,
}

impl<'a> TrialQueue<'a> {
    /// Runs trials until none is left, and returns the trials that failed.
    fn work(&self, commands: &Path) -> Vec<&'a SoakTrial> {
        let mut failed = Vec::new();
        loop {
            let index = self.next.fetch_add(1, Ordering::Relaxed);
            let Some(trial) = self.trials.get(index) else {
                return failed;
            };
            if let Err(fault) = trial.run(commands) {
                eprintln!("FAILED {trial}: {fault:#}");
                failed.push(trial);
            }
            let done = index + 1;
            if done.is_multiple_of(100) {
                let seconds = self.start.elapsed().as_secs();
                eprintln!("{done} of {} trials, {seconds} s", self.trials.len());
            }
        }
    }
}

fn print_counts(trials: &[SoakTrial], failed: &[&SoakTrial]) {
    let mut groups: BTreeMap<&str, usize> = BTreeMap::new();
    for trial in trials {
        *groups.entry(&trial.group).or_default() += 1;
    }
    for (group, runs) in groups {
        let wrong = failed.iter().filter(|trial| trial.group == group).count();
        println!("{group:<16} {runs:>5} trials, {wrong} failed");
    }
}
