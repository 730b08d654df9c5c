//! The DHCP client: sends requests and retries until a server grants a lease.

use core::time::Duration;

use rustix::event::{PollFd, PollFlags, poll};
use rustix::fd::{AsFd, OwnedFd};
use rustix::io::Errno;
use rustix::net::{AddressFamily, RecvFlags, SendFlags, SocketFlags, SocketType, netdevice};
use rustix::rand::{GetRandomFlags, getrandom};

use super::datagram;
use super::lease::Lease;
use super::message::{DhcpOffer, DhcpReply, DhcpTransaction};
use crate::linux::error::{Context, Result};
use crate::linux::net::link;
use crate::linux::sys::socket::{PacketAddress, link_address};
use crate::linux::time;

/// The time before the first retry. It is short, because a link that has just come up loses its
/// first packets.
const INITIAL_RETRY_INTERVAL: Duration = Duration::from_millis(250);
const MAX_RETRY_INTERVAL: Duration = Duration::from_secs(4);

/// Brings the Ethernet link `name` up, and requests a DHCP lease until a server grants one.
///
/// The link has no address until [`Lease::apply`]. The kernel needs `CONFIG_PACKET`.
///
/// # Errors
///
/// Fails with `ETIMEDOUT` if no lease is granted within `timeout`, with `ENODEV` if there is no
/// such link, with `EOPNOTSUPP` if the link is not Ethernet, and with `EAFNOSUPPORT` if the kernel
/// lacks packet sockets.
pub fn request(name: &str, timeout: Duration) -> Result<Lease> {
    link::set_up(name)?;
    DhcpClient::open(name)
        .and_then(|client| client.obtain_lease(timeout))
        .context("get a DHCP lease for", name)
}

/// A DHCP client on one link. It uses a packet socket, because a server may reply to the offered
/// address, which the link does not have yet. A UDP socket would not receive that reply.
struct DhcpClient {
    socket: OwnedFd,
    broadcast: PacketAddress,
    transaction: DhcpTransaction,
}

impl DhcpClient {
    fn open(name: &str) -> rustix::io::Result<Self> {
        let family = AddressFamily::PACKET;
        let socket =
            rustix::net::socket_with(family, SocketType::DGRAM, SocketFlags::CLOEXEC, None)?;
        let broadcast = PacketAddress::broadcast(netdevice::name_to_index(&socket, name)?);
        rustix::net::bind(&socket, &broadcast)?;
        let local = link_address(socket.as_fd())?;
        if local.hardware_length != broadcast.hardware_length {
            return Err(Errno::OPNOTSUPP);
        }
        let mut id = [0; 4];
        // Early in a boot, waiting for secure random numbers could take seconds.
        getrandom(&mut id[..], GetRandomFlags::INSECURE)?;
        let transaction = DhcpTransaction {
            id,
            hardware: local.hardware,
        };
        Ok(Self {
            socket,
            broadcast,
            transaction,
        })
    }

    fn obtain_lease(&self, timeout: Duration) -> rustix::io::Result<Lease> {
        let deadline = time::since_boot().saturating_add(timeout);
        let mut interval = INITIAL_RETRY_INTERVAL;
        loop {
            let next_attempt = time::since_boot().saturating_add(interval).min(deadline);
            if let Some(lease) = self.attempt(next_attempt)? {
                return Ok(lease);
            }
            if next_attempt == deadline {
                return Err(Errno::TIMEDOUT);
            }
            interval = interval.saturating_add(interval).min(MAX_RETRY_INTERVAL);
        }
    }

    /// Broadcasts a DHCPDISCOVER, and requests the first offer that arrives. Returns `None` if no
    /// lease is granted by the deadline `end`.
    fn attempt(&self, end: Duration) -> rustix::io::Result<Option<Lease>> {
        let mut chosen = None;
        self.send(None)?;
        while let Some(reply) = self.receive(end)? {
            match reply {
                DhcpReply::Offer(offer) if chosen.is_none() => {
                    self.send(Some(offer))?;
                    chosen = Some(offer);
                }
                // An ACK for an earlier attempt is just as valid.
                DhcpReply::Ack(lease) => return Ok(Some(lease)),
                DhcpReply::Offer(_) => {}
            }
        }
        Ok(None)
    }

    fn send(&self, chosen: Option<DhcpOffer>) -> rustix::io::Result<()> {
        let packet = datagram::wrap(&self.transaction.build_message(chosen))?;
        match rustix::net::sendto(
            &self.socket,
            packet.bytes(),
            SendFlags::empty(),
            &self.broadcast,
        ) {
            // Treat a packet that the link dropped like any lost packet: the next attempt resends
            // it.
            Ok(_) | Err(Errno::NOBUFS) => Ok(()),
            Err(errno) => Err(errno),
        }
    }

    /// Returns the next DHCP reply for this client, or `None` at the deadline `end`. All other
    /// packets are ignored.
    fn receive(&self, end: Duration) -> rustix::io::Result<Option<DhcpReply>> {
        let mut buffer = [0; 1500];
        while let Some(left) = end.checked_sub(time::since_boot()) {
            let mut readable = [PollFd::new(&self.socket, PollFlags::IN)];
            match poll(&mut readable, Some(&time::timespec(left))) {
                Ok(0) | Err(Errno::INTR) => continue,
                ready => ready?,
            };
            let (length, _) = rustix::net::recv(&self.socket, &mut buffer[..], RecvFlags::empty())?;
            if let Some(message) = buffer.get(..length).and_then(datagram::unwrap)
                && let Some(reply) = self.transaction.parse_reply(message)
            {
                return Ok(Some(reply));
            }
        }
        Ok(None)
    }
}
