//! Building and parsing the IPv4 and UDP headers around a DHCP message. The DHCP client uses a
//! packet socket, so the kernel does not handle these headers.

use core::net::Ipv4Addr;

use crate::linux::binary::field;
use crate::linux::buffer::Buffer;

const IP_HEADER: usize = 20;
const UDP_HEADER: usize = 8;
const UDP: u8 = 17;
const SERVER_PORT: u16 = 67;
const CLIENT_PORT: u16 = 68;
/// The packet size that every IPv4 host must accept.
const MAX_PACKET: usize = 576;

// Offsets of fields in the IPv4 header.
const VERSION_AND_LENGTH: usize = 0;
const TOTAL_LENGTH: usize = 2;
const FRAGMENT: usize = 6;
const TIME_TO_LIVE: usize = 8;
const PROTOCOL: usize = 9;
const CHECKSUM: usize = 10;
const DESTINATION: usize = 16;
// Offsets of fields in the UDP header.
const DESTINATION_PORT: usize = 2;
const UDP_LENGTH: usize = 4;

/// Wraps `message` in UDP and IPv4 headers, as a broadcast from a client without an address to all
/// DHCP servers.
pub fn wrap(message: &[u8]) -> rustix::io::Result<Buffer<[u8; MAX_PACKET]>> {
    const VERSION_4_OF_5_WORDS: u8 = 0x45;
    let udp_length = (UDP_HEADER + message.len()) as u16;
    let total_length = IP_HEADER as u16 + udp_length;
    let mut ip = [0; IP_HEADER];
    ip[VERSION_AND_LENGTH] = VERSION_4_OF_5_WORDS;
    ip[TOTAL_LENGTH..][..2].copy_from_slice(&total_length.to_be_bytes());
    ip[TIME_TO_LIVE] = 64;
    ip[PROTOCOL] = UDP;
    ip[DESTINATION..].copy_from_slice(&Ipv4Addr::BROADCAST.octets());
    let sum = checksum(&ip);
    ip[CHECKSUM..][..2].copy_from_slice(&sum.to_be_bytes());

    let no_udp_checksum = [0; 2];
    let mut packet = Buffer::new([0; _]);
    packet.extend(&[
        &ip,
        &CLIENT_PORT.to_be_bytes(),
        &SERVER_PORT.to_be_bytes(),
        &udp_length.to_be_bytes(),
        &no_udp_checksum,
        message,
    ])?;
    Ok(packet)
}

/// Returns the UDP payload of `packet`, if `packet` is a complete, unfragmented datagram for the
/// DHCP client port.
///
/// The UDP checksum is not verified, since a virtual network card delivers packets whose checksum
/// has not been filled in.
pub fn unwrap(packet: &[u8]) -> Option<&[u8]> {
    const MORE_FRAGMENTS_AND_OFFSET: u16 = 0x3fff;
    let words = packet.get(VERSION_AND_LENGTH)? & 0xf;
    let (ip, udp) = packet.split_at_checked(4 * usize::from(words))?;
    let is_for_client = *ip.get(PROTOCOL)? == UDP
        && checksum(ip) == 0
        && number_at(ip, FRAGMENT)? & MORE_FRAGMENTS_AND_OFFSET == 0
        && number_at(udp, DESTINATION_PORT)? == CLIENT_PORT;
    if !is_for_client {
        return None;
    }
    udp.get(UDP_HEADER..number_at(udp, UDP_LENGTH)?.into())
}

fn number_at(header: &[u8], offset: usize) -> Option<u16> {
    field(header, offset).map(u16::from_be_bytes)
}

/// Computes the Internet checksum of `header`. The result is 0 if the header already contains a
/// correct checksum.
fn checksum(header: &[u8]) -> u16 {
    let mut sum: u16 = 0;
    for &pair in header.as_chunks().0 {
        let (wrapped, carry) = sum.overflowing_add(u16::from_be_bytes(pair));
        sum = wrapped + u16::from(carry);
    }
    !sum
}

#[cfg(test)]
mod tests {
    extern crate std;
    use std::vec::Vec;

    use super::*;

    #[test]
    fn a_message_comes_out_whole_or_not_at_all() {
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..2000 {
            let message: Vec<u8> = (0..random.usize(..548)).map(|_| random.u8(..)).collect();
            let mut packet = wrap(&message).unwrap().bytes().to_vec();
            assert_eq!(unwrap(&packet), None, "it is for a server");
            packet[IP_HEADER..][..4].rotate_left(2);
            assert_eq!(unwrap(&packet), Some(&message[..]));
            assert_eq!(unwrap(&packet[..random.usize(..packet.len())]), None);
            packet[random.usize(..IP_HEADER)] ^= 1 << random.u8(..8);
            assert_eq!(unwrap(&packet), None, "its header is damaged");
        }
    }
}
