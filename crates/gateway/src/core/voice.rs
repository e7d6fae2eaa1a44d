//! Telling a call's owner what the media threads have seen.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use mcptt_cluster::link::Report;
use tokio::sync::mpsc;
use tokio::task::spawn_local;
use tokio::time::{Instant, sleep};

use super::ports::Ports;
use super::{Call, Core};
use crate::media::{Speaker, VoiceEvent};

impl Core {
    pub(super) async fn read_voice_events(
        self: Rc<Self>,
        mut events: mpsc::Receiver<(Speaker, VoiceEvent)>,
    ) {
        while let Some((speaker, event)) = events.recv().await {
            let leg = speaker.1;
            match event {
                VoiceEvent::Talking(run) => {
                    spawn_local(Rc::clone(&self).follow(speaker, run));
                }
                VoiceEvent::Stray => self.report(&speaker, Report::Stray(leg)),
                VoiceEvent::TooMuch => self.report(&speaker, Report::BufferFull(leg)),
                VoiceEvent::Learned => {
                    self.with_call(&speaker, |call, ports| self.share_findings(call, ports, leg));
                }
            }
        }
    }

    /// Reports a run of voice: its first packet at once, then its latest now and then, to the last.
    async fn follow(self: Rc<Self>, speaker: Speaker, run: Instant) {
        let (channel, leg) = (&speaker.0, speaker.1);
        let mut reported = None;
        loop {
            let Some((heard, pause)) = channel.table.lock().follow(leg, run, reported) else {
                return;
            };
            reported = Some(heard);
            self.report(&speaker, Report::Heard(leg, heard.elapsed()));
            // On a beat that all talkers share, so that one wake-up of the node serves them all.
            let into_beat = self.started.elapsed().as_nanos() % pause.as_nanos().max(1);
            sleep(pause - Duration::from_nanos(into_beat as u64)).await;
        }
    }

    fn report(&self, speaker: &Speaker, report: Report) {
        self.with_call(speaker, |call, _| call.report(report));
    }

    /// An event can outlive its call, whose name may be another's by now.
    fn with_call(&self, (channel, _): &Speaker, act: impl FnOnce(&mut Call, &mut Ports)) {
        let state = &mut *self.state();
        let call = state.calls.get_mut(&channel.call);
        if let Some(call) = call.filter(|call| Arc::ptr_eq(&call.channel, channel)) {
            act(call, &mut state.ports);
        }
    }
}
