//! [`Guest`], the builder that describes a guest and its program.

use std::ffi::OsStr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::running::{Output, Running};
use super::stdio::{Stdio, StdioConfig};
use crate::cancel::{self, CancelToken};
use crate::error::Result;
use crate::journal::{Event, EventListener, Journal};
use crate::outcome::Outcome;
use crate::settings::{
    Accelerator, Access, AddedFile, DiskImage, PortForward, Share, Source, Spec, Transport,
    Variable, add_module, units,
};

/// A program to run in a fresh guest. Each run gets a guest of its own.
///
/// Unlike the `launcher` command, a `Guest` reads no settings from an args file or from
/// `LAUNCHER_ARGS`, and does not adapt its settings when `go test` or cargo has started the
/// process.
#[derive(Clone)]
pub struct Guest {
    spec: Spec,
    streams: StdioConfig,
    listener: Option<EventListener>,
    cancel_token: Option<CancelToken>,
}

impl Guest {
    /// Describes a run of `program`, with default settings. A name without a slash is looked up in
    /// the working directory, and then in `PATH`.
    pub fn new(program: impl AsRef<Path>) -> Self {
        let mut spec = Spec::default();
        spec.program.path = Some(program.as_ref().into());
        Self::from_spec(spec)
    }

    pub(crate) fn from_spec(spec: Spec) -> Self {
        Self {
            spec,
            streams: StdioConfig::default(),
            listener: None,
            cancel_token: None,
        }
    }

    /// Adds an argument for the program.
    pub fn arg(&mut self, argument: impl AsRef<OsStr>) -> &mut Self {
        self.spec.program.args.push(argument.as_ref().into());
        self
    }

    /// Adds arguments for the program.
    pub fn args(&mut self, arguments: impl IntoIterator<Item: AsRef<OsStr>>) -> &mut Self {
        self.spec.program.args.extend(
            arguments
                .into_iter()
                .map(|argument| argument.as_ref().into()),
        );
        self
    }

    /// Sets an environment variable for the program. The host's environment is not passed on.
    pub fn env(&mut self, name: impl AsRef<OsStr>, value: impl AsRef<OsStr>) -> &mut Self {
        self.spec.program.env.push(Variable {
            name: name.as_ref().into(),
            value: Some(value.as_ref().into()),
        });
        self
    }

    /// Adds a set-up command, which runs in the guest as root before the program. `command_line` is
    /// split into words by a shell's rules, but the command is executed directly, without a shell.
    pub fn before(&mut self, command_line: impl AsRef<OsStr>) -> &mut Self {
        self.spec.program.before.push(command_line.as_ref().into());
        self
    }

    /// Runs the program as this user: `NAME` or `UID`, optionally followed by `:GID`.
    pub fn user(&mut self, user: impl Into<String>) -> &mut Self {
        self.spec.program.user = Some(user.into());
        self
    }

    /// Ends the program if it is still running after `time`.
    pub fn timeout(&mut self, time: Duration) -> &mut Self {
        self.spec.program.timeout = Some(time.min(units::MAX_DURATION));
        self
    }

    /// Runs the program as PID 1 of a new PID namespace.
    pub fn pid_one(&mut self, on: bool) -> &mut Self {
        self.spec.program.pid_one = on;
        self
    }

    /// Replaces the launcher's built-in init (the guest's PID 1) with the executable at `path`,
    /// which must be built on the `sysinit` crate.
    pub fn init(&mut self, path: impl AsRef<Path>) -> &mut Self {
        self.spec.init.custom = Some(path.as_ref().into());
        self
    }

    /// Runs the program itself as the guest's init (PID 1). The program must then report its exit
    /// status by printing the line `VIRTRUN_EXIT_CODE: N` on the console, as `sysinit::run` does.
    pub fn standalone(&mut self, on: bool) -> &mut Self {
        self.spec.init.standalone = on;
        self
    }

