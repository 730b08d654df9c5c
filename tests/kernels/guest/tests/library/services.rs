//! Several services under one supervisor.

use alloc::string::{String, ToString};
use alloc::vec::Vec;
use core::cell::RefCell;
use core::time::Duration;

use sysinit::process::{Command, Event, Restart, Service, Supervisor};
use sysinit::signal::{self, Signals};
use sysinit::{Errno, Result, Status};

use crate::observe::errno;
use crate::roles::role;

const SOON: Duration = Duration::from_millis(20);

/// Supervises `services`. Returns the supervisor's result, and a list that has a service's name and
/// exit code for each time that a service exited.
fn supervise(services: &mut [Service<'_>]) -> (Result<Status>, Vec<(String, u8)>) {
    let signals = Signals::block().unwrap();
    let exits = RefCell::new(Vec::new());
    let record = |event: Event<'_>| {
        if let Event::Exited { name, status } = event {
            exits.borrow_mut().push((name.to_string(), status.code()));
        }
    };
    let supervisor = Supervisor::new(&signals).grace(Duration::MAX);
    let result = supervisor.on_event(&record).run_all(services);
    (result, exits.take())
}

fn codes_of(exits: &[(String, u8)], service: &str) -> Vec<u8> {
    let own = exits.iter().filter(|(name, _)| name == service);
    own.map(|(_, code)| *code).collect()
}

sysinit::harness::tests! {
    fn each_service_follows_its_own_policy() {
        let (fail, succeed) = (role(&["exit", "7"]), role(&["exit", "0"]));
        let countdown = role(&["count down from 3", "/service.runs"]);
        let (result, exits) = supervise(&mut [
            Service::new("never", &fail),
            Service::new("on failure", &countdown).restart(Restart::OnFailure).delay(SOON),
            Service::new("always", &succeed).restart(Restart::Always).max_restarts(1).delay(SOON),
        ]);
        assert_eq!(result, Ok(Status::exited(7)));
        assert_eq!(codes_of(&exits, "never"), [7]);
        assert_eq!(codes_of(&exits, "on failure"), [3, 2, 1, 0]);
        assert_eq!(codes_of(&exits, "always"), [0, 0]);
    }

    fn the_end_of_an_essential_service_terminates_the_others() {
        let (sleep, exit) = (role(&["sleep"]), role(&["exit", "4"]));
        let (result, exits) = supervise(&mut [
            Service::new("running", &sleep).restart(Restart::Always),
            Service::new("waiting", &exit).restart(Restart::Always).delay(Duration::MAX),
            Service::new("essential", &exit).essential(),
        ]);
        assert_eq!(result, Ok(Status::exited(4)));
        assert_eq!(codes_of(&exits, "running"), [143]);
        assert_eq!(exits.len(), 3);
    }

    fn a_service_that_cannot_start_terminates_the_earlier_ones_and_skips_the_later_ones() {
        let (sleep, absent) = (role(&["sleep"]), Command::new("/absent"));
        let (result, exits) = supervise(&mut [
            Service::new("earlier", &sleep),
            Service::new("absent", &absent),
            Service::new("later", &sleep),
        ]);
        assert_eq!(errno(result), Errno::NOENT);
        assert_eq!(exits, [("earlier".to_string(), 143)]);
    }

    fn a_failed_restart_of_a_service_that_is_not_essential_counts_as_an_exit() {
        sysinit::fs::create_dir("/service.home").unwrap();
        let command = role(&["remove", "/service.home"]).current_dir("/service.home");
        let service = Service::new("homeless", &command).restart(Restart::Always);
        let (result, exits) = supervise(&mut [service.max_restarts(2).delay(SOON)]);
        assert_eq!(result, Ok(Status::exited(127)));
        assert_eq!(codes_of(&exits, "homeless"), [0, 127, 127]);
    }

    fn a_signal_that_is_mapped_to_term_stops_all_services_with_success() {
        let signals = Signals::block().unwrap();
        let (sleep, stubborn) = (role(&["sleep"]), role(&["ask for USR1 and stay"]));
        let map = |number| (number == signal::USR1).then_some(signal::TERM);
        let supervisor = Supervisor::new(&signals).grace(SOON).map_signals(&map);
        let result = supervisor.run_all(&mut [
            Service::new("polite", &sleep).restart(Restart::Always),
            Service::new("stubborn", &stubborn).restart(Restart::Always),
        ]);
        assert_eq!(result, Ok(Status::SUCCESS));
    }
}
