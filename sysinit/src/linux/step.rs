//! The named steps that make up an init.

use super::decimal::Decimal;
use super::error::Result;
use super::shutdown;
use super::status::Status;

/// A token that seals [`Steps`] and [`StepValue`]. No other crate can name this type, so none can
/// implement those traits or call their methods.
pub struct SealToken;

/// One named step of an init. Create it with [`step`].
#[must_use = "a step does nothing until it is given to `run`"]
pub struct Step<F> {
    name: &'static str,
    work: F,
}

/// Creates a step called `name` from a function or closure that returns `Result<()>` or
/// `Result<Status>`.
///
/// If the step returns an error, or a status other than success, no later step runs, and the
/// failure becomes the init's status.
///
/// All closures exist before the first step runs, so two steps cannot borrow one variable mutably.
/// They share a `Cell`, a `OnceCell` or a `RefCell` instead:
///
/// ```no_run
/// use core::cell::Cell;
///
/// use sysinit::{console, step};
///
/// let greeting = Cell::new("");
/// let choose = || {
///     greeting.set("hello\n");
///     Ok(())
/// };
/// sysinit::run((step("choose", choose), step("greet", || console::print(greeting.get()))))
/// ```
pub const fn step<T: StepValue, F: FnOnce() -> Result<T>>(name: &'static str, work: F) -> Step<F> {
    Step { name, work }
}

/// Creates a step like [`step`], from a closure that uses `?` on errors of any type.
#[cfg(feature = "std")]
pub fn std_step<T: StepValue>(
    name: &'static str,
    work: impl FnOnce() -> Result<T, std::boxed::Box<dyn std::error::Error>>,
) -> impl Steps {
    step(name, move || {
        match work().map_err(|error| error.downcast::<super::error::Error>()) {
            Ok(value) => Ok(value.status(SealToken)),
            Err(Ok(ours)) => Err(*ours),
            // Another crate's error message may not fit into an `Error`, so report it right here.
            Err(Err(other)) => {
                shutdown::report_message(name, &with_causes(&*other));
                Ok(shutdown::FAILED)
            }
        }
    })
}

/// Returns the message of `error`, followed by the messages of its chain of sources.
#[cfg(feature = "std")]
fn with_causes(mut error: &dyn std::error::Error) -> std::string::String {
    let mut message = std::format!("{error}");
    while let Some(cause) = error.source() {
        message += &std::format!(": {cause}");
        error = cause;
    }
    message
}

/// Runs `steps` only if `condition` returns true. The condition is evaluated when their turn comes,
/// so it sees the effects of the earlier steps. An `Option` of steps, in contrast, is decided
/// before any step runs.
///
/// ```no_run
/// use sysinit::mount::{self, Mount};
/// use sysinit::{fs, step, when};
///
/// let mount_disk = || Mount::new("ext4", "/mnt").source("/dev/vda").mount();
/// sysinit::run((
///     step("mount", mount::essential),
///     when(|| fs::exists("/dev/vda"), step("disk", mount_disk)),
/// ))
/// ```
#[must_use = "a step does nothing until it is given to `run`"]
pub fn when(condition: impl FnOnce() -> bool, steps: impl Steps) -> impl Steps {
    CompositeStep(move || condition().then_some(steps).run_steps(SealToken))
}

/// Runs `steps`, and turns an error or an unsuccessful status into a warning on stderr. The rest of
/// `steps` is then skipped, and the init continues after them. A panic or a crash still ends the
/// init.
///
/// ```no_run
/// use sysinit::{net, step, warn_on_failure};
///
/// sysinit::run(warn_on_failure(step("loopback", net::loopback)))
/// ```
#[must_use = "a step does nothing until it is given to `run`"]
pub fn warn_on_failure(steps: impl Steps) -> impl Steps {
    CompositeStep(move || {
        warn_unless_success(&steps.run_steps(SealToken));
        Ok(Status::SUCCESS)
    })
}

fn warn_unless_success(result: &Result<Status>) {
    match result {
        Ok(Status::SUCCESS) => {}
        Ok(status) => {
            let step = shutdown::current_step().as_bytes();
            let code = Decimal::new(status.code().into());
            shutdown::warn(&[b"step \"", step, b"\": ended with status ", code.as_bytes()]);
        }
        Err(error) => error.message_pieces(shutdown::warn),
    }
}

/// A closure that wraps other steps of an init, and decides how they run. [`when`] and
/// [`warn_on_failure`] return this type. Unlike a [`Step`], it has no name.
struct CompositeStep<F>(F);

impl<F: FnOnce() -> Result<Status>> Steps for CompositeStep<F> {
    fn run_steps(self, _: SealToken) -> Result<Status> {
        self.0()
    }
}

/// What a step can return inside `Ok`: `()`, a [`Status`], or with the feature `std` an
/// `ExitStatus`.
pub trait StepValue {
    #[doc(hidden)]
    fn status(self, _: SealToken) -> Status;
}

impl StepValue for () {
    fn status(self, _: SealToken) -> Status {
        Status::SUCCESS
    }
}

impl<T: Into<Status>> StepValue for T {
    fn status(self, _: SealToken) -> Status {
        self.into()
    }
}

/// The steps that [`run`](crate::run) accepts: a [`Step`], an `Option` of steps, the result of
/// [`when`] or [`warn_on_failure`], or a tuple of up to 16 of these. Tuples can be nested.
pub trait Steps {
    /// Runs the steps in order, and stops at the first that fails.
    #[doc(hidden)]
    fn run_steps(self, _: SealToken) -> Result<Status>;
}

impl<T: StepValue, F: FnOnce() -> Result<T>> Steps for Step<F> {
    fn run_steps(self, _: SealToken) -> Result<Status> {
        shutdown::enter_step(self.name);
        match (self.work)() {
            Ok(value) => Ok(value.status(SealToken)),
            Err(error) => Err(error.in_step(self.name)),
        }
    }
}

impl<S: Steps> Steps for Option<S> {
    fn run_steps(self, _: SealToken) -> Result<Status> {
        match self {
            Some(steps) => steps.run_steps(SealToken),
            None => Ok(Status::SUCCESS),
        }
    }
}

impl Steps for () {
    fn run_steps(self, _: SealToken) -> Result<Status> {
        Ok(Status::SUCCESS)
    }
}

/// Implements [`Steps`] for a tuple of the given type parameters, and for every shorter tuple. A
/// tuple runs its first element, and then the tuple of its remaining elements.
macro_rules! tuples {
    () => {};
    ($first:ident $($rest:ident)*) => {
        impl<$first: Steps, $($rest: Steps),*> Steps for ($first, $($rest,)*) {
            #[allow(non_snake_case)]
            fn run_steps(self, _: SealToken) -> Result<Status> {
                let ($first, $($rest,)*) = self;
                match $first.run_steps(SealToken) {
                    Ok(Status::SUCCESS) => ($($rest,)*).run_steps(SealToken),
                    ended => ended,
                }
            }
        }
        tuples!($($rest)*);
    };
}

tuples!(A B C D E F G H I J K L M N O P);
