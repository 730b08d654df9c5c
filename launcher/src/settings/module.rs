//! Parsing the value of `-addModule`: a kernel module, optionally followed by its parameters.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::spec::{KernelSpec, ModuleParameters};

/// Adds the module in `value`, such as `dummy` or `./my.ko debug=1`, to `kernel`. `resolve`
/// converts the module's name or path to the form that is stored. For example, it may resolve a
/// relative path against the directory of the file that the flag was read from.
pub fn add_module(kernel: &mut KernelSpec, value: &OsStr, resolve: impl Fn(&OsStr) -> OsString) {
    let Some((module, text)) = split(value, |module| Path::new(&resolve(module)).exists()) else {
        kernel.added_modules.push(resolve(value));
        return;
    };
    let module = resolve(module);
    kernel.added_modules.push(module.clone());
    if !text.is_empty() {
        let text = text.into();
        kernel
            .module_parameters
            .push(ModuleParameters { module, text });
    }
}

/// Splits `value` at whitespace into the module and its parameters, or returns `None` if all of
/// `value` is the module. A path may contain spaces, so the module is the longest prefix for which
/// `exists` is true. If there is no such prefix, the module is the first word.
fn split(value: &OsStr, exists: impl Fn(&OsStr) -> bool) -> Option<(&OsStr, &str)> {
    if exists(value) {
        return None;
    }
    let bytes = value.as_bytes();
    let start = |end: usize| OsStr::from_bytes(&bytes[..end]);
    let spaces = (1..bytes.len()).filter(|&index| bytes[index].is_ascii_whitespace());
    let after_file = spaces.clone().rfind(|&end| exists(start(end)));
    let end = after_file.or_else(|| spaces.clone().next())?;
    let text = str::from_utf8(&bytes[end..]).ok()?.trim();
    // A parameter's name contains neither `/` nor `.ko`. If the text after the space contains
    // either, `value` is more likely a single path that contains a space and does not exist, so do
    // not split it.
    let first_name = text.split(['=', ' ', '\t']).next()?;
    let is_parameter = !first_name.contains('/') && !first_name.contains(".ko");
    is_parameter.then_some((start(end), text))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parameters_follow_a_name_or_the_longest_path_that_exists() {
        let exists = |path: &OsStr| {
            ["my dir/a.ko", "b.ko", "b.ko x=1"]
                .map(OsStr::new)
                .contains(&path)
        };
        for (value, expected) in [
            ("dummy", None),
            ("dummy ", Some(("dummy", ""))),
            ("dummy  on file=/a/b.ko", Some(("dummy", "on file=/a/b.ko"))),
            ("dummy file=\"/a b\"", Some(("dummy", "file=\"/a b\""))),
            ("my dir/a.ko", None),
            ("my dir/a.ko x=1 y=2", Some(("my dir/a.ko", "x=1 y=2"))),
            ("my dir/absent.ko", None),
            ("b.ko x=1", None),
            ("b.ko x=2", Some(("b.ko", "x=2"))),
        ] {
            let expected = expected.map(|(module, text)| (OsStr::new(module), text));
            assert_eq!(split(value.as_ref(), exists), expected, "{value}");
        }
    }
}
