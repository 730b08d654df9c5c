//! Module resolution in the library and in the launcher, compared with `modprobe --show-depends`.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::path::Path;

use fastrand::Rng;
use sysinit::cmdline::Cmdline;
use sysinit::module::__private::show_depends;
use xtask::debian;

use crate::rig::{Arch, CommandRunExt, TestRig, small_kernel};

const MODULES: usize = 40;
const DIRECTORY: &str = "lib/modules/1.0";
const ALIAS_PATTERNS: [&str; 8] = [
    "fs-N",
    "fs_N",
    "bus:vN*",
    "bus:v?d[0-N]",
    "bus:v*d[!N]",
    "net-pf-N",
    "char-major-N-*",
    "built-in-N",
];
const ALIAS_REQUESTS: [&str; 8] = [
    "core:vNd0",
    "fs-N",
    "bus:vNdN",
    "bus:v1d",
    "net_pf_N",
    "char-major-N-7",
    "built_in-N",
    "mod-N",
];

/// The names of the modules that a request for one module name or alias would load, in load order.
/// `None` if the name or alias is unknown.
type ResolvedModules = Option<Vec<String>>;

/// Returns one of `forms`, with a random digit in place of each `N`.
fn with_digits(forms: &[&str], random: &mut Rng) -> String {
    let form = random.choice(forms).unwrap().chars();
    form.map(|character| {
        if character == 'N' {
            random.digit(10)
        } else {
            character
        }
    })
    .collect()
}

/// Writes a module directory with random dependencies, soft dependencies, aliases and built-in
/// modules. Returns the direct dependencies of each module `mod_N`.
fn generate_tree(rig: &TestRig, random: &mut Rng) -> Vec<BTreeSet<usize>> {
    let mut all_dependencies = Vec::new();
    let mut order = String::new();
    for number in 0..MODULES {
        let count = random.usize(..3).min(number);
        let dependencies: BTreeSet<usize> = (0..count).map(|_| random.usize(..number)).collect();
        let names: Vec<String> = dependencies
            .iter()
            .map(|other| format!("mod-{other}"))
            .collect();
        let mut info = vec![
            format!("name=mod_{number}"),
            format!("depends={}", names.join(",")),
        ];
        for _ in 0..random.usize(..3) {
            info.push(format!("alias={}", with_digits(&ALIAS_PATTERNS, random)));
        }
        if random.u8(..3) == 0 {
            let mut soft = || match random.u8(..4) {
                0 => with_digits(&ALIAS_REQUESTS, random),
                _ => format!("mod_{}", random.usize(..MODULES + 5)),
            };
            let forms = [
                format!("pre: {}", soft()),
                format!("post: {}", soft()),
                format!("pre: {} {} post: {}", soft(), soft(), soft()),
            ];
            info.push(format!("softdep={}", random.choice(forms).unwrap()));
        }
        // depmod finds dependencies by the symbols that modules export and use.
        let mut source = format!(
            ".section __ksymtab_strings\n.asciz \"symbol{number}\"\n.data\n.globl own\nown:\n"
        );
        source.extend(
            dependencies
                .iter()
                .map(|other| format!(".quad symbol{other}\n")),
        );
        source += ".section .modinfo\n";
        source.extend(info.iter().map(|entry| format!(".asciz \"{entry}\"\n")));
        let file = format!(
            "kernel/mod{}{number}.ko",
            random.choice(['-', '_']).unwrap()
        );
        rig.write(&format!("{DIRECTORY}/{file}.s"), source);
        order += &format!("{file}\n");
        all_dependencies.push(dependencies);
    }
    let (mut built_in, mut built_in_info) = (String::new(), String::new());
    for number in 0..5 {
        built_in += &format!("kernel/built-in-{number}.ko\n");
        let alias = with_digits(&ALIAS_PATTERNS, random);
        built_in_info +=
            &format!("built_in_{number}.alias=core:v{number}*\0built_in_{number}.alias={alias}\0");
    }
    for (name, text) in [
        ("order", order),
        ("builtin", built_in),
        ("builtin.modinfo", built_in_info),
    ] {
        rig.write(&format!("{DIRECTORY}/modules.{name}"), text);
    }
    rig.shell(&format!(
        "for file in {DIRECTORY}/kernel/*.s; do as -o ${{file%.s}} $file; done; depmod -b . 1.0"
    ));
    all_dependencies
}