    /// Sets the kernel: an image, a directory, an archive, a `.deb`, a URL, `oci:REFERENCE`,
    /// `debian:SUITE` or `apt:PACKAGE`. The default is the host's kernel.
    pub fn kernel(&mut self, kernel: impl AsRef<OsStr>) -> &mut Self {
        self.spec.kernel.source = Some(kernel.as_ref().into());
        self
    }

    /// Sets the directory, archive or URL that holds the kernel's modules. By default, the launcher
    /// looks for the modules beside the kernel image.
    pub fn modules(&mut self, directory: impl AsRef<Path>) -> &mut Self {
        self.spec.kernel.modules = Some(directory.as_ref().into());
        self
    }

    /// Checks for a newer version of a downloaded kernel or root file system, rather than using the
    /// cached copy.
    pub fn refresh(&mut self, on: bool) -> &mut Self {
        self.spec.refresh = on;
        self
    }

    /// Loads a kernel module in the guest, together with the modules that it depends on. `module`
    /// is the module's name, alias or path. Its parameters may follow, as in `dummy numdummies=2`.
    pub fn add_module(&mut self, module: impl AsRef<OsStr>) -> &mut Self {
        add_module(&mut self.spec.kernel, module.as_ref(), OsStr::to_owned);
        self
    }

    /// Adds an argument to the guest kernel's command line.
    pub fn kernel_arg(&mut self, argument: impl Into<String>) -> &mut Self {
        self.spec.kernel.arguments.push(argument.into());
        self
    }

    /// Saves the console output of the guest's kernel to the host file `path`.
    pub fn kernel_log(&mut self, path: impl AsRef<Path>) -> &mut Self {
        self.spec.console.log = Some(path.as_ref().into());
        self
    }

    /// Fails the run if the program exits with 0 but the kernel has reported a problem.
    pub fn strict(&mut self, on: bool) -> &mut Self {
        self.spec.console.strict = on;
        self
    }

    /// Copies the host file `path` into the guest's `/data` directory. The shared libraries that
    /// the file needs are copied into the guest too.
    pub fn add_file(&mut self, path: impl AsRef<Path>) -> &mut Self {
        self.spec.files.added.push(AddedFile {
            host: path.as_ref().into(),
            guest: None,
        });
        self
    }

    /// Copies the file or the directory tree `host` to the absolute path `guest`, with its symbolic
    /// links, modes and empty directories. If `host` is a single file, the shared libraries that it
    /// needs are copied too.
    pub fn add_file_at(&mut self, host: impl AsRef<Path>, guest: impl AsRef<Path>) -> &mut Self {
        self.spec.files.added.push(AddedFile {
            host: host.as_ref().into(),
            guest: Some(guest.as_ref().into()),
        });
        self
    }

    /// Makes the host's `directory` the program's working directory in the guest. The program's
    /// writes there are discarded, unless `directory` is inside a directory that [`Self::share`]
    /// mounts as writable.
    pub fn workdir(&mut self, directory: impl AsRef<Path>) -> &mut Self {
        self.spec.files.workdir = Some(directory.as_ref().into());
        self
    }

    /// Mounts the host directory `host` in the guest, at the absolute path `guest`.
    pub fn share(
        &mut self,
        host: impl AsRef<Path>,
        guest: impl AsRef<Path>,
        access: Access,
    ) -> &mut Self {
        self.spec.files.shares.push(Share {
            host: host.as_ref().into(),
            guest: Some(guest.as_ref().into()),
            access,
        });
        self
    }

    /// Mounts the host's whole file system as the guest's root file system. The guest can write to
    /// that mount, but the writes are discarded and never reach the host.
    pub fn host_root(&mut self, on: bool) -> &mut Self {
        self.spec.files.host_root = on;
        self
    }

    /// Sets the guest's root file system: a directory, an archive, a URL or `oci:REFERENCE`. The
    /// guest's writes to that file system are discarded when the run ends.
    pub fn root(&mut self, root: impl AsRef<OsStr>) -> &mut Self {
        self.spec.files.root = Some(root.as_ref().into());
        self
    }

