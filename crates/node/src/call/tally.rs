//! What a call's participants come to together, kept as they come and go.

use mcptt_proto::CallId;
use mcptt_proto::control::{AmrModes, CallVoice};
use mcptt_voice::Format;

use crate::snapshot::{Entry, dialog_size};

#[derive(Default)]
pub(super) struct Tally {
    pub(super) dialog_bytes: usize,
    /// The calls at the other ends of its merges.
    pub(super) merges: Vec<CallId>,
    /// How many have each voice, in the order in which those first came.
    voices: Vec<(Voice, usize)>,
}

#[derive(PartialEq)]
struct Voice {
    format: Format,
    /// It was agreed in a dialog.
    is_chosen: bool,
}

impl Voice {
    fn of(Entry { negotiated, transport, voice, .. }: &Entry) -> Option<Self> {
        let payload_type = voice.sends_as.or(transport.payload_type).unwrap_or_default();
        let format = Format::of(payload_type, negotiated.codec?);
        Some(Self { format, is_chosen: negotiated.dialog.is_some() })
    }
}

impl Tally {
    pub(super) fn add(&mut self, entry: &Entry, modes: &mut AmrModes) {
        self.dialog_bytes += dialog_size(&entry.negotiated);
        self.merges.extend(entry.transport.merge.iter().map(|it| it.call.clone()));
        let Some(voice) = Voice::of(entry) else { return };
        modes.narrow(voice.format.codec, entry.voice.frames.map_or(u16::MAX, |it| it.allowed));
        match self.voices.iter_mut().find(|(known, _)| *known == voice) {
            Some((_, count)) => *count += 1,
            None => self.voices.push((voice, 1)),
        }
    }

    pub(super) fn remove(&mut self, entry: &Entry, modes: &mut AmrModes) {
        self.dialog_bytes -= dialog_size(&entry.negotiated);
        self.merges.retain(|call| entry.transport.merge.as_ref().is_none_or(|it| it.call != *call));
        let Some(voice) = Voice::of(entry) else { return };
        self.voices.retain_mut(|(known, count)| {
            *count -= usize::from(*known == voice);
            *count > 0
        });
        if self.voices.iter().all(|(it, _)| it.format.codec != voice.format.codec) {
            modes.reset(voice.format.codec);
        }
    }

    pub(super) fn voice(&self, modes: AmrModes) -> CallVoice {
        let voices = || self.voices.iter().map(|(voice, _)| voice);
        let usual = voices().find(|it| it.is_chosen).map(|it| &it.format);
        CallVoice {
            usual: usual.and_then(|format| format.narrowed(modes.of(format.codec))),
            any: voices().next().map(|it| it.format.encoding()),
            modes,
        }
    }
}