/// Returns the module names of the module files `files`, in order and without repetitions.
fn names<'a>(files: impl Iterator<Item = &'a str>) -> Vec<String> {
    let mut names = Vec::new();
    for file in files {
        let (name, _) = file
            .rsplit('/')
            .next()
            .unwrap()
            .split_once(".ko")
            .expect(file);
        let name = name.replace('-', "_");
        if !names.contains(&name) {
            names.push(name);
        }
    }
    names
}

fn by_modprobe(rig: &TestRig, release: &str, requests: &[String]) -> Vec<ResolvedModules> {
    rig.write("requests", requests.join("\n") + "\n");
    let output = rig.shell(&format!(
        r#"while read -r name; do
            modprobe -q --show-depends -C /dev/null -d . -S {release} -- "$name" || echo unknown; echo ==
        done <requests"#
    ));
    let parse = |part: &str| {
        let files = part.lines().filter_map(|row| row.strip_prefix("insmod "));
        (part.trim() != "unknown").then(|| names(files))
    };
    output.split_terminator("==").map(parse).collect()
}

fn by_library(directory: &Path, request: &str) -> ResolvedModules {
    let files = RefCell::new(Vec::new());
    let visit = |file: &[u8], _: &[u8]| {
        files
            .borrow_mut()
            .push(String::from_utf8(file.into()).unwrap())
    };
    let directory = directory.as_os_str().as_encoded_bytes();
    show_depends(
        directory,
        Cmdline::new(b""),
        request.as_bytes(),
        b"",
        &visit,
    )
    .ok()?;
    Some(names(files.borrow().iter().map(String::as_str)))
}

fn by_launcher(rig: &TestRig, request: &str) -> ResolvedModules {
    let flags =
        format!("-pack image -standalone -modules {DIRECTORY} -addModule {request} -kernel");
    let program = xtask::init::committed(Arch::Amd64);
    let mut launcher = rig.launcher(&flags);
    let ran = launcher.arg(small_kernel::bare_image()).arg(program).run();
    if ran.status != 0 {
        ran.says(255, &["has none of that name"]);
        return None;
    }
    let members = rig.shell("cpio -t <image | sort");
    let files = members
        .lines()
        .filter_map(|path| path.strip_prefix("lib/modules/"));
    Some(names(files.map(|file| &file["0000-".len()..])))
}

fn as_set(resolution: &ResolvedModules) -> Option<BTreeSet<&String>> {
    resolution.as_ref().map(|names| names.iter().collect())
}

#[test]
fn a_name_stands_for_the_modules_that_modprobe_would_load() {
    let mut random = Rng::with_seed(6);
    for _ in 0..3 {
        let rig = TestRig::new();
        let dependencies = generate_tree(&rig, &mut random);
        let mut requests: Vec<String> =
            (0..MODULES).map(|number| format!("mod_{number}")).collect();
        requests.extend((0..80).map(|_| with_digits(&ALIAS_REQUESTS, &mut random)));
        let expected = by_modprobe(&rig, "1.0", &requests);
        assert_eq!(expected.len(), requests.len());
        assert!(expected.contains(&None) && expected.contains(&Some(Vec::new())));

        for (index, (request, expected)) in requests.iter().zip(&expected).enumerate() {
            let mut found = vec![("library", by_library(&rig.path(DIRECTORY), request))];
            // Compare the launcher's answer for only every fifth name, because asking the launcher
            // is much slower than asking the library.
            // For the exact name of a built-in module, the launcher deliberately ignores aliases.
            if index % 5 == 0 && !request.starts_with("built_in") {
                found.push(("launcher", by_launcher(&rig, request)));
            }
            for (who, resolution) in found {
                assert_eq!(as_set(&resolution), as_set(expected), "{who}: {request}");
                let mut loaded = BTreeSet::new();
                for name in resolution.iter().flatten() {
                    let number: usize = name["mod_".len()..].parse().unwrap();
                    assert!(
                        dependencies[number].is_subset(&loaded),
                        "{who}: {resolution:?}"
                    );
                    loaded.insert(number);
                }
            }
        }
    }
}

