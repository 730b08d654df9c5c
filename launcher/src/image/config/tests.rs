use super::{Config, EnvOverrides, schema};
use crate::error::Result;

fn environment(pairs: &[(&str, &str)]) -> Result<EnvOverrides> {
    EnvOverrides::read(
        pairs
            .iter()
            .map(|(name, value)| (format!("CARGO_IMAGE_RUNNER_{name}").into(), value.into())),
    )
}

fn error_for(text: &str) -> String {
    Config::from_toml_str(text).unwrap_err().to_string()
}

#[test]
fn a_profile_merges_tables_and_replaces_lists() {
    let text = "runner.qemu = { memory = 64, cores = 2, extra_args = ['-a'] }\n\
                variables = { A = 1, B_c = 'x' }\n\
                [profiles.big]\n\
                runner.qemu = { memory = '2G', extra-args = ['-b'] }\n\
                variables.A = 2";
    let mut config = Config::from_toml_str(text).unwrap();
    config
        .apply(&environment(&[("PROFILE", "big"), ("VAR_D", "")]).unwrap())
        .unwrap();
    let settings = config.settings().unwrap();
    assert_eq!(
        (settings.memory.unwrap().0, settings.cores.unwrap().get()),
        (2048, 2)
    );
    assert_eq!(settings.qemu_args.unwrap(), ["-b"]);
    assert_eq!(
        format!("{:?}", settings.variables),
        r#"{"A": "2", "B_c": "x", "D": ""}"#
    );
    let unknown = config
        .apply(&environment(&[("PROFILE", "bog")]).unwrap())
        .unwrap_err();
    assert!(
        unknown.to_string().ends_with("the profiles are: big"),
        "{unknown}"
    );
}

#[test]
fn mistakes_are_named_with_the_nearest_valid_word() {
    for (text, expected) in [
        (
            "runner.qemu.memroy = 1",
            "did you mean `runner.qemu.memory`?",
        ),
        ("memory = 1", "did you mean `runner.qemu.memory`?"),
        ("[profile.ci]", "did you mean `profiles`?"),
        (
            "boot.type = 'eufi'",
            "`boot.type` in the settings: `eufi` is not one of bios, uefi, hybrid; \
             did you mean `uefi`",
        ),
        (
            "profiles.ci.test.timout = 1",
            "`test.timout` in the profile `ci`",
        ),
        ("test.extra-args = '-s'", "it must be a list"),
        ("test = { extra-args = [], extra_args = [] }", "given twice"),
        ("test.success-exit-code = 256", "from 0 to 255"),
        ("runner.qemu.cores = 0", "from 1 up"),
        ("boot = 1", "it must be a table"),
    ] {
        assert!(
            error_for(text).contains(expected),
            "{text}: {}",
            error_for(text)
        );
    }
    let variable = |name, value| environment(&[(name, value)]).unwrap_err().to_string();
    assert!(variable("MEMORY", "1").ends_with("did you mean CARGO_IMAGE_RUNNER_QEMU_MEMORY?"));
    assert!(variable("BOOT_TYPE", "bois").contains("CARGO_IMAGE_RUNNER_BOOT_TYPE: `bois`"));
}

#[test]
fn any_key_with_a_stray_letter_is_traced_back() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..300 {
        let key = random.choice(schema::KEYS).unwrap();
        let mut typo = key.to_string();
        typo.insert(
            random.usize(key.rfind('.').map_or(0, |dot| dot + 1)..=key.len()),
            random.lowercase(),
        );
        assert!(
            error_for(&format!("{typo} = 1")).ends_with(&format!("did you mean `{key}`?")),
            "{typo}"
        );
    }
}

#[test]
fn what_is_accepted_resolves_and_both_spellings_agree() {
    let values = [
        "1", "0", "-1", "1e99", "''", "'bios'", "'none'", "true", "[]", "['a', 2]", "[[]]", "{}",
        "'2G'",
    ];
    let mut random = fastrand::Rng::with_seed(2);
    let mut accepted = 0;
    for _ in 0..2000 {
        let key = random.choice(schema::KEYS).unwrap();
        let value = random.choice(values).unwrap();
        let read = |key: &str| Config::from_toml_str(&format!("{key} = {value}")).ok();
        assert_eq!(read(key), read(&key.replace('-', "_")));
        if let Some(config) = read(key) {
            config.settings().unwrap();
            accepted += 1;
        }
    }
    assert!((200..1800).contains(&accepted), "{accepted}");
}