    /// Copies the file or directory `path` from the guest to the host after the run, like the
    /// `-output` flag. `path` names both the source in the guest and the destination on the host.
    pub fn bring_back(&mut self, path: impl AsRef<Path>) -> &mut Self {
        self.spec.files.outputs.push(path.as_ref().into());
        self
    }

    /// Attaches a disk image, which is raw unless its name ends in `.qcow2`. The guest can always
    /// write to the disk, but with [`Access::ReadOnly`] those writes are discarded.
    pub fn disk(&mut self, path: impl AsRef<Path>, access: Access) -> &mut Self {
        self.spec.machine.disks.push(DiskImage {
            path: path.as_ref().into(),
            access,
        });
        self
    }

    /// Sets the size of the guest's memory in MiB. The default is 512.
    pub fn memory(&mut self, megabytes: u64) -> &mut Self {
        self.spec.machine.memory = Some(megabytes);
        self
    }

    /// Sets the number of CPUs. The default is 1.
    pub fn cpus(&mut self, count: u32) -> &mut Self {
        self.spec.machine.smp = Some(count);
        self
    }

    /// Gives the guest QEMU's user-mode networking.
    pub fn network(&mut self, on: bool) -> &mut Self {
        self.spec.machine.net = on;
        self
    }

    /// Forwards the TCP port `host` on the host's loopback interface to the port `guest`. This
    /// implies [`Self::network`].
    pub fn publish(&mut self, host: u16, guest: u16) -> &mut Self {
        self.spec.machine.publish.push(PortForward { host, guest });
        self
    }

    /// Boots the kernel from scratch, rather than restoring a cached snapshot of an already booted
    /// guest.
    pub fn cold(&mut self, on: bool) -> &mut Self {
        self.spec.start.cold = on;
        self
    }

    /// After the run, starts a fresh guest in the background, so that the next run can begin
    /// sooner. If no run uses that guest within `time`, the guest is ended. If `time` is zero,
    /// which is the default, no such guest is started.
    ///
    /// The waiting guest is owned by a daemon, which is a fork of the calling process. The daemon
    /// keeps a copy of the caller's memory as of the end of the run, but closes the caller's file
    /// descriptors.
    pub fn standby(&mut self, time: Duration) -> &mut Self {
        self.spec.start.standby = time.min(units::MAX_DURATION);
        self
    }

    /// Chooses between KVM and emulation. The default is KVM where it works.
    pub fn accel(&mut self, accelerator: Accelerator) -> &mut Self {
        self.spec.machine.accelerator = accelerator;
        self
    }

    /// Passing `false` makes QEMU emulate the guest's CPU, even on a host where KVM works. This is
    /// a shorthand for [`Self::accel`].
    pub fn kvm(&mut self, allowed: bool) -> &mut Self {
        self.accel(if allowed {
            Accelerator::Auto
        } else {
            Accelerator::Tcg
        })
    }

    /// Sets the bus, such as PCI or virtio-mmio, through which QEMU attaches the guest's devices.
    /// The default depends on which drivers the guest's kernel has.
    pub fn transport(&mut self, transport: Transport) -> &mut Self {
        self.spec.machine.transport = Some(transport);
        self
    }

    /// Sets the QEMU executable.
    pub fn qemu(&mut self, path: impl AsRef<Path>) -> &mut Self {
        self.spec.machine.qemu = Some(path.as_ref().into());
        self
    }

    /// Sets QEMU's machine type.
    pub fn machine(&mut self, model: impl Into<String>) -> &mut Self {
        self.spec.machine.model = Some(model.into());
        self
    }

    /// Sets QEMU's CPU model.
    pub fn cpu(&mut self, model: impl Into<String>) -> &mut Self {
        self.spec.machine.cpu = Some(model.into());
        self
    }

