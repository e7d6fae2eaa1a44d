//! Sorting a gateway's packets into turns. It works in memory, and never waits for the disk.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::{Duration, SystemTime};

use mcptt_floor::{Change, EndReason, LegId, Urgency};
use mcptt_gateway::{Tap, Tapped};
use mcptt_proto::CallId;
use mcptt_proto::control::{Event, EventKind};
use mcptt_proto::frames::Talking;
use mcptt_voice::Encoding;
use mcptt_wire::Ssrc;

use crate::archive::{Archive, Shared};
use crate::recording::{LONGEST, millis, name_of};
use crate::unclaimed::Unclaimed;
use crate::writer::{Done, Queue};
use crate::{Recording, RecordingId, Turn, Turns, Voice, end_reason, timestamp, voice_file};

/// How often voice goes to the writer. A gateway that is killed loses about this much.
const TICK: Duration = Duration::from_millis(100);
/// A turn's last packets may come just after its end.
const LINGER: Duration = Duration::from_millis(300);
/// A turn with more goes on in another recording. Ten minutes of PCMU fit.
const MAX_BYTES: usize = 8 << 20;
/// How long anyone waits for what has just been said to reach the disk.
const FLUSH_TIME: Duration = Duration::from_millis(500);

/// Has the collector act at once, and not at its next tick.
#[derive(Clone)]
pub(crate) struct Flusher(pub(crate) Sender<Done>);

impl Flusher {
    /// Waits until all that has been said is written, unless the disk is slow.
    pub(crate) fn flush(&self) {
        let (done, flushed) = channel();
        let _ = self.0.send(done);
        let _ = flushed.recv_timeout(FLUSH_TIME);
    }
}

/// Says what a turn's talker is called now, and which agencies see its call.
pub(crate) type Describe = Box<dyn Fn(&Turn) -> (Option<String>, BTreeSet<String>) + Send>;

pub(crate) struct Collector {
    archive: Arc<Archive>,
    queue: Queue,
    describe: Describe,
    turns: Turns,
    takes: HashMap<CallId, Vec<Take>>,
    unclaimed: Unclaimed,
}

/// A recording that is being made.
struct Take {
    recording: Shared,
    leg: LegId,
    ssrc: Ssrc,
    urgency: Urgency,
    began: SystemTime,
    ended: Option<SystemTime>,
    bytes: usize,
    unwritten: Vec<u8>,
}

impl Collector {
    /// With the events of the turns that were under way when this gateway took over.
    pub(crate) fn new(
        archive: Arc<Archive>,
        queue: Queue,
        describe: Describe,
        inherited: &[(SystemTime, Event)],
    ) -> Self {
        let mut turns = Turns::default();
        inherited.iter().cloned().for_each(|(time, event)| drop(turns.handle(time, event)));
        Self {
            archive,
            queue,
            describe,
            turns,
            takes: HashMap::new(),
            unclaimed: Unclaimed::default(),
        }
    }

    /// Each of `flushes` has all that has been said so far written at once.
    pub(crate) fn run(mut self, tap: &Tap, flushes: &Receiver<Done>) {
        loop {
            let done = match flushes.recv_timeout(TICK) {
                Err(RecvTimeoutError::Disconnected) => return,
                received => received.ok(),
            };
            tap.drain().for_each(|tapped| self.handle(tapped));
            if tap.take_overflow() {
                let takes = self.takes.values().flatten();
                takes.for_each(|take| self.archive.note(&take.recording, Voice::Dropped));
            }
            self.flush(SystemTime::now());
            self.queue.finish_round(done);
        }
    }

    fn handle(&mut self, tapped: Tapped) {
        match tapped {
            Tapped::Event(time, event) => self.handle_event(time, event),
            Tapped::Talkers { call, talkers, urgency, is_encrypted } => {
                for talker in talkers {
                    self.follow(&call, talker, urgency, is_encrypted);
                }
                self.claim(&call);
            }
            Tapped::Voice { ref call, .. } if !self.takes.contains_key(call) => {
                self.unclaimed.keep(call.clone(), tapped);
            }
            Tapped::Voice { call, leg, ssrc, at, encoding, packet } => {
                let takes = self.takes.get_mut(&call).map_or(&mut [][..], |takes| takes);
                // One leg may carry all the talkers of a merged call.
                let on_leg = takes.iter_mut().filter(|take| take.leg == leg);
                if let Some(take) =
                    on_leg.max_by_key(|take| (take.ssrc == ssrc, take.ended.is_none()))
                {
                    take.add(&self.archive, &self.queue, at, encoding, &packet);
                }
            }
            Tapped::Closed(call) => {
                self.unclaimed.take(&call);
                let open = self.takes.get_mut(&call).into_iter().flatten();
                open.for_each(|take| take.ended = take.ended.or(Some(SystemTime::now())));
            }
        }
    }

