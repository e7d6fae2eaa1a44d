//! What the two ends of a link agree on when it opens.

/// A nonce starts with this and a [`Revision`]. There, a peer that knows of no revisions ignores
/// them, and the proof of the secret covers them.
const MARK: [u8; 7] = *b"MCPTTRV";

/// Which frames a process can read. During an upgrade each end sends only what the other's revision
/// has, since another frame is skipped, or ends the link of a peer at [`FIRST`](Self::FIRST).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Revision(u8);

impl Revision {
    /// What every release reads.
    pub const FIRST: Self = Self(0);
    /// Adds the frames about an [`Identity`](super::Identity) and voice terms, and stored format 3.
    pub const IDENTITIES: Self = Self(1);
    /// Adds a gateway's [`GatewayStatus`](super::GatewayStatus), draining it, and its standbys; and
    /// changing a participant's rights.
    pub const STANDBYS: Self = Self(2);
    /// Adds a leg's [`Device`](super::Device), so that a call may have several codecs; and what
    /// recording and the reception figures need.
    pub const DEVICES: Self = Self(3);
    const OURS: Self = Self::DEVICES;

    /// x
pub fn announce(nonce: &mut [u8; 32]) {
        nonce[..MARK.len()].copy_from_slice(&MARK);
        nonce[MARK.len()] = Self::OURS.0;
    }

    /// x
pub fn of(nonce: &[u8; 32]) -> Self {
        nonce.strip_prefix(&MARK).map_or(Self::FIRST, |rest| Self(rest[0]))
    }
}
