//! Applying the set-up frames: the launcher's messages that prepare the guest for the program, such
//! as `File` and `Mount`. They come from the port to the launcher, or from a script, which is a
//! file that holds frames.

use core::ffi::CStr;
use core::time::Duration;

use rustix::fd::{AsFd, OwnedFd};
use rustix::fs::{CWD, FileType, Gid, Mode, OFlags, Uid};
use rustix::io::Errno;
use rustix::mount::UnmountFlags;
use rustix::stdio;

use super::automount::Automount;
use super::reader::FrameReader;
use super::upload::FileUpload;
use crate::linux::buffer::Buffer;
use crate::linux::error::{Context, Error, Result};
use crate::linux::{env, fs, module, mount, net, root, sys, time, variables};
use crate::wire::{self, ToGuest};

/// The state that the launcher's set-up messages have built so far, such as the program's arguments
/// and environment, and the file that is being uploaded.
pub struct SetupState {
    arguments: Buffer<&'static mut [u8]>,
    variables: Buffer<&'static mut [u8]>,
    /// How many bytes at the start of `variables` are searched for an old value when a variable is
    /// set. At first, the whole list is searched. After the host's `DistinctVariables` frame, which
    /// promises that later names do not repeat, later variables are left out of the search.
    replaceable_length: usize,
    /// The PID of the program's pre-forked process. Resource limits are applied to that process
    /// too.
    child: Option<i32>,
    /// Whether the root directory has changed since `child` was forked. The child still has the old
    /// root.
    has_new_root: bool,
    /// `/dev/urandom`, for reseeding. It is opened before the launcher snapshots the VM, to save
    /// time in each restored guest.
    random: Option<OwnedFd>,
    upload: FileUpload,
    skipped_modules: module::SkippedModules,
    pub automount: Option<Automount>,
}

impl SetupState {
    pub fn new() -> Result<Self> {
        Self::reserve().context("prepare", "the job")
    }

    fn reserve() -> rustix::io::Result<Self> {
        let mut variables = Buffer::new(sys::reserve(wire::MAX_STRINGS)?);
        env::with_all(|inherited| variables.extend(&[inherited]))?;
        Ok(Self {
            arguments: Buffer::new(sys::reserve(wire::MAX_STRINGS)?),
            variables,
            replaceable_length: usize::MAX,
            child: None,
            has_new_root: false,
            random: fs::open_in(CWD, c"/dev/urandom", OFlags::WRONLY).ok(),
            upload: FileUpload::new()?,
            skipped_modules: module::SkippedModules::new(),
            automount: None,
        })
    }

    /// Records that the program's process has just been forked.
    pub fn set_child(&mut self, pid: i32) {
        self.child = Some(pid);
        self.has_new_root = false;
    }

    pub fn has_new_root(&self) -> bool {
        self.has_new_root
    }

    /// The program's arguments, each ending in NUL.
    pub fn arguments(&self) -> &[u8] {
        self.arguments.bytes()
    }

    /// The program's environment, as NUL-terminated `name=value` entries.
    pub fn variables(&self) -> &[u8] {
        self.variables.bytes()
    }

    pub fn add_argument(&mut self, argument: &[u8]) -> Result {
        self.arguments
            .extend(&[argument, b"\0"])
            .context("store", "the arguments")
    }

    pub fn clear_arguments(&mut self) {
        self.arguments.clear();
    }

    /// Closes the file that is being uploaded. Call this after the last set-up frame, since a file
    /// is otherwise closed only by the next frame.
    pub fn finish(&mut self) {
        self.upload.close();
    }

    /// Applies the frames in the file at `path`, and deletes the file.
    pub fn run_script(&mut self, path: &CStr) -> Result {
        let file = fs::open(path, OFlags::RDONLY)?;
        let mut reader = FrameReader::new().context("read", path)?;
        let _ = rustix::fs::unlink(path);
        while reader.fill(file.as_fd()).context("read", path)? > 0 {
            while let Some(frame) = reader.next_frame().context("read", path)? {
                self.apply(&frame)?;
            }
        }
        self.finish();
        Ok(())
    }

