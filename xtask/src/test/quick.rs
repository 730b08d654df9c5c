//! The end-to-end tests of `cargo xtask test --quick`.

use anyhow::{Result, ensure};

use super::suite::TestSuite;

/// The end-to-end tests that `cargo xtask test --quick` runs: a few for each stage that the
/// launcher goes through in a run. None should take more than a few seconds.
pub const TESTS: &[&str] = &[
    // The `settings` stage, which reads flags, environment variables and args files.
    "settings::settings_come_from_each_source_and_in_older_spellings",
    "settings::a_bad_line_is_refused_with_its_file_line_and_cause",
    // The `sources` stage, which finds, downloads and unpacks kernels and root file systems.
    "failures::a_mirror_that_does_not_answer_is_named_with_its_remedy",
    "matrix::each_kernel_gets_its_own_run_input_and_files",
    "sources::archives::each_layout_needs_no_flag_as_an_archive_or_a_directory",
    // The `inspect` stage, which examines the program, its libraries and the kernel.
    "failures::a_bad_program_or_flag_is_refused",
    "failures::a_file_that_is_not_a_suitable_kernel_is_refused",
    "programs::scripts_run_with_their_interpreters",
    "runners::cargo::cargo_run_keeps_the_users_directory_and_arguments",
    "runners::go::a_go_test_reads_testdata_and_its_module_and_its_writes_are_discarded",
    // The `payload` stage, which decides the files and mounts that the guest gets.
    "programs::added_files_are_in_path_with_their_libraries",
    "programs::the_guest_has_the_usual_mounts_and_links",
    "runners::copies::only_what_changed_in_the_copy_comes_back",
    "runners::directories::the_working_directory_is_at_its_host_path_and_writes_are_discarded",
    "runners::modules::a_file_system_is_loaded_by_its_alias_when_it_is_mounted_and_not_before",
    // The `machine` stage, which turns the virtual machine's devices into QEMU arguments.
    "devices::a_published_port_is_on_the_hosts_loopback_only",
    "devices::a_missing_or_locked_disk_is_refused",
    // The `boot` stage, which starts the guest. These tests boot and restore guests on each
    // architecture, save a new snapshot, and run a program as PID 1.
    "programs::static_and_dynamic_programs_run_on_each_architecture",
    "snapshots::a_warm_guest_is_fresh",
    "snapshots::eight_launchers_on_an_empty_cache_boot_once_between_them",
    "inits::a_custom_init_that_takes_no_job_fails_with_an_explanation",
    "harness::library::the_library_suite_passes_on_amd64",
    "standby::matching::only_one_of_several_concurrent_runs_claims_a_standby_guest",
    // The `relay` stage, which carries the program's streams and signals while it runs.
    "debugging::the_terminal_is_restored_on_every_way_out_of_the_shell",
    "signals::signals_reach_the_programs_handlers",
    "streams::output::bulk_output_is_exact_in_whole_pages_in_odd_pieces_and_from_a_socket",
    "streams::output::output_is_live",
    "untrusted::protocol::oversized_unknown_and_misplaced_frames_are_refused_at_every_point",
    "runners::outputs::files_and_directories_come_back_after_a_failure",
    "streams::unread_input::a_shell_loop_keeps_the_input_that_the_program_does_not_read",
    // The `outcome` stage, which derives the exit status and the report from how the guest ended.
    "debugging::the_report_records_each_outcome",
    "failures::a_kernel_panic_is_shown",
    "programs::the_launcher_exits_with_the_programs_status",
    "warnings::strict_leaves_a_clean_pass_and_a_failure_as_they_are",
    // Compatibility with released versions of the launcher.
    "release::caches::a_kernel_that_ad61696_cached_is_used_whole_and_offline",
    // The launcher's Rust API.
    "library::files_go_in_and_come_back",
    "library::guests_run_from_many_threads",
    // The `image-runner` command, which boots bare-metal kernels.
    "harness::endings::no_failure_is_lost_among_many",
    "image::booting::qemu_loads_an_elf_kernel_of_each_architecture",
    "image::verdicts::a_failure_keeps_its_status",
];

/// Fails if a test in [`TESTS`] no longer exists or is ignored. libtest would skip such a test
/// silently.
pub fn check_names(suite: &TestSuite) -> Result<()> {
    let all = suite.names(&[])?;
    let ignored = suite.names(&["--ignored"])?;
    let mut missing = Vec::new();
    for name in TESTS.iter().map(ToString::to_string) {
        if !all.contains(&name) || ignored.contains(&name) {
            missing.push(name);
        }
    }
    ensure!(
        missing.is_empty(),
        "{} names tests that do not exist or are ignored:\n{}",
        file!(),
        missing.join("\n")
    );
    Ok(())
}
