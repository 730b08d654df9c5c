//! The *prelude*: the steps that run in the guest just before the program is executed. They run the
//! `-before` commands, and then switch to the user that `-user` names.

use sysinit::wire;

use super::frames;
use super::invocation::{self, Invocation};
use super::item::{PayloadItem, path_of, text};
use super::program_files::guest_path_of;
use crate::error::{Error, Result};
use crate::inspect::program::ProgramOrigin;
use crate::inspect::{BeforeCommand, User};

/// Returns a guest file with the instructions to run the set-up `commands` and then switch to
/// `user`. Returns `None` if there is neither a command nor a user.
pub fn script(commands: &[BeforeCommand], user: Option<&User>) -> Result<Option<PayloadItem>> {
    let mut items = Vec::new();
    for command in commands {
        let mut invocation = Invocation {
            path: command.path.clone(),
            arguments: command.arguments.clone(),
        };
        if let Some(program) = command
            .program
            .as_ref()
            .filter(|program| program.origin == ProgramOrigin::Host)
        {
            invocation.path = guest_path_of(&program.path);
            invocation = invocation.through(&program.loader_command);
        }
        let arguments = invocation::joined(&invocation.arguments)?;
        if invocation.path.as_os_str().len() + arguments.len() >= wire::MAX_PAYLOAD {
            return Err(Error::new(
                "run",
                "a set-up command",
                "it is longer than 128 KiB",
            ));
        }
        items.push(PayloadItem::frame(wire::Before {
            path: text(&invocation.path),
            arguments: &arguments,
        }));
    }
    if let Some(user) = user {
        items.push(PayloadItem::frame(wire::User {
            user: user.id,
            group: user.group,
        }));
    }
    if items.is_empty() {
        return Ok(None);
    }
    frames::script(path_of(wire::PRELUDE_SCRIPT), items).map(Some)
}
