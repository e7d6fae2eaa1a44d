//! `mcptt decode`: floor messages in words.

mod octets;
mod words;

use std::io::{IsTerminal, Read, stdin};

use anyhow::{Context, Result, anyhow, bail, ensure};
use clap::Args;
use mcptt_wire::{Field, Kind, Ssrc};

use crate::output;

const MAX_INPUT_BYTES: u64 = 16 << 20;
const RTCP_APP: u8 = 204;
const PADDING_BIT: u8 = 0x20;
const ACK_BIT: u8 = 0x10;

#[derive(Args)]
pub(crate) struct Decode {
    /// UDP payloads in hexadecimal; spaces, colons and 0x are skipped [default: standard input]
    hex: Vec<String>,
}

pub(crate) fn decode(settings: &Decode) -> Result<()> {
    let octets = octets::parse(&input(&settings.hex)?)?;
    let (mut rest, mut explained, mut faults) = (octets.as_slice(), 0, 0);
    while !rest.is_empty() {
        let start = octets.len() - rest.len();
        let packet = frame(&mut rest).with_context(|| format!("at octet {}", start + 1))?;
        if start > 0 {
            output::line("")?;
        }
        explain(packet)?;
        match mcptt_wire::decode(packet).next() {
            Some(Ok(_)) => explained += 1,
            Some(Err(why)) => {
                output::line(format_args!("  The server would drop this: {why}"))?;
                faults += 1;
            }
            None => {}
        }
    }
    ensure!(faults == 0, "{faults} of {} messages cannot be used", faults + explained);
    ensure!(explained > 0, "there is no floor message in it");
    Ok(())
}

fn input(words: &[String]) -> Result<String> {
    if !words.is_empty() && words != ["-"] {
        return Ok(words.join(" "));
    }
    ensure!(!words.is_empty() || !stdin().is_terminal(), "give a message in hexadecimal");
    let mut bytes = Vec::new();
    stdin().take(MAX_INPUT_BYTES + 1).read_to_end(&mut bytes).context("standard input")?;
    ensure!(bytes.len() as u64 <= MAX_INPUT_BYTES, "the input is over {MAX_INPUT_BYTES} bytes");
    mcptt_documents::decode_text(&bytes).map_err(|why| anyhow!("expected hexadecimal text: {why}"))
}

/// Takes the next RTCP packet off `rest`.
fn frame<'a>(rest: &mut &'a [u8]) -> Result<&'a [u8]> {
    let &[0x80..=0xbf, 192..=223, high, low, ..] = *rest else {
        bail!("not an RTCP packet; a floor message starts like 80 cc 00 02, after the UDP header");
    };
    let (size, left) = (4 * (usize::from(u16::from_be_bytes([high, low])) + 1), rest.len());
    rest.split_off(..size)
        .with_context(|| format!("the header promises {size} octets, but there are only {left}"))
}

fn explain(packet: &[u8]) -> Result<()> {
    let size = packet.len();
    let ([[first, RTCP_APP, ..], ssrc, name, fields @ ..], _) = packet.as_chunks::<4>() else {
        let kind = packet[1];
        return output::line(format_args!("RTCP type {kind}, {size} octets: not floor control"));
    };
    if name != b"MCPT" {
        let name = name.escape_ascii();
        return output::line(format_args!(
            "RTCP APP \"{name}\", {size} octets: not floor control, or encrypted as SRTCP"
        ));
    }
    let kind = words::kind(first & 0x0f);
    let (name, meaning) = kind.map_or(("Unknown message", "not in TS 24.380"), words::message);
    output::line(format_args!("{name}: {meaning}"))?;

    let ack = if first & ACK_BIT == 0 { "" } else { ", asks for a Floor Ack" };
    let mut rows = vec![
        row("Subtype", format!("{}{ack}", first & 0x1f)),
        row("Sender's SSRC", words::ssrc(&Ssrc(u32::from_be_bytes(*ssrc)))),
    ];
    let padding = if first & PADDING_BIT == 0 { 0 } else { usize::from(packet[size - 1]) };
    let fields = fields.as_flattened();
    let mut rest = &fields[..fields.len().saturating_sub(padding)];
    while !rest.is_empty() {
        rows.push(next_field(&mut rest, kind));
    }
    output::table(&rows)
}

/// Takes the next field off `rest`. Unlike the server, this shows the fields that are skipped.
fn next_field(rest: &mut &[u8], kind: Option<Kind>) -> Vec<String> {
    // A field is the fewest words that the decoder does not find cut short.
    let mut sizes = (1..=rest.len().div_ceil(4)).map(|words| rest.len().min(4 * words));
    let found = sizes.find_map(|size| Some((size, Field::decode_all(&rest[..size]).ok()?.pop())));
    let (octets, after) = rest.split_at(found.as_ref().map_or(rest.len(), |(size, _)| *size));
    *rest = after;
    let unread =
        |why| row(&format!("Field {}", octets[0]), format!("{why}: {}", hex::encode(octets)));
    match found {
        Some((_, Some(field))) => {
            let (name, value) = words::field(&field, kind);
            let old = field.id() != octets[0];
            let note =
                if old { format!(" (as Release 13's field {})", octets[0]) } else { "".into() };
            row(name, value + &note)
        }
        Some((_, None)) => unread("unknown or malformed, so skipped"),
        None => unread("cut short"),
    }
}

fn row(name: &str, value: String) -> Vec<String> {
    vec![format!("  {name}"), value]
}
