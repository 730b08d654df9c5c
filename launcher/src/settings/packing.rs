//! Refusing the flags that cannot work with `-pack`, which writes an initramfs and starts no guest.

use super::flag::FlagPackCompatibility;
use super::flags;
use super::spec::Spec;
use crate::error::{Error, Result};

impl Spec {
    /// Fails if a flag is in effect that cannot be combined with `-pack`. Each flag's `with_pack`
    /// field says whether it can.
    pub fn check_for_packing(&self) -> Result<()> {
        for flag in flags::all() {
            let cause = match flag.with_pack {
                FlagPackCompatibility::NeedsLauncher(is_set) if is_set(self) => {
                    "it needs the launcher to run beside the guest"
                }
                FlagPackCompatibility::NeedsHypervisor(is_set) if is_set(self) => {
                    "it belongs on the command line of whatever boots the file"
                }
                _ => continue,
            };
            let error = Error::new("use", format_args!("-{} with -pack", flag.name), cause);
            return Err(error.with_remedy(
                "leave it out; if an args file or a variable sets it, -check shows which",
            ));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use crate::settings::flag::FlagPackCompatibility;
    use crate::settings::{flags, spec_from_flags};

    #[test]
    fn each_row_that_refuses_packing_refuses_its_own_flag_and_no_other_row_does() {
        for flag in flags::documented() {
            let is_refused = matches!(
                flag.with_pack,
                FlagPackCompatibility::NeedsLauncher(_) | FlagPackCompatibility::NeedsHypervisor(_)
            );
            // Every flag accepts one of these values.
            let mut specs = ["64", "true", "tcg", "pci"]
                .iter()
                .filter_map(|value| spec_from_flags(&format!("-{}={value}", flag.name)).ok());
            match specs.next().unwrap().check_for_packing() {
                Ok(()) => assert!(!is_refused, "-{}", flag.name),
                Err(error) => {
                    let start = format!("cannot use -{} with -pack", flag.name);
                    assert!(
                        is_refused && error.to_string().starts_with(&start),
                        "{error}"
                    );
                }
            }
        }
    }

    #[test]
    fn the_flags_that_need_a_host_or_a_hypervisor_are_refused() {
        let flags = "-share=. -workdir=. -hostRoot -root=r -before=b -user=u -output=o -timeout=1 \
            -pidOne -shell -strict -kernelLog=l -matrix=k -net -publish=1:2 -append=a -disk=d \
            -gdb=1 -qemuArg=-S -qemuArgs=-S";
        for flag in flags.split_whitespace() {
            assert!(
                spec_from_flags(flag).unwrap().check_for_packing().is_err(),
                "{flag}"
            );
        }
    }

    #[test]
    fn a_setting_that_was_cleared_or_only_sizes_the_machine_is_accepted() {
        let flags = "-share=. -share= -net -net=false -timeout=0 -memory=1G -smp=2 -nokvm -cold";
        spec_from_flags(flags).unwrap().check_for_packing().unwrap();
    }
}
