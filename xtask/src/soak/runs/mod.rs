//! Runs many launchers at once on a saturated host, and checks each one's status and output
//! exactly.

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
use trial::{Trial, TrialStartMode};

use crate::build::guests;
use crate::workspace;

/// The soak is divided into this many slices, each of which takes under an hour on two cores.
pub const SLICES: u64 = 10;
/// The number of trials in one slice, by start mode. A standby trial is two runs, so a slice has
/// 2,000 runs.
const TRIALS: [(TrialStartMode, usize); 3] = [
    (TrialStartMode::Warm, 750),
    (TrialStartMode::Standby, 600),
    (TrialStartMode::Cold, 50),
];

/// Runs the trials of one `slice`, spread over the architectures, and prints the counts.
///
/// Each slice includes a program that is silent for longer than the launcher's watchdog allows an
/// unresponsive guest, a timeout, and many cold boots at once.
pub fn soak(slice: u64) -> Result<()> {
    let commands = workspace::commands_under_test()?;
    for &arch in Arch::ALL {
        // This first run creates the snapshot, and absorbs the one-time notice about a broken KVM.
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

fn plan(slice: u64) -> Vec<Trial> {
    let mut ways = Vec::new();
    for (start, count) in TRIALS {
        for &arch in Arch::ALL.iter().cycle().take(count) {
            ways.push((arch, start));
        }
    }
    fastrand::Rng::with_seed(slice).shuffle(&mut ways);
    let mut trials = vec![Trial::silent(), Trial::timed_out()];
    for (seed, (arch, start)) in (slice << 32..).zip(ways) {
        trials.push(Trial::seeded(seed, arch, start));
    }
    trials
}

/// Runs `trials` in parallel beside busy threads, and returns the trials that failed.
fn run_on_a_busy_host<'a>(trials: &'a [Trial], commands: &Path) -> Result<Vec<&'a Trial>> {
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

/// The list of trials, from which several worker threads take the next one.
struct TrialQueue<'a> {
    trials: &'a [Trial],
    next: AtomicUsize,
    start: Instant,
}

impl<'a> TrialQueue<'a> {
    /// Runs trials until none is left, and returns the trials that failed.
    fn work(&self, commands: &Path) -> Vec<&'a Trial> {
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

fn print_counts(trials: &[Trial], failed: &[&Trial]) {
    let mut groups: BTreeMap<&str, usize> = BTreeMap::new();
    for trial in trials {
        *groups.entry(&trial.group).or_default() += 1;
    }
    for (group, runs) in groups {
        let wrong = failed.iter().filter(|trial| trial.group == group).count();
        println!("{group:<16} {runs:>5} trials, {wrong} failed");
    }
}
