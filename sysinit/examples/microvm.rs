//! The init of a microVM. It receives the description of a workload over vsock, sets up the
//! network, runs the workload on a terminal whose output goes to the console, and reports the
//! workload's exit status.
//!
//! The host connects to port 1024, and sends lines of a key and a value, followed by an empty line.
//! `Workload::add` lists the keys. The reply is one line: `exited CODE`, `killed SIGNAL` or
//! `failed MESSAGE`. When the host closes the connection, the machine powers off.
#![no_std]
#![no_main]

use core::time::Duration;

use sysinit::env::Environment;
use sysinit::fd::AsFd;
use sysinit::fs::{self, File};
use sysinit::process::{self, Child, Command, Limit, Resource};
use sysinit::rustix::event::{PollFd, PollFlags, Timespec, poll};
use sysinit::signal::{self, Signals};
use sysinit::terminal::{self, Pty};
use sysinit::{Context, Decimal, Error, Result, Status, console, module, mount, net, step, vsock};

const PORT: u32 = 1024;
const MODULES: &str = "/lib/modules";
const DHCP_TIMEOUT: Duration = Duration::from_secs(30);
/// The time between `TERM` and `KILL` for processes that the workload leaves behind.
const GRACE_PERIOD: Duration = Duration::from_secs(2);
/// The default user id and group id of a workload.
const NOBODY: u32 = 65534;

sysinit::entry!(main);

fn main() -> ! {
    sysinit::run((
        step("mount", mount::system),
        fs::exists(MODULES).then_some(step("modules", || module::load_dir(MODULES))),
        step("loopback", net::loopback),
        step("workload", serve),
    ))
}

fn serve() -> Result<Status> {
    let signals = Signals::block()?;
    // The listener is dropped after one connection, so the workload cannot connect to the port.
    let (host, _cid) = vsock::Listener::bind(PORT)?.accept()?;
    let ended = receive_and_run(&host, &signals);
    // The console also shows the result, so it is not an error if the host has disconnected.
    let _ = report(&host, &ended);
    // Wait for the host to close the connection, since powering off at once could lose the reply.
    while let Ok([_, ..]) = host.read(&mut [0; 256]) {}
    process::terminate_all(GRACE_PERIOD)?;
    ended
}

fn report(host: &File, ended: &Result<Status>) -> Result {
    match ended {
        Ok(status) => {
            let (verb, number) = match status.signal() {
                Some(signal) => ("killed ", signal as u32),
                None => ("exited ", status.code().into()),
            };
            host.write_pieces(&[verb.as_bytes(), Decimal::new(number).as_bytes()])?;
        }
        Err(error) => {
            host.write_all("failed ")?;
            error.message_pieces(|message| host.write_pieces(message))?;
        }
    }
    host.write_all("\n")
}

fn receive_and_run(host: &File, signals: &Signals) -> Result<Status> {
    let mut buffer = [0; 16 << 10];
    let description = receive(host, &mut buffer)?;
    let workload = Workload::parse(description)?;
    if let Some(link) = workload.link {
        join_network(link)?;
    }
    let pty = Pty::open()?;
    terminal::set_size(&pty.controller, 24, 80)?;
    let child = workload.start(description, &pty.device)?;
    let status = relay(&child, &pty.controller, signals)?;
    drain(&pty.controller)?;
    Ok(status)
}

/// Reads the workload's description from the host, up to the empty line that ends it.
fn receive<'a>(host: &File, buffer: &'a mut [u8]) -> Result<&'a [u8]> {
    for end in 0..buffer.len() {
        host.read_exact(&mut buffer[end..=end])?;
        if buffer[..=end].ends_with(b"\n\n") {
            return Ok(&buffer[..end]);
        }
    }
    Err(Error::new("accept", "a description of more than 16 KiB"))
}

/// Returns the key and the value of each line of the description.
fn entries(description: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    let lines = description.split(|&byte| byte == b'\n');
    lines
        .filter(|line| !line.is_empty())
        .map(|line| split(line, b' '))
}

/// Splits `text` at the first `separator`.
fn split(text: &[u8], separator: u8) -> (&[u8], &[u8]) {
    let mut halves = text.splitn(2, |&byte| byte == separator);
    let first = halves.next().unwrap_or_default();
    (first, halves.next().unwrap_or_default())
}

fn number(text: &[u8]) -> Result<u32> {
    let number = str::from_utf8(text).ok().and_then(|text| text.parse().ok());
    number.ok_or_else(|| Error::new("parse the number", text))
}

