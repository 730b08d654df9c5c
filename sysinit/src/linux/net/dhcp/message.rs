//! Building a DHCP client's messages, and parsing a server's replies.
//! [RFC 2132](https://www.rfc-editor.org/rfc/rfc2132) defines the options.

use core::net::Ipv4Addr;

use super::lease::Lease;
use crate::linux::binary::field;
use crate::linux::buffer::Buffer;

/// The length to which client messages are padded, since relay agents may drop shorter ones.
const CLIENT_MESSAGE_LENGTH: usize = 300;
const MAGIC_COOKIE: [u8; 4] = [99, 130, 83, 99];

/// The offsets of the fields in a DHCP message.
mod offset {
    pub const OPERATION: usize = 0;
    pub const HARDWARE_TYPE: usize = 1;
    pub const HARDWARE_LENGTH: usize = 2;
    pub const ID: usize = 4;
    pub const YOUR_ADDRESS: usize = 16;
    pub const HARDWARE: usize = 28;
    pub const COOKIE: usize = 236;
    pub const OPTIONS: usize = 240;
}

/// The values of a DHCP message's `op` field.
mod operation {
    pub const BOOTREQUEST: u8 = 1;
    pub const BOOTREPLY: u8 = 2;
}

/// The codes of DHCP options.
mod option {
    pub const PAD: u8 = 0;
    pub const MASK: u8 = 1;
    pub const ROUTERS: u8 = 3;
    pub const NAME_SERVERS: u8 = 6;
    pub const MTU: u8 = 26;
    pub const REQUESTED_ADDRESS: u8 = 50;
    pub const LEASE_TIME: u8 = 51;
    pub const MESSAGE_TYPE: u8 = 53;
    pub const SERVER: u8 = 54;
    pub const PARAMETER_REQUEST_LIST: u8 = 55;
    pub const END: u8 = 255;
}

/// The values of [`option::MESSAGE_TYPE`].
mod message_type {
    pub const DISCOVER: u8 = 1;
    pub const OFFER: u8 = 2;
    pub const REQUEST: u8 = 3;
    pub const ACK: u8 = 5;
}

/// The transaction id and MAC address that distinguish this client's DHCP messages from those of
/// other clients.
pub struct DhcpTransaction {
    pub id: [u8; 4],
    pub hardware: [u8; 6],
}

/// A DHCPOFFER: the offered address, and the server that offers it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct DhcpOffer {
    address: Ipv4Addr,
    server: Ipv4Addr,
}

/// A DHCP server's reply. A DHCPNAK is not represented: the client ignores it, times out, and
/// starts over.
#[derive(Debug, PartialEq)]
pub enum DhcpReply {
    Offer(DhcpOffer),
    Ack(Lease),
}

impl DhcpTransaction {
    /// Builds a DHCPREQUEST for the `chosen` offer, or a DHCPDISCOVER if no offer has been chosen.
    pub fn build_message(&self, chosen: Option<DhcpOffer>) -> [u8; CLIENT_MESSAGE_LENGTH] {
        const ETHERNET: u8 = 1;
        let mut message = [0; _];
        message[offset::OPERATION] = operation::BOOTREQUEST;
        message[offset::HARDWARE_TYPE] = ETHERNET;
        message[offset::HARDWARE_LENGTH] = self.hardware.len() as u8;
        message[offset::ID..][..4].copy_from_slice(&self.id);
        message[offset::HARDWARE..][..6].copy_from_slice(&self.hardware);
        message[offset::COOKIE..][..4].copy_from_slice(&MAGIC_COOKIE);
        write_options(chosen, &mut message[offset::OPTIONS..]);
        message
    }

    /// Parses `message`, if it is a valid DHCPOFFER or DHCPACK for this transaction.
    pub fn parse_reply(&self, message: &[u8]) -> Option<DhcpReply> {
        let is_ours = *message.get(offset::OPERATION)? == operation::BOOTREPLY
            && field(message, offset::ID)? == self.id
            && field(message, offset::HARDWARE)? == self.hardware
            && field(message, offset::COOKIE)? == MAGIC_COOKIE;
        let address = Ipv4Addr::from(field::<4>(message, offset::YOUR_ADDRESS)?);
        if !is_ours || address.is_unspecified() {
            return None;
        }
        let options = DhcpOptions(message.get(offset::OPTIONS..)?);
        match options.first(option::MESSAGE_TYPE)? {
            [message_type::OFFER] => {
                let server = options.first::<4>(option::SERVER)?.into();
                Some(DhcpReply::Offer(DhcpOffer { address, server }))
            }
            [message_type::ACK] => Some(DhcpReply::Ack(lease(address, &options))),
            _ => None,
        }
    }
}

fn write_options(chosen: Option<DhcpOffer>, buffer: &mut [u8]) {
    const PARAMETER_REQUEST_LIST: [u8; 4] = [
        option::MASK,
        option::ROUTERS,
        option::NAME_SERVERS,
        option::MTU,
    ];
    let mut options = Buffer::new(buffer);
    // Appending cannot fail: all the options together fill less than half of the buffer.
    let mut add = |code: u8, value: &[u8]| {
        let _ = options.extend(&[&[code, value.len() as u8], value]);
    };
    if let Some(offer) = chosen {
        add(option::MESSAGE_TYPE, &[message_type::REQUEST]);
        add(option::REQUESTED_ADDRESS, &offer.address.octets());
        add(option::SERVER, &offer.server.octets());
    } else {
        add(option::MESSAGE_TYPE, &[message_type::DISCOVER]);
    }
    add(option::PARAMETER_REQUEST_LIST, &PARAMETER_REQUEST_LIST);
    let _ = options.extend(&[&[option::END]]);
}