    fn handle_event(&mut self, time: SystemTime, event: Event) {
        let takes = self.takes.get_mut(&event.call).map_or(&mut [][..], |takes| takes);
        if let EventKind::Floor(Change::Urgency(urgency)) = event.what {
            for take in takes.iter_mut().filter(|it| it.ended.is_none() && it.urgency < urgency) {
                take.urgency = urgency;
                self.archive.change(&take.recording, |it| it.urgency = name_of(urgency));
            }
        }
        if matches!(event.what, EventKind::Floor(Change::Granted { .. } | Change::Released(_))) {
            // Or the next talker would be given the last one's voice.
            self.unclaimed.take(&event.call);
        }
        // Without floor control nothing is released, and a turn lasts as long as its talker stays.
        let departure = match (&event.what, &event.party) {
            (EventKind::Left, Some((id, _))) => Some((Some(id.clone()), EndReason::Left)),
            (EventKind::Ended, _) => Some((None, EndReason::CallEnded)),
            _ => None,
        };
        for turn in self.turns.handle(time, event) {
            let is_its = |take: &&mut Take| {
                let own = &take.recording.lock().turn;
                own.until.is_none() && own.is_of(&turn.participant, &turn.mcptt_id)
            };
            if let Some(take) = takes.iter_mut().rfind(is_its) {
                take.ended = Some(time);
                self.archive.change(&take.recording, |it| {
                    it.turn = Turn { from: it.turn.from.take(), ..turn }
                });
            }
        }
        let Some((who, why)) = departure else { return };
        let is_its = |take: &Take| {
            let turn = &take.recording.lock().turn;
            turn.until.is_none() && who.as_ref().is_none_or(|id| turn.participant == id.as_str())
        };
        for take in takes.iter_mut().filter(|take| is_its(take)) {
            take.ended = Some(time);
            self.archive.change(&take.recording, |it| {
                (it.turn.until, it.turn.ended_by) =
                    (Some(timestamp(time)), Some(end_reason(why).into()));
            });
        }
    }

    /// Starts recording a talker, unless that has been done. A new owner names its talkers again.
    fn follow(&mut self, call: &CallId, talker: Talking, urgency: Urgency, is_encrypted: bool) {
        let Talking { leg, participant, user, ssrc } = talker;
        let takes = self.takes.entry(call.clone()).or_default();
        let is_its = |take: &Take| take.recording.lock().turn.is_of(participant.as_str(), &user);
        if takes.iter().any(|take| take.ended.is_none() && is_its(take)) {
            return;
        }
        // After a restart, the gateway has not seen the grant.
        let turn = self.turns.open_turn(call, participant.as_str(), &user);
        let now = SystemTime::now();
        let granted = turn.from.as_ref().and_then(|from| humantime::parse_rfc3339(from).ok());
        let began = granted.filter(|granted| now < *granted + LONGEST).unwrap_or(now);
        let voice = if is_encrypted { Voice::Encrypted } else { Voice::Silent };
        // A press, a release and another press may arrive together, and be granted in one millisecond.
        let mut id = RecordingId::of(&turn, began);
        while takes.iter().any(|take| take.is_finished_as(id)) {
            id.millis += 1;
        }
        let (name, domains) = (self.describe)(&turn);
        let recording = begin(&self.archive, id, (turn, name, domains), began, urgency, voice);
        let unwritten = Vec::new();
        takes.push(Take { recording, leg, ssrc, urgency, began, ended: None, bytes: 0, unwritten });
    }

    /// Gives a call's talkers what they said before they were named.
    fn claim(&mut self, call: &CallId) {
        let waiting = self.unclaimed.take(call);
        waiting.packets.into_iter().for_each(|packet| self.handle(packet));
        if waiting.has_overflowed {
            let takes = self.takes.get(call).into_iter().flatten();
            takes.for_each(|take| self.archive.note(&take.recording, Voice::Dropped));
        }
    }