#[test]
fn parameters_reach_a_module_that_its_own_dependency_asks_for_and_a_blacklist_holds_for_aliases() {
    let rig = TestRig::new();
    rig.write("modules.dep", "base.ko:\nuser.ko: base.ko\n");
    rig.write("modules.softdep", "softdep base post: user\n");
    rig.write("modules.alias", "alias bus:* base\n");
    let show = |cmdline: &str, name: &str| {
        let rows = RefCell::new(Vec::new());
        let visit = |file: &[u8], parameters: &[u8]| {
            rows.borrow_mut()
                .push(String::from_utf8([file, b" ", parameters].concat()).unwrap());
        };
        let directory = rig.dir().into_os_string().into_encoded_bytes();
        show_depends(
            &directory,
            Cmdline::new(cmdline.as_bytes()),
            name.as_bytes(),
            b"a=1",
            &visit,
        )
        .unwrap();
        let mut rows = rows.into_inner();
        rows.dedup();
        rows
    };
    assert_eq!(
        show("modprobe.blacklist=user", "user"),
        ["base.ko ", "user.ko a=1"]
    );
    assert_eq!(show("modprobe.blacklist=other,base", "bus:1"), [""; 0]);
}

/// The `sysinit` library follows all of a module's `softdep` lines and `modprobe` does not, so the
/// library may load more modules.
#[test]
#[ignore = "it resolves thousands of names"]
fn each_name_of_debians_kernel_stands_for_what_modprobe_would_load() {
    let rig = TestRig::new();
    let modules = debian::kernel("trixie", Arch::Amd64).unwrap().modules;
    let release = modules.file_name().unwrap().to_str().unwrap();
    let requests = rig.shell(&format!(
        r#"mkdir -p lib/modules; cp -rs '{}' lib/modules; depmod -b . {release}; cd lib/modules/*
        sed 's/\.ko.*//; s|.*/||' modules.dep modules.builtin
        {{ awk 'NR % 20 == 0 {{ print $2 }}' modules.alias
           tr '\0' '\n' <modules.builtin.modinfo | sed -n 's/^[^.]*\.alias=//p'; }} | grep -v '[][ ]' | tr '*?' 00"#,
        modules.display()
    ));
    let requests: Vec<String> = requests.lines().map(String::from).collect();
    let directory = rig.path(&format!("lib/modules/{release}"));
    let soft = std::fs::read_to_string(directory.join("modules.softdep")).unwrap();
    let has_several_lines = |name: &String| soft.matches(&format!("softdep {name} ")).count() > 1;
    let mut with_more = 0;
    for (request, expected) in requests.iter().zip(by_modprobe(&rig, release, &requests)) {
        let found = by_library(&directory, request);
        if as_set(&found) != as_set(&expected) {
            let (found, expected) = (
                as_set(&found).expect(request),
                as_set(&expected).expect(request),
            );
            assert!(
                found.is_superset(&expected) && expected.into_iter().any(has_several_lines),
                "{request}"
            );
            with_more += 1;
        }
    }
    println!(
        "{} names, of which {with_more} load more than with modprobe",
        requests.len()
    );
    assert!(requests.len() > 4000);
}