/// The program that the host asks this microVM to run, with its settings.
struct Workload<'a> {
    program: &'a [u8],
    directory: &'a [u8],
    environment: Environment,
    user: u32,
    group: u32,
    open_files: u64,
    processes: u64,
    /// The network link to configure by DHCP, if any.
    link: Option<&'a [u8]>,
}

impl<'a> Workload<'a> {
    fn parse(description: &'a [u8]) -> Result<Self> {
        let mut workload = Self {
            program: b"",
            directory: b"/",
            environment: Environment::new(),
            user: NOBODY,
            group: NOBODY,
            open_files: 1024,
            processes: 1024,
            link: None,
        };
        for (key, value) in entries(description) {
            workload.add(key, value)?;
        }
        if workload.program.is_empty() {
            return Err(Error::new("find", "a program in the description"));
        }
        Ok(workload)
    }

    fn add(&mut self, key: &[u8], value: &'a [u8]) -> Result {
        match key {
            b"program" => self.program = value,
            // `start` reads the arguments from the description later.
            b"argument" => {}
            b"directory" => self.directory = value,
            b"variable" => {
                let (name, value) = split(value, b'=');
                self.environment.set(name, value)?;
            }
            b"user" => self.user = number(value)?,
            b"group" => self.group = number(value)?,
            b"open-files" => self.open_files = number(value)?.into(),
            b"processes" => self.processes = number(value)?.into(),
            b"dhcp" => self.link = Some(value),
            _ => return Err(Error::new("recognize the key", key)),
        }
        Ok(())
    }

    fn start(&self, description: &[u8], terminal: &File) -> Result<Child> {
        let terminal = terminal.as_fd();
        let arguments = entries(description).filter(|(key, _)| *key == b"argument");
        let limits = [
            Limit::new(Resource::Nofile, self.open_files, self.open_files),
            Limit::new(Resource::Nproc, self.processes, self.processes),
        ];
        Command::new(self.program)
            .args(arguments.map(|(_, value)| value))
            .search_path()
            .environment(&self.environment)
            .current_dir(self.directory)
            .controlling_terminal(terminal)
            .stdin(terminal)
            .stdout(terminal)
            .stderr(terminal)
            .limits(&limits)
            .user(self.user, self.group)
            .spawn()
    }
}

fn join_network(link: &[u8]) -> Result {
    let link = str::from_utf8(link).map_err(|_| Error::new("find the link", link))?;
    let lease = net::dhcp::request(link, DHCP_TIMEOUT)?;
    lease.apply(link)?;
    fs::create_dir("/etc")?;
    let resolver = File::create("/etc/resolv.conf")?;
    for server in lease.name_servers() {
        let mut before = "nameserver ";
        for octet in server.octets() {
            resolver.write_pieces(&[before.as_bytes(), Decimal::new(octet.into()).as_bytes()])?;
            before = ".";
        }
        resolver.write_all("\n")?;
    }
    Ok(())
}

/// Copies the terminal's output to the console, reaps orphans and forwards signals, until the
/// workload exits.
fn relay(child: &Child, terminal: &File, signals: &Signals) -> Result<Status> {
    loop {
        let mut sources = [
            PollFd::new(terminal, PollFlags::IN),
            PollFd::new(signals, PollFlags::IN),
        ];
        poll(&mut sources, None).context("wait for", "the workload")?;
        copy_output(terminal)?;
        match signals.wait_until(Some(Duration::ZERO))? {
            None | Some(signal::CHLD | signal::PIPE) => {}
            Some(number) => child.signal(number)?,
        }
        while let Some((id, status)) = process::reap() {
            if id == child.id() {
                return Ok(status);
            }
        }
    }
}

/// Copies the terminal's remaining output to the console. A leftover process could write forever,
/// so the copying stops after more bytes than a terminal can buffer.
fn drain(terminal: &File) -> Result {
    for _ in 0..64 {
        copy_output(terminal)?;
    }
    Ok(())
}

/// Copies one chunk of the terminal's output to the console, if any output is ready.
fn copy_output(terminal: &File) -> Result {
    let mut source = [PollFd::new(terminal, PollFlags::IN)];
    if poll(&mut source, Some(&Timespec::default())) == Ok(1) {
        console::print(terminal.read(&mut [0; 4096])?)?;
    }
    Ok(())
}
