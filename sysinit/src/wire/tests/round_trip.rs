//! Property tests: a frame with any field values decodes to the frame that was encoded.

extern crate std;

use core::net::Ipv4Addr;
use std::collections::BTreeSet;
use std::vec::Vec;

use fastrand::Rng;

use crate::wire::*;

/// A field type for which random values can be generated.
trait Random {
    fn random(rng: &mut Rng) -> Self;
}

macro_rules! random {
    ($($type:ty = |$rng:ident| $value:expr;)*) => {$(
        impl Random for $type {
            fn random($rng: &mut Rng) -> Self {
                $value
            }
        }
    )*};
}

random! {
    bool = |rng| rng.bool();
    u32 = |rng| rng.u32(..);
    u64 = |rng| rng.u64(..);
    Option<u32> = |rng| rng.bool().then(|| rng.u32(..));
    Ipv4Addr = |rng| Ipv4Addr::from_bits(rng.u32(..));
    &'static [u8] = |rng| bytes_from(0, rng);
    Text<'static> = |rng| bytes_from(1, rng).into();
    Stream = |rng| Stream(rng.u32(..4));
    Target = |rng| {
        let process = Target::Process(rng.u32(1..u32::MAX - 1));
        rng.choice([Target::Program, Target::All, Target::Group, process]).unwrap()
    };
    TerminalSize = |rng| TerminalSize { rows: rng.u16(..), columns: rng.u16(..) };
    ModuleFlags = |rng| ModuleFlags {
        optional: rng.bool(),
        keep_file: rng.bool(),
        may_lack_hardware: rng.bool(),
    };
    StartFlags = |rng| StartFlags {
        stdin_on_terminal: rng.bool(),
        stdout_on_terminal: rng.bool(),
        stderr_on_terminal: rng.bool(),
        merged: rng.bool(),
        cooked: rng.bool(),
        pid_one: rng.bool(),
        linger: rng.bool(),
        prelude: rng.bool(),
    };
}

fn bytes_from(lowest: u8, rng: &mut Rng) -> &'static [u8] {
    let bytes: Vec<u8> = (0..rng.usize(..300)).map(|_| rng.u8(lowest..)).collect();
    bytes.leak()
}

/// Encodes each listed frame with random fields, and decodes it as a `$receiver`. Also checks that
/// the list names every kind that `$receiver` knows.
macro_rules! round_trip {
    ($receiver:ident: $($frame:ident { $($field:ident),* })*) => {
        let mut rng = Rng::with_seed(1);
        let mut tested = BTreeSet::new();
        $(for _ in 0..100 {
            let frame = $frame { $($field: Random::random(&mut rng)),* };
            let mut bytes = Vec::new();
            frame.append_to(&mut bytes);
            assert_eq!(split(&bytes[..bytes.len() - 1]), Ok(None));

            let UndecodedFrame { kind, payload } = split(&bytes).unwrap().unwrap();
            assert_eq!(HEADER + payload.len(), bytes.len());
            let received = $receiver::read(kind, payload);
            assert_eq!(received, $receiver::$frame(frame));
            tested.insert(received.kind());
        })*
        for kind in (0..=u8::MAX).filter(|kind| !tested.contains(kind)) {
            let expected = match kind {
                FIRST_OPTIONAL.. => $receiver::Optional(kind),
                _ => $receiver::Unknown(kind),
            };
            assert_eq!($receiver::read(kind, &[]), expected);
        }
    };
}

#[test]
fn the_guest_reads_what_the_host_wrote() {
    round_trip! { ToGuest:
        HostHello { version }
        Ping { token }
        Data { bytes }
        Credit { stream, count }
        LogRequest {}
        File { mode, modified, path }
        Node { mode, device, path }
        Link { target, path }
        Write { path, bytes }
        Mount { optional, flags, source, target, file_system, options }
        Unmount { path }
        Root { path }
        Module { flags, path, guard }
        Clock { seconds, nanoseconds }
        Seed { bytes }
        Network { address, prefix, gateway }
        Limit { resource, soft, hard }
        Console { path }
        Await { path }
        Attributes { user, group, mode, path }
        Automount { target }
        Arguments { bytes }
        Variable { name, value }
        Start { flags, size, path, working_dir }
        Stdin { bytes }
        Close { stream }
        Signal { target, signal }
        Resize { size }
        Collect { output, path, changes, lower }
        Finish {}
        Replace { path, working_dir }
        Before { path, arguments }
        User { user, group }
        Reset {}
        Content { path }
        DistinctVariables {}
    }
}

#[test]
fn the_host_reads_what_the_guest_wrote() {
    round_trip! { ToHost:
        GuestHello { version, release }
        Ping { token }
        Data { bytes }
        Credit { stream, count }
        Log { bytes }
        Started { process }
        Stdout { bytes }
        Stderr { bytes }
        Want { process, name, padding }
        Ended { status, start_error }
        Entry { output, mode, seconds, nanoseconds, name }
        Complete {}
        Failure { errno, message }
        Exit { status }
        BeforeFailed { number, status, start_error }
        Stopped { signal }
        LowerFile { mode, seconds, nanoseconds, change_seconds, change_nanoseconds }
    }
}

#[test]
fn missing_fields_are_zero_or_empty() {
    let expected = File {
        mode: 7,
        modified: 0,
        path: Text::default(),
    };
    assert_eq!(File::read_payload(&[7, 0, 0, 0, 1, 2]), expected);
    assert_eq!(Root::read_payload(b"no end").path.as_c_str(), c"");
    assert_eq!(Exit::read_payload(&[0, 0, 0]).status, None);
}

#[test]
fn further_fields_are_ignored() {
    assert_eq!(Root::read_payload(b"/new\0later").path.as_c_str(), c"/new");
}

#[test]
fn an_oversized_frame_is_refused_by_its_header() {
    assert_eq!(split(&Data::header(MAX_PAYLOAD)), Ok(None));
    assert_eq!(split(&Data::header(MAX_PAYLOAD + 1)), Err(OversizedFrame));
}
