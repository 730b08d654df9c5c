//! Resolving `-user` to a user id and a group id.

use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::tree::FileTree;

/// The highest valid user or group id. The kernel reserves `u32::MAX` to mean "no id".
const MAX_ID: u32 = u32::MAX - 1;
const NOBODY: u32 = 65534;

/// The guest user that `-user` selects.
#[derive(Clone, Debug, PartialEq)]
pub struct User {
    pub name: String,
    pub id: u32,
    /// The id of the user's primary group.
    pub group: u32,
    /// The home directory, if `/etc/passwd` states one.
    pub home: Option<PathBuf>,
}

/// A parsed line of `/etc/passwd` or `/etc/group`.
struct AccountRecord<'a> {
    name: &'a str,
    id: u32,
    group: Option<u32>,
    home: Option<&'a str>,
}

impl User {
    /// Resolves `text`, which is `NAME` or `UID` with an optional `:GROUP`. Names are looked up in
    /// `/etc/passwd` and `/etc/group` of the file system `system`.
    pub fn find(text: &str, system: &FileTree) -> Result<Self> {
        let read = |path: &str| {
            let bytes = system
                .file(Path::new(path))
                .and_then(|file| std::fs::read(file).ok());
            String::from_utf8_lossy(&bytes.unwrap_or_default()).into_owned()
        };
        Self::resolve(text.trim(), &read("/etc/passwd"), &read("/etc/group")).map_err(|cause| {
            Error::new("use", format_args!("-user {text}"), cause)
                .with_remedy("pass a name from /etc/passwd, or any number")
        })
    }

    /// Resolves `text` against the content of the files `passwd` and `groups`. The users root and
    /// nobody always exist.
    fn resolve(text: &str, passwd: &str, groups: &str) -> Result<Self, String> {
        let (user, group) = match text.split_once(':') {
            Some((user, group)) => (user, Some(group)),
            None => (text, None),
        };
        let passwd = format!("{passwd}\nroot:x:0:0\nnobody:x:{NOBODY}:{NOBODY}");
        let id = id_of(user, &passwd).ok_or(format!("there is no user {user:?}"))?;
        let record = records(&passwd)
            .find(|record| record.name == user)
            .or_else(|| records(&passwd).find(|record| record.id == id));
        let group = match group {
            Some(name) => id_of(name, groups).ok_or(format!("there is no group {name:?}"))?,
            None => record
                .as_ref()
                .and_then(|record| record.group)
                .unwrap_or(id),
        };
        Ok(Self {
            name: record
                .as_ref()
                .map_or_else(|| format!("user{id}"), |record| record.name.into()),
            id,
            group,
            home: record.and_then(|record| record.home).map(PathBuf::from),
        })
    }
}

/// Returns the numeric ID for `text`, which is either a number or a name. A name is looked up in
/// `table`, the content of `/etc/passwd` or `/etc/group`.
fn id_of(text: &str, table: &str) -> Option<u32> {
    let id = text
        .parse()
        .ok()
        .or_else(|| Some(records(table).find(|record| record.name == text)?.id));
    id.filter(|&id| id <= MAX_ID)
}

/// Parses `/etc/passwd` or `/etc/group`. Skips malformed lines, and names that are unsafe in a
/// path.
fn records(table: &str) -> impl Iterator<Item = AccountRecord<'_>> {
    table.lines().filter_map(|line| {
        let mut fields = line.split(':');
        let (name, _password, id) = (fields.next()?, fields.next()?, fields.next()?);
        let (group, _comment, home) = (fields.next(), fields.next(), fields.next());
        let is_usable = !name.is_empty() && !name.contains(['/', '\0']) && !name.starts_with('.');
        Some(AccountRecord {
            name,
            id: id.parse().ok()?,
            group: group.and_then(|id| id.parse().ok()),
            home,
        })
        .filter(|_| is_usable)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn find(text: &str) -> Result<String, String> {
        let user = User::resolve(
            text,
            "junk\napp:x:7:8::/home/app:/bin/sh\n",
            "staff:x:50:\n",
        )?;
        Ok(format!("{} {}:{}", user.name, user.id, user.group))
    }

    #[test]
    fn names_and_numbers_mix() {
        for (text, expected) in [
            ("app", "app 7:8"),
            ("7", "app 7:8"),
            ("7:staff", "app 7:50"),
            ("1234", "user1234 1234:1234"),
            ("1234:5", "user1234 1234:5"),
            ("nobody", "nobody 65534:65534"),
        ] {
            assert_eq!(find(text).unwrap(), expected);
        }
    }

    #[test]
    fn unknown_names_and_malformed_ids_are_refused() {
        for text in [
            "",
            "lost",
            "app:lost",
            "7:",
            ":7",
            "-1",
            "4294967295",
            "7:8:9",
        ] {
            assert!(find(text).is_err(), "{text}");
        }
    }
}