    /// Adds an argument to QEMU's command line. A run that has any such argument boots the kernel
    /// from scratch, rather than restoring a snapshot of a booted guest.
    pub fn qemu_arg(&mut self, argument: impl AsRef<OsStr>) -> &mut Self {
        self.spec.machine.qemu_args.push(argument.as_ref().into());
        self
    }

    /// Keeps kernels and snapshots below this directory, rather than in the user's cache.
    pub fn cache(&mut self, directory: impl AsRef<Path>) -> &mut Self {
        self.spec.cache = Some(directory.as_ref().into());
        self
    }

    /// Passes each line of the guest kernel's console to the listener that [`Self::on_event`] sets,
    /// as an [`Event::Console`].
    pub fn console_events(&mut self, on: bool) -> &mut Self {
        self.spec.console.verbose = on;
        self
    }

    /// Forwards this process's signals to the program while it runs: `SIGHUP`, `SIGINT`, `SIGQUIT`,
    /// `SIGTERM`, `SIGUSR1`, `SIGUSR2`, `SIGALRM`, `SIGTSTP`, `SIGCONT` and `SIGWINCH`.
    ///
    /// While the program runs, those signals do not end the calling process, but the caller's own
    /// signal handlers are still called. A signal that the caller ignores stays ignored. When the
    /// last run that forwards signals ends, each signal gets its previous disposition back, unless
    /// the caller has set a new disposition in between.
    pub fn forward_signals(&mut self, on: bool) -> &mut Self {
        self.spec.program.forward_signals = on;
        self
    }

    /// Sets where the program's stdin comes from.
    pub fn stdin(&mut self, to: impl Into<Stdio>) -> &mut Self {
        self.streams.stdin = Some(to.into());
        self
    }

    /// Sets where the program's stdout goes.
    pub fn stdout(&mut self, to: impl Into<Stdio>) -> &mut Self {
        self.streams.stdout = Some(to.into());
        self
    }

    /// Sets where the program's stderr goes.
    pub fn stderr(&mut self, to: impl Into<Stdio>) -> &mut Self {
        self.streams.stderr = Some(to.into());
        self
    }

