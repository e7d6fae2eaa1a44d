//! Voice in RTP, made and read by others' codecs: SoX's G.711, OpenCORE's AMR, and VisualOn's
//! AMR-WB encoder.

use std::io::{Seek, Write};
use std::process::Command;

use crate::Sound;

/// An RTP payload format.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Format {
    /// Its name in the API.
    pub name: &'static str,
    /// Its clock rate.
    pub rate: u32,
    /// The type of SoX's files of it.
    kind: &'static str,
    is_octet_aligned: bool,
}

#[expect(missing_docs, reason = "the names say it")]
impl Format {
    pub const AMR_WB: Self = Self::new("amr_wb", 16_000, "amr-wb", false);
    pub const AMR_WB_ALIGNED: Self = Self::new("amr_wb_octet_aligned", 16_000, "amr-wb", true);
    pub const AMR: Self = Self::new("amr", 8000, "amr-nb", false);
    pub const AMR_ALIGNED: Self = Self::new("amr_octet_aligned", 8000, "amr-nb", true);
    pub const PCMU: Self = Self::new("pcmu", 8000, "ul", true);
    pub const PCMA: Self = Self::new("pcma", 8000, "al", true);
    pub const ALL: [Self; 6] =
        [Self::AMR_WB, Self::AMR_WB_ALIGNED, Self::AMR, Self::AMR_ALIGNED, Self::PCMU, Self::PCMA];
}

impl Format {
    const fn new(
        name: &'static str,
        rate: u32,
        kind: &'static str,
        is_octet_aligned: bool,
    ) -> Self {
        Self { name, rate, kind, is_octet_aligned }
    }

    /// The start of an AMR file, and the bits in a frame of each type up to comfort noise (RFC 4867).
    fn amr(self) -> Option<(&'static [u8], &'static [usize])> {
        match self.kind {
            "amr-wb" => Some((b"#!AMR-WB\n", &[132, 177, 253, 285, 317, 365, 397, 461, 477, 40])),
            "amr-nb" => Some((b"#!AMR\n", &[95, 103, 118, 134, 148, 159, 204, 244, 39])),
            _ => None,
        }
    }

    /// A payload for each 20 ms of `sound`, which is at this format's rate.
    pub fn encode(self, sound: &Sound) -> Vec<Vec<u8>> {
        self.encode_in_mode(sound, if self.rate == 8000 { 7 } else { 2 })
    }

    /// The same in this AMR mode, and not at about 12 kbit/s.
    pub fn encode_in_mode(self, sound: &Sound, mode: u32) -> Vec<Vec<u8>> {
        let file = self.to_file(sound, mode);
        let Some((magic, sizes)) = self.amr() else {
            return file.chunks_exact(160).map(Vec::from).collect();
        };
        let (mut rest, mut payloads) = (file.strip_prefix(magic).unwrap(), Vec::new());
        while let Some((entry, after)) = rest.split_first() {
            let size = sizes.get(usize::from(entry >> 3 & 15)).copied().unwrap_or(0);
            let frame;
            (frame, rest) = after.split_at(size.div_ceil(8));
            payloads.push(match self.is_octet_aligned {
                true => [&[0xf0, *entry], frame].concat(),
                false => octets([&[true; 4], &bits(&[*entry])[..6], &bits(frame)[..size]].concat()),
            });
        }
        payloads
    }

    /// The sound of payloads that hold one AMR frame each, or any amount of G.711.
    pub fn decode(self, payloads: &[Vec<u8>]) -> Sound {
        let Some((magic, sizes)) = self.amr() else {
            return self.sound_of_file(&payloads.concat());
        };
        let frames = payloads.iter().flat_map(|payload| {
            if self.is_octet_aligned {
                return payload[1..].to_vec();
            }
            let bits = bits(payload);
            let entry = octets(bits[4..10].to_vec());
            let size = sizes.get(usize::from(entry[0] >> 3 & 15)).copied().unwrap_or(0);
            assert_eq!(payload.len(), (10 + size).div_ceil(8));
            [entry, octets(bits[10..10 + size].to_vec())].concat()
        });
        self.sound_of_file(&magic.iter().copied().chain(frames).collect::<Vec<_>>())
    }

    fn to_file(self, sound: &Sound, mode: u32) -> Vec<u8> {
        let samples: Vec<_> = sound.samples.iter().flat_map(|it| it.to_le_bytes()).collect();
        let script = include_str!("encode_amr_wb.py");
        match self.kind {
            "amr-wb" => filter("/usr/bin/python3", &["-c", script, &mode.to_string()], &samples),
            kind => sox(&format!("-t s16 -r 8000 -c 1 - -t {kind} -C {mode} -"), &samples),
        }
    }

    fn sound_of_file(self, file: &[u8]) -> Sound {
        let raw = sox(&format!("-t {} -r {} -c 1 - -t s16 -", self.kind, self.rate), file);
        let samples = raw.chunks_exact(2).map(|it| i16::from_le_bytes([it[0], it[1]]));
        Sound { rate: self.rate, samples: samples.collect() }
    }

    /// The `nth` RTP packet of a stream of 20 ms payloads.
    pub fn packet(self, payload_type: u8, ssrc: u32, nth: usize, payload: &[u8]) -> Vec<u8> {
        let (sequence, timestamp) = (nth as u16, nth as u32 * (self.rate / 50));
        let header = [&[0x80, payload_type], &sequence.to_be_bytes()[..], &timestamp.to_be_bytes()];
        [&header.concat(), &ssrc.to_be_bytes()[..], payload].concat()
    }
}

fn sox(arguments: &str, input: &[u8]) -> Vec<u8> {
    filter("sox", &["-D"].into_iter().chain(arguments.split(' ')).collect::<Vec<_>>(), input)
}

/// What a program writes when it is given `input`.
fn filter(program: &str, arguments: &[&str], input: &[u8]) -> Vec<u8> {
    let mut file = tempfile::tempfile().unwrap();
    file.write_all(input).and_then(|()| file.rewind()).unwrap();
    let output = Command::new(program).args(arguments).stdin(file).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

fn bits(octets: &[u8]) -> Vec<bool> {
    octets.iter().flat_map(|octet| (0..8).rev().map(move |at| octet >> at & 1 == 1)).collect()
}

fn octets(bits: Vec<bool>) -> Vec<u8> {
    let octet =
        |bits: &[bool]| bits.iter().zip((0..8).rev()).map(|(bit, at)| u8::from(*bit) << at).sum();
    bits.chunks(8).map(octet).collect()
}
