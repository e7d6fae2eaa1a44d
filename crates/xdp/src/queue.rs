//! One AF_XDP socket, in copy mode, that only sends. All of the project's `unsafe` is here.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::BorrowedFd;
use std::time::Duration;

use nix::errno::Errno;
use nix::sys::socket::{MsgFlags, send, setsockopt, sockopt};
use xdp::nic::NicIndex;
use xdp::slab::{HeapSlab, Slab};
use xdp::socket::{BindFlags, SocketError, XdpSocket, XdpSocketBuilder};
use xdp::umem::{FrameSize, UmemCfgBuilder};
use xdp::{RingConfigBuilder, Rings, Umem};

/// A frame's 2 KiB, less the room that the crate keeps before it.
pub(crate) const MAX_FRAME: usize = 2048 - 256;
/// The frames that can be on their way at once. They lock 2 MiB of memory.
const FRAMES: u32 = 1024;
/// The most that the kernel sends for one system call.
const BATCH: usize = 32;
const SEND_BUFFER: usize = 4 << 20;
/// A working network card makes room within this many waits of [`WAIT`].
const MAX_WAITS: u32 = 25;
const WAIT: Duration = Duration::from_micros(200);

/// The fields are dropped in this order, so nothing that points into `memory` outlives it.
pub(crate) struct Queue {
    /// Frames that are written, and not yet given to the kernel.
    ready: HeapSlab,
    rings: Rings,
    socket: XdpSocket,
    memory: Umem,
}

// SAFETY: only the raw pointers in `ready` keep it from being `Send`. They point into `memory`, which
// moves with them, and neither is tied to a thread.
unsafe impl Send for Queue {}

/// The queue has stopped sending. It must be closed, so that what it holds does not leave late.
pub(crate) struct Stuck;

impl Queue {
    /// Whether this process could open one, on some interface.
    pub(crate) fn check() -> io::Result<()> {
        prepare().map(drop)
    }

    /// Takes a transmit queue of an interface. It fails with `ResourceBusy` while another process has it.
    pub(crate) fn open(interface: u32, number: u32) -> io::Result<Self> {
        let (builder, rings, mut flags, memory) = prepare()?;
        flags.force_copy();
        let socket = builder.bind(NicIndex(interface), number, flags).map_err(cause)?;
        // SAFETY: `socket` keeps the descriptor open for longer than it is borrowed.
        let descriptor = unsafe { BorrowedFd::borrow_raw(socket.raw_fd()) };
        setsockopt(&descriptor, sockopt::SndBuf, &SEND_BUFFER)?;
        Ok(Self { ready: HeapSlab::with_capacity(BATCH), rings, socket, memory })
    }

    pub(crate) fn is_batch_full(&self) -> bool {
        self.ready.len() >= BATCH
    }

    /// Adds a frame of at most [`MAX_FRAME`] bytes to a batch that is not full.
    pub(crate) fn push(&mut self, headers: &[u8], payload: &[u8]) -> Result<(), Stuck> {
        let mut waits = 0;
        let mut frame = loop {
            // SAFETY: the frame goes to `ready` and from there to the kernel, and `memory` outlives both.
            match unsafe { self.memory.alloc() } {
                Some(frame) => break frame,
                None if self.take_back() > 0 => {}
                None => wait(&mut waits)?,
            }
        };
        frame.append(headers).and_then(|()| frame.append(payload)).map_err(|_| Stuck)?;
        self.ready.push_front(frame).map_or(Ok(()), |_| Err(Stuck))
    }

    /// Sends the batch, and says how many of its frames the interface took.
    pub(crate) fn flush(&mut self) -> Result<usize, Stuck> {
        let ring = self.rings.tx_ring.as_mut().ok_or(Stuck)?;
        // SAFETY: these frames are from `memory`, which is registered with this socket and outlives it.
        let mut taken = unsafe { ring.send(&mut self.ready) };
        let mut waits = 0;
        while taken > 0 {
            mcptt_host::udp::pass_guard();
            match send(self.socket.raw_fd(), &[], MsgFlags::MSG_DONTWAIT) {
                Ok(_) => break,
                // The interface has dropped one frame, and the rest are still to go.
                Err(Errno::EBUSY) => taken -= 1,
                Err(Errno::EAGAIN | Errno::ENOBUFS | Errno::EINTR) => wait(&mut waits)?,
                Err(_) => return Err(Stuck),
            }
        }
        self.take_back();
        if self.ready.is_empty() { Ok(taken) } else { Err(Stuck) }
    }

    /// Frees the frames that have left, and says how many.
    fn take_back(&mut self) -> usize {
        self.rings.completion_ring.dequeue(&mut self.memory, FRAMES as usize)
    }
}

fn wait(waits: &mut u32) -> Result<(), Stuck> {
    *waits += 1;
    std::thread::sleep(WAIT);
    if *waits < MAX_WAITS { Ok(()) } else { Err(Stuck) }
}

/// A socket with its memory and rings, which is not bound yet.
fn prepare() -> io::Result<(XdpSocketBuilder, Rings, BindFlags, Umem)> {
    let mut builder = XdpSocketBuilder::new().map_err(cause)?;
    let frames =
        UmemCfgBuilder { frame_size: FrameSize::TwoK, frame_count: FRAMES, ..Default::default() };
    let memory = Umem::map(frames.build().map_err(io::Error::other)?)?;
    // The kernel wants a fill ring even of a socket that receives nothing.
    let sizes = RingConfigBuilder {
        rx_count: 0,
        fill_count: 1,
        tx_count: FRAMES,
        completion_count: FRAMES,
    };
    let sizes = sizes.build().map_err(io::Error::other)?;
    let (rings, flags) = builder.build_rings(&memory, sizes).map_err(cause)?;
    Ok((builder, rings, flags, memory))
}

fn cause(error: SocketError) -> io::Error {
    match error {
        SocketError::SocketCreation(inner)
        | SocketError::Bind(inner)
        | SocketError::SetSockOpt { inner, .. }
        | SocketError::GetSockOpt { inner, .. }
        | SocketError::RingMap { inner, .. } => inner,
    }
}
