//! Following the frames that prepare a guest. They come from the channel or from a file.

use core::ffi::CStr;
use core::time::Duration;

use rustix::fd::{AsFd, OwnedFd};
use rustix::fs::{CWD, FileType, Gid, Mode, OFlags, Uid};
use rustix::io::Errno;
use rustix::mount::UnmountFlags;
use rustix::stdio;

use super::automount::Automount;
use super::reader::Reader;
use super::upload::Upload;
use crate::linux::buffer::Buffer;
use crate::linux::error::{Context, Error, Result};
use crate::linux::{env, fs, module, mount, net, root, sys, time, variables};
use crate::wire::{self, ToGuest};

/// What the frames so far have built up.
pub struct Setup {
    arguments: Buffer<&'static mut [u8]>,
    variables: Buffer<&'static mut [u8]>,
    /// How many bytes at the start of `variables` may hold a name that a later frame sets again.
    replaceable_length: usize,
    /// A child that was forked early. It gets the limits too.
    child: Option<i32>,
    /// Whether the root has changed since then, which that child does not see.
    has_new_root: bool,
    /// Opened ahead of time, like the child.
    random: Option<OwnedFd>,
    upload: Upload,
    pub automount: Option<Automount>,
}

impl Setup {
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
            upload: Upload::new()?,
            automount: None,
        })
    }

    /// Notes that the job's process has just been forked.
    pub fn note_child(&mut self, pid: i32) {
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

    /// The program's variables, each ending in NUL.
    pub fn variables(&self) -> &[u8] {
        self.variables.bytes()
    }

    pub fn add_argument(&mut self, argument: &[u8]) -> Result {
        self.arguments
            .extend(&[argument, b"\0"])
            .context("take", "the arguments")
    }

    pub fn forget_arguments(&mut self) {
        self.arguments.clear();
    }

    /// Ends the last file, since no further frame may come to do that.
    pub fn finish(&mut self) {
        self.upload.close();
    }

    /// Follows the frames in a file, which is deleted.
    pub fn follow_file(&mut self, path: &CStr) -> Result {
        let file = fs::open(path, OFlags::RDONLY)?;
        let mut reader = Reader::new().context("read", path)?;
        let _ = rustix::fs::unlink(path);
        while reader.fill(file.as_fd()).context("read", path)? > 0 {
            while let Some(frame) = reader.frame().context("read", path)? {
                self.follow(&frame)?;
            }
        }
        self.finish();
        Ok(())
    }

    pub fn follow(&mut self, frame: &ToGuest<'_>) -> Result {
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
            ToGuest::Module(module) => load_module(module),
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
            _ => Err(Error::os("follow", b"an unknown frame", Errno::PROTO)),
        }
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
        let limits = sys::Limits {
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
            .context("take", "the arguments")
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
            .context("take", "the variables")
    }

    /// Returns only if the program cannot be executed.
    fn replace_init(&self, replace: &wire::Replace<'_>) -> Result {
        let path = replace.path.as_c_str();
        let directory = replace.working_dir.as_c_str();
        rustix::process::chdir(directory).context("enter", directory)?;
        sys::signal::reset();
        let Err(errno) = sys::execve(path, self.arguments(), self.variables());
        Err(errno).context("execute", path)
    }
}

/// Makes a directory or a device file, unless something has that name.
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
    // These are settings in /proc and /sys, which a kernel may lack.
    let _ = fs::write_file(write.path.as_c_str(), OFlags::empty(), write.bytes);
    Ok(())
}

fn mount_file_system(frame: &wire::Mount<'_>) -> Result {
    let request = mount::Request {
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

fn load_module(frame: &wire::Module<'_>) -> Result {
    let path = frame.path.as_c_str();
    let loaded = if fs::exists(frame.guard.as_c_str()) {
        Ok(())
    } else {
        module::load_file(path, c"")
    };
    if !frame.flags.keep_file {
        let _ = rustix::fs::unlink(path);
    }
    if frame.flags.optional { Ok(()) } else { loaded }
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

/// Opens a device, which its driver may still be setting up. That may take 20 seconds.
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