    fn flush(&mut self, now: SystemTime) {
        self.takes.retain(|_, takes| {
            takes.iter_mut().for_each(|take| take.flush(&self.archive, &self.queue));
            takes.retain(|take| take.ended.is_none_or(|ended| now < ended + LINGER));
            !takes.is_empty()
        });
    }
}

impl Take {
    /// Whether it has this ID, and its turn is over.
    fn is_finished_as(&self, id: RecordingId) -> bool {
        let recording = self.recording.lock();
        recording.id == id && recording.turn.until.is_some()
    }

    fn add(
        &mut self,
        archive: &Archive,
        queue: &Queue,
        at: SystemTime,
        encoding: Option<Encoding>,
        packet: &[u8],
    ) {
        let Some(encoding) = encoding else {
            return archive.note(&self.recording, Voice::UnknownCodec);
        };
        if self.ended.is_none() && (at > self.began + LONGEST || self.bytes > MAX_BYTES) {
            self.flush(archive, queue);
            let Recording { turn, name, domains, .. } = self.recording.lock().clone();
            archive.change(&self.recording, |it| it.turn.until = Some(timestamp(at)));
            let id = RecordingId::of(&turn, at);
            self.recording =
                begin(archive, id, (turn, name, domains), at, self.urgency, Voice::Silent);
            self.began = at;
            self.bytes = 0;
        }
        archive.note(&self.recording, Voice::Recorded);
        self.bytes += packet.len();
        voice_file::add_packet(&mut self.unwritten, encoding, millis(at), packet);
    }

    fn flush(&mut self, archive: &Archive, queue: &Queue) {
        if !self.unwritten.is_empty()
            && !queue.offer(&self.recording, std::mem::take(&mut self.unwritten))
        {
            archive.note(&self.recording, Voice::Dropped);
        }
    }
}

fn begin(
    archive: &Archive,
    id: RecordingId,
    (turn, name, domains): (Turn, Option<String>, BTreeSet<String>),
    began: SystemTime,
    urgency: Urgency,
    voice: Voice,
) -> Shared {
    let recording = Recording {
        id,
        turn: Turn { from: Some(timestamp(began)), ..turn },
        name,
        domains,
        urgency: name_of(urgency),
        voice,
        is_playable: false,
        has_failed: false,
    };
    let recording = Arc::new(recording.into());
    archive.change(&recording, |_| {});
    recording
}

#[cfg(test)]
mod tests {
    use mcptt_proto::ParticipantId;
    use prometheus::IntCounter;

    use super::*;

    #[test]
    fn turns_that_one_talker_begins_in_one_millisecond_have_a_recording_each() {
        let archive = Archive::new("unused".into(), None, IntCounter::new("dropped", "-").unwrap());
        let mut collector = Collector::new(
            archive.into(),
            crate::writer::queue().0,
            Box::new(|_| Default::default()),
            &[],
        );
        let (call, participant): (CallId, ParticipantId) =
            ("fire".parse().unwrap(), "a".parse().unwrap());
        let (now, ssrc) = (SystemTime::now(), Ssrc(7));
        let event = |change| {
            let party = Some((participant.clone(), "a".into()));
            Event { call: call.clone(), party, what: EventKind::Floor(change) }
        };
        let talker =
            Talking { leg: LegId(1), participant: participant.clone(), user: "a".into(), ssrc };

        for priority in 1..=3 {
            let granted = Change::Granted { priority, ssrc, overriding: false };
            collector.handle_event(now, event(granted));
            collector.follow(&call, talker.clone(), Urgency::Normal, false);
            // A turn that goes on when its call comes back to the gateway keeps its recording.
            collector.handle(Tapped::Closed(call.clone()));
            collector.follow(&call, talker.clone(), Urgency::Normal, false);
            collector.handle_event(now, event(Change::Released(EndReason::Release)));
        }
        let recordings = collector.archive.unindexed.lock();
        let priorities: Vec<_> = recordings.values().map(|it| it.lock().turn.priority).collect();
        assert_eq!(priorities, [1, 2, 3].map(Some));
    }
}
