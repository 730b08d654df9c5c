//! The named steps that make up an init.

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
        work().map_err(|error| match error.downcast::<super::error::Error>() {
            Ok(ours) => *ours,
            // Another crate's error message may not fit into an `Error`, so report it and shut down
            // right here.
            Err(other) => shutdown::failed_with_message(name, &with_causes(&*other)),
        })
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

/// The steps that [`run`](crate::run) accepts: a [`Step`], an `Option` of steps, or a tuple of up
/// to 16 of these. Tuples can be nested.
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