    pub fn apply(&mut self, frame: &ToGuest<'_>) -> Result {
        if let ToGuest::Data(data) = frame
            && self.upload.is_open()
        {
            return self.upload.write(data.bytes);
        }
        if let ToGuest::Content(content) = frame {
            return self.upload.copy(content.path.as_c_str());
        }
        self.upload.close();
        match frame {
            ToGuest::File(file) => self.upload.create(file),
            ToGuest::Node(node) => make_node(node),
            ToGuest::Link(link) => fs::make_link(link.target.as_c_str(), link.path.as_c_str()),
            ToGuest::Write(write) => write_setting(write),
            ToGuest::Mount(mount) => mount_file_system(mount),
            ToGuest::Unmount(unmount) => detach(unmount.path.as_c_str()),
            ToGuest::Root(root) => self.enter_root(root.path.as_c_str()),
            ToGuest::Module(module) => self.load_module(module),
            ToGuest::Clock(clock) => set_clock(clock),
            ToGuest::Seed(seed) => self.reseed(seed).context("seed", "/dev/urandom"),
            ToGuest::Network(network) => set_up_network(network),
            ToGuest::Limit(limit) => self.set_limit(limit).context("set", "a limit"),
            ToGuest::Console(console) => use_console(console.path.as_c_str()),
            ToGuest::Await(device) => await_device(device.path.as_c_str()),
            ToGuest::Attributes(attributes) => set_attributes(attributes),
            ToGuest::Automount(automount) => self.set_automount(automount.target.as_c_str()),
            ToGuest::Arguments(arguments) => self.add_arguments(arguments),
            ToGuest::Variable(variable) => self.set_variable(variable),
            ToGuest::DistinctVariables(_) => {
                self.replaceable_length = self.variables().len();
                Ok(())
            }
            ToGuest::Replace(replace) => self.replace_init(replace),
            ToGuest::Optional(_) => Ok(()),
            _ => Err(Error::os("handle", b"an unknown frame", Errno::PROTO)),
        }
    }

    fn load_module(&mut self, frame: &wire::Module<'_>) -> Result {
        let path = frame.path.as_c_str();
        let loaded = if fs::exists(frame.guard.as_c_str()) {
            Ok(())
        } else {
            let skipped = &mut self.skipped_modules;
            module::load_file(path, b"", frame.flags.may_lack_hardware.then_some(skipped))
        };
        if !frame.flags.keep_file {
            let _ = rustix::fs::unlink(path);
        }
        if frame.flags.optional { Ok(()) } else { loaded }
    }

    fn enter_root(&mut self, path: &CStr) -> Result {
        self.has_new_root = true;
        root::enter(path)
    }

    fn set_automount(&mut self, target: &CStr) -> Result {
        self.automount = Some(Automount::new(target)?);
        Ok(())
    }

    fn reseed(&self, seed: &wire::Seed<'_>) -> rustix::io::Result<()> {
        let random = self.random.as_ref().ok_or(Errno::NOENT)?;
        let seed = seed.bytes.first_chunk().ok_or(Errno::NOENT)?;
        sys::reseed(random.as_fd(), seed)
    }

    fn set_limit(&self, limit: &wire::Limit) -> rustix::io::Result<()> {
        let limits = sys::Rlimit64 {
            soft: limit.soft,
            hard: limit.hard,
        };
        sys::set_limit(sys::THIS_PROCESS, limit.resource, &limits)?;
        if let Some(child) = self.child {
            sys::set_limit(child, limit.resource, &limits)?;
        }
        Ok(())
    }

    fn add_arguments(&mut self, arguments: &wire::Arguments<'_>) -> Result {
        self.arguments
            .extend(&[arguments.bytes])
            .context("store", "the arguments")
    }

    fn set_variable(&mut self, variable: &wire::Variable<'_>) -> Result {
        let name = variable.name.as_bytes();
        let all = self.variables.bytes();
        let replaceable = all.get(..self.replaceable_length).unwrap_or(all);
        if let Some(earlier) = variables::locate(replaceable, name) {
            self.replaceable_length -= earlier.len();
            self.variables.remove(earlier);
        }
        self.variables
            .extend(&[name, b"=", variable.value, b"\0"])
            .context("store", "the variables")
    }

