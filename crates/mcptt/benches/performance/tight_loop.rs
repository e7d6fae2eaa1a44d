//! The least that the kernel's UDP path can cost: a loop that never sleeps, with everything in cache.

use std::io::IoSlice;
use std::net::UdpSocket;

use rustix::net::{MMsgHdr, SendAncillaryBuffer, SendFlags, addr::SocketAddrArg, sendmmsg};

use crate::server::{self, thread_cpu};

const LISTENERS: usize = 50;
const ROUNDS: usize = 4000;

/// Microseconds of CPU a packet. Only the sending is timed, and nobody waits to be woken by it.
pub(crate) fn cost() -> f64 {
    let host = server::host();
    let open = || UdpSocket::bind(host.at(0)).unwrap();
    let (sender, listeners) = (open(), [(); LISTENERS].map(|()| open()));
    let addresses = listeners.each_ref().map(|it| it.local_addr().unwrap().as_any());
    let packet = [IoSlice::new(&[0x80; 73])];
    let mut controls = [(); LISTENERS].map(|()| SendAncillaryBuffer::default());
    let message = |(to, control)| MMsgHdr::new_with_addr(to, &packet, control);
    let mut batch: Vec<_> = addresses.iter().zip(&mut controls).map(message).collect();

    let mut spent = 0.0;
    for _ in 0..ROUNDS {
        let before = thread_cpu();
        assert_eq!(sendmmsg(&sender, &mut batch, SendFlags::empty()), Ok(LISTENERS));
        spent += thread_cpu() - before;
        for listener in &listeners {
            listener.recv(&mut [0; 128]).unwrap();
        }
    }
    spent * 1e6 / (ROUNDS * LISTENERS) as f64
}