fn lease(address: Ipv4Addr, options: &DhcpOptions<'_>) -> Lease {
    const MIN_MTU: u16 = 68;
    let number_or_all_ones = |code| options.first(code).map_or(u32::MAX, u32::from_be_bytes);
    let gateway = options.first::<4>(option::ROUTERS).map(Ipv4Addr::from);
    let mtu = options.first(option::MTU).map(u16::from_be_bytes);
    let mut name_servers = heapless::Vec::new();
    let listed = options.get(option::NAME_SERVERS).unwrap_or_default();
    for &octets in listed.as_chunks::<4>().0 {
        // Name servers after the third are dropped.
        let _ = name_servers.push(octets.into());
    }
    Lease {
        address,
        prefix: number_or_all_ones(option::MASK).leading_ones() as u8,
        gateway: gateway.filter(|gateway| !gateway.is_unspecified()),
        name_servers,
        mtu: mtu.filter(|&mtu| mtu >= MIN_MTU).map(u32::from),
        seconds: number_or_all_ones(option::LEASE_TIME),
    }
}

/// The options part of a DHCP message. Each option is a code, a length and a value.
struct DhcpOptions<'a>(&'a [u8]);

impl DhcpOptions<'_> {
    fn get(&self, wanted: u8) -> Option<&[u8]> {
        let mut rest = self.0;
        loop {
            match rest {
                [option::PAD, after @ ..] => rest = after,
                [] | [_] | [option::END, ..] => return None,
                [code, length, after @ ..] => {
                    let (value, after) = after.split_at_checked((*length).into())?;
                    if *code == wanted {
                        return Some(value);
                    }
                    rest = after;
                }
            }
        }
    }

    /// Returns the first `N` bytes of the value of the option `code`.
    fn first<const N: usize>(&self, code: u8) -> Option<[u8; N]> {
        field(self.get(code)?, 0)
    }
}

#[cfg(test)]
mod tests {
    extern crate std;
    use std::vec::Vec;

    use super::*;

    const TRANSACTION: DhcpTransaction = DhcpTransaction {
        id: *b"abcd",
        hardware: [2, 0, 0, 0, 0, 7],
    };

    /// Builds a DHCPACK for 192.0.2.9, with its options and some padding in random order.
    fn ack(random: &mut fastrand::Rng) -> Vec<u8> {
        let mut options: [&[u8]; _] = [
            &[53, 1, 5],
            &[1, 4, 255, 255, 240, 0],
            &[3, 8, 192, 0, 2, 1, 192, 0, 2, 2],
            &[6, 16, 10, 0, 0, 1, 10, 0, 0, 2, 10, 0, 0, 3, 10, 0, 0, 4],
            &[26, 2, 5, 180],
            &[51, 4, 0, 0, 1, 0],
            &[43, 4, 255, 53, 1, 6],
            &[0],
            &[0, 0],
        ];
        random.shuffle(&mut options);
        let mut message = TRANSACTION.build_message(None)[..offset::OPTIONS].to_vec();
        message[offset::OPERATION] = operation::BOOTREPLY;
        message[offset::YOUR_ADDRESS..][..4].copy_from_slice(&[192, 0, 2, 9]);
        message.extend(options.concat());
        message.push(option::END);
        message
    }

    #[test]
    fn an_ack_is_parsed_whatever_the_order_of_its_options() {
        let mut random = fastrand::Rng::with_seed(3);
        let name_servers = [1, 2, 3].map(|last| Ipv4Addr::new(10, 0, 0, last));
        let expected = Some(DhcpReply::Ack(Lease {
            address: Ipv4Addr::new(192, 0, 2, 9),
            prefix: 20,
            gateway: Some(Ipv4Addr::new(192, 0, 2, 1)),
            name_servers: name_servers.into(),
            mtu: Some(1460),
            seconds: 256,
        }));
        for _ in 0..500 {
            assert_eq!(TRANSACTION.parse_reply(&ack(&mut random)), expected);
        }
    }

    #[test]
    fn a_reply_to_another_client_is_ignored() {
        for offset in [
            offset::OPERATION,
            offset::ID,
            offset::HARDWARE + 5,
            offset::COOKIE,
        ] {
            let mut message = ack(&mut fastrand::Rng::with_seed(4));
            message[offset] ^= 3;
            assert_eq!(TRANSACTION.parse_reply(&message), None);
        }
    }

    #[test]
    fn a_corrupt_ack_yields_no_impossible_lease() {
        let mut random = fastrand::Rng::with_seed(5);
        let mut leases = 0;
        for _ in 0..5000 {
            let mut message = ack(&mut random);
            let options = offset::OPTIONS..message.len();
            for _ in 0..3 {
                message[random.usize(options.clone())] = random.u8(..8);
            }
            message.truncate(random.usize(230..330));
            if let Some(DhcpReply::Ack(lease)) = TRANSACTION.parse_reply(&message) {
                assert_eq!(lease.address, Ipv4Addr::new(192, 0, 2, 9));
                assert!(lease.prefix <= 32 && lease.mtu.is_none_or(|mtu| mtu >= 68));
                leases += 1;
            }
        }
        assert!(leases > 500);
    }
}
