//! Loading module files. The launcher puts the requested modules and their dependencies in
//! `/lib/modules`, as `NNNN-NAME.ko`.

use alloc::format;
use alloc::string::String;

use rustix::io::Errno;
use sysinit::{fs, module};

use crate::observe::{errno, exists};

/// Returns the path of the module `name`, or `None` if the module is built in.
pub fn file(name: &str) -> Option<String> {
    (0..40)
        .map(|number| format!("/lib/modules/{number:04}-{name}.ko"))
        .find(|path| exists(path))
}

pub fn is_loaded(name: &str) -> bool {
    exists(&format!("/sys/module/{name}/initstate"))
}

pub fn load(name: &str) {
    module::load(file(name).unwrap().as_str(), "").unwrap();
}

/// Loads the `dummy` module, which creates the network interfaces `dummy0` to `dummy2`.
pub fn load_dummy() {
    module::load(file("dummy").unwrap().as_str(), "numdummies=3").unwrap();
}

/// Creates `directory`, fills it with symlinks to module files, and loads all modules in it. Each
/// pair in `names` holds a module's name, and the file name for the symlink to that module.
fn load_as(directory: &str, names: [(&str, &str); 3]) -> sysinit::Result {
    for (module, name) in names {
        fs::symlink(
            file(module).unwrap().as_str(),
            format!("{directory}/{name}").as_str(),
        )?;
    }
    fs::write(format!("{directory}/0-readme").as_str(), "not a module")?;
    module::load_folder(directory)
}

sysinit::harness::tests! {
    fn a_module_gets_its_parameters_and_may_be_loaded_twice() {
        load_dummy();
        load_dummy();
        assert!(exists("/sys/class/net/dummy2") && !exists("/sys/class/net/dummy3"));
    }

    fn a_directory_is_loaded_in_the_order_of_its_names() {
        let wrong = load_as(
            "/wrong",
            [("tap", "2.ko"), ("macvtap", "10.ko"), ("macvlan", "3.ko")],
        )
        .unwrap_err();
        assert_eq!(wrong.object(), b"/wrong/10.ko");
        assert_eq!(["tap", "macvlan", "macvtap"].map(is_loaded), [false; 3]);
        load_as(
            "/right",
            [("tap", "a.ko"), ("macvtap", "c.ko"), ("macvlan", "b.ko")],
        )
        .unwrap();
        assert_eq!(["tap", "macvlan", "macvtap"].map(is_loaded), [true; 3]);
    }

    fn a_missing_file_or_an_invalid_module_is_an_error() {
        fs::write("/junk.ko", [0; 4096]).unwrap();
        assert_eq!(errno(module::load("/junk.ko", "")), Errno::NOEXEC);
        assert_eq!(
            [
                module::load("/absent.ko", ""),
                module::load_folder("/absent")
            ]
            .map(errno),
            [Errno::NOENT; 2]
        );
    }
}