    /// Sets a callback that receives the launcher's own messages: notices, progress updates and
    /// diagnostic details. `listener` is called from another thread.
    pub fn on_event(&mut self, listener: impl Fn(Event<'_>) + Send + Sync + 'static) -> &mut Self {
        self.listener = Some(Arc::new(listener));
        self
    }

    /// Lets another thread end this guest's runs through `token`.
    ///
    /// A run that is downloading, unpacking, waiting for another launcher's lock or booting stops
    /// there, and its program never starts. A program that is already running is killed. Either
    /// way, the call that waits for the run fails with
    /// [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled), and the cache is not damaged.
    pub fn cancel_on(&mut self, token: &CancelToken) -> &mut Self {
        self.cancel_token = Some(token.clone());
        self
    }

    /// Starts the guest, and returns once the program is running. The program inherits this
    /// process's stdin, stdout and stderr, unless [`Self::stdin`], [`Self::stdout`] or
    /// [`Self::stderr`] has connected a stream elsewhere.
    ///
    /// The first call may take long, since it may download a kernel. See [`Self::cancel_on`].
    ///
    /// # Errors
    ///
    /// Fails if the settings conflict, if an input cannot be found, read or downloaded, if QEMU or
    /// the guest fails, or if the run is cancelled. [`Error::kind`](crate::Error::kind)
    /// distinguishes some of these. A failure after the program's start is reported by
    /// [`Running::wait`].
    pub fn spawn(&self) -> Result<Running> {
        self.spawn_with(Journal::new(self.listener.clone()))
    }

    pub(crate) fn spawn_with(&self, journal: Journal) -> Result<Running> {
        Running::start(
            self.spec.clone(),
            &self.streams,
            self.cancel_token.clone(),
            journal,
        )
    }

    /// Writes to `file` an initramfs that can be booted later without the launcher. This method
    /// starts no guest. If the name of `file` ends in `.gz` or `.zst`, the initramfs is compressed
    /// in that format.
    ///
    /// # Errors
    ///
    /// Fails if a setting works only with the launcher or a hypervisor (a shared directory is an
    /// example), if an input cannot be read, or if `file` is one of the inputs or cannot be
    /// written. After a failure, an existing `file` is unchanged.
    pub fn pack(&self, file: impl AsRef<Path>) -> Result<()> {
        let journal = Journal::new(self.listener.clone());
        cancel::with_token(self.cancel_token.clone(), || {
            crate::pack::write(&self.spec, file.as_ref(), &journal)
        })
    }

    /// Runs the program, and waits for it to end. The program inherits this process's stdin, stdout
    /// and stderr, unless [`Self::stdin`], [`Self::stdout`] or [`Self::stderr`] has connected a
    /// stream elsewhere.
    ///
    /// # Errors
    ///
    /// Fails as [`Self::spawn`] and [`Running::wait`] do. A program that fails, crashes or times
    /// out is not an error.
    pub fn status(&self) -> Result<Outcome> {
        self.spawn()?.wait()
    }

    /// Runs the program, waits for it to end, and returns its output. By default, stdin is empty,
    /// and stdout and stderr are captured. A stream that was set on this builder keeps that
    /// setting.
    ///
    /// # Errors
    ///
    /// Fails as [`Self::spawn`] and [`Running::wait_with_output`] do. A program that fails, crashes
    /// or times out is not an error.
    pub fn output(&self) -> Result<Output> {
        let mut streams = self.streams.clone();
        streams.stdin.get_or_insert_with(Stdio::null);
        streams.stdout.get_or_insert_with(Stdio::piped);
        streams.stderr.get_or_insert_with(Stdio::piped);
        let journal = Journal::new(self.listener.clone());
        Running::start(
            self.spec.clone(),
            &streams,
            self.cancel_token.clone(),
            journal,
        )?
        .wait_with_output()
    }
}

impl std::fmt::Debug for Guest {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Guest")
            .field("program", &self.spec.program.path)
            .field(
                "kernel",
                &self.spec.kernel.source.as_deref().map(Source::redacted),
            )
            .finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_methods_mean_what_the_flags_do() {
        let flags = "-pidOne -init=/i -standalone -modules=/m -addModule=a -append=b \
            -kernelLog=/l -addFile=/f -hostRoot -disk=/d:rw -memory=64 -smp=2 -net -publish=1:2 \
            -cold -transport=mmio -machine=virt -cpu=max -qemuArg=-S -verbose -env=A=1 -strict \
            -accel=kvm -refresh -before=b -user=u -root=oci:r -standby=9 -addFile=/h:/g";
        let mut parsed = Guest::new("p").spec;
        parsed.program.forward_signals = true;
        let file = flags.replace(' ', "\n");
        for setting in
            crate::settings::args_file::settings("/args".as_ref(), file.as_bytes(), &|_| None)
                .unwrap()
        {
            setting.apply(&mut parsed).unwrap();
        }
        let mut guest = Guest::new("p");
        guest
            .pid_one(true)
            .init("/i")
            .standalone(true)
            .modules("/m")
            .add_module("a")
            .kernel_arg("b")
            .kernel_log("/l");
        guest
            .add_file("/f")
            .add_file_at("/h", "/g")
            .host_root(true)
            .disk("/d", Access::ReadWrite)
            .memory(64)
            .cpus(2)
            .network(true);
        guest
            .publish(1, 2)
            .cold(true)
            .transport(Transport::Mmio)
            .machine("virt")
            .cpu("max")
            .qemu_arg("-S");
        guest
            .console_events(true)
            .env("A", "1")
            .forward_signals(true);
        guest.strict(true).accel(Accelerator::Kvm);
        guest.refresh(true).before("b").user("u").root("oci:r");
        guest.standby(Duration::from_secs(9));
        assert_eq!(guest.spec, parsed);
    }
}