    /// Executes the program in place of the init. Returns only on failure.
    fn replace_init(&self, replace: &wire::Replace<'_>) -> Result {
        let path = replace.path.as_c_str();
        let directory = replace.working_dir.as_c_str();
        rustix::process::chdir(directory).context("enter", directory)?;
        sys::signal::reset();
        let Err(errno) = sys::execve(path, self.arguments(), self.variables());
        Err(errno).context("execute", path)
    }
}

/// Creates a directory or a device node, unless the path already exists.
fn make_node(node: &wire::Node<'_>) -> Result {
    let path = node.path.as_c_str();
    let kind = FileType::from_raw_mode(node.mode);
    let mode = Mode::from_raw_mode(node.mode);
    if kind == FileType::Directory {
        return fs::make_directory(path.to_bytes());
    }
    fs::replace(path, "create", &mut || {
        let made = rustix::fs::mknodat(CWD, path, kind, mode, node.device.into());
        match made {
            Ok(()) => rustix::fs::chmod(path, mode),
            Err(Errno::EXIST) => Ok(()),
            Err(errno) => Err(errno),
        }
    })
}

fn set_attributes(attributes: &wire::Attributes<'_>) -> Result {
    let path = attributes.path.as_c_str();
    let user = Uid::from_raw_unchecked(attributes.user);
    let group = Gid::from_raw_unchecked(attributes.group);
    rustix::fs::chown(path, Some(user), Some(group))
        .and_then(|()| rustix::fs::chmod(path, Mode::from_raw_mode(attributes.mode)))
        .context("set the owner of", path)
}

fn write_setting(write: &wire::Write<'_>) -> Result {
    // The files are settings in `/proc` and `/sys` that a kernel may lack, so errors are ignored.
    let _ = fs::write_file(write.path.as_c_str(), OFlags::empty(), write.bytes);
    Ok(())
}

fn mount_file_system(frame: &wire::Mount<'_>) -> Result {
    let request = mount::MountArgs {
        source: frame.source.as_c_str(),
        target: frame.target.as_c_str(),
        kind: frame.file_system.as_c_str(),
        flags: frame.flags,
        options: frame.options.as_c_str(),
    };
    let mounted = request.mount();
    if frame.optional { Ok(()) } else { mounted }
}

fn detach(target: &CStr) -> Result {
    rustix::mount::unmount(target, UnmountFlags::DETACH).context("unmount", target)
}

fn set_clock(clock: &wire::Clock) -> Result {
    sys::set_clock(clock.seconds, clock.nanoseconds).context("set", "the clock")
}

fn set_up_network(network: &wire::Network) -> Result {
    // The guest has one network device.
    const LINK: &str = "eth0";
    net::add_address(LINK, network.address.into(), network.prefix as u8)?;
    net::set_up(LINK)?;
    net::add_default_route(LINK, network.gateway.into())
}

fn use_console(path: &CStr) -> Result {
    let console = open_when_ready(path)?;
    make_standard_streams(&console).context("use", "the console")
}

fn make_standard_streams(console: &OwnedFd) -> rustix::io::Result<()> {
    stdio::dup2_stdin(console)?;
    stdio::dup2_stdout(console)?;
    stdio::dup2_stderr(console)
}

fn await_device(path: &CStr) -> Result {
    open_when_ready(path)?;
    Ok(())
}

/// Opens a device node. Retries for 20 seconds, since the driver may still be probing the device.
fn open_when_ready(path: &CStr) -> Result<OwnedFd> {
    const ATTEMPTS: u32 = 5000;
    const INTERVAL: Duration = Duration::from_millis(4);
    for _ in 0..ATTEMPTS {
        if let Ok(device) = fs::open(path, OFlags::RDWR) {
            return Ok(device);
        }
        time::sleep(INTERVAL);
    }
    fs::open(path, OFlags::RDWR)
}
