//! The codecs against others, which share no code with them; and converting and mixing.

use mcptt_testkit::{Format, Sound};
use mcptt_voice::{Converter, Decoder, Encoder, Encoding, Mixer, Modes, Undecodable};

const ANY: Modes = Modes::MAX;

fn formats() -> impl Iterator<Item = (Encoding, Format)> {
    Encoding::ALL.into_iter().zip(Format::ALL)
}

fn speech(rate: u32) -> Sound {
    Sound::speech(rate, 2.1, 1)
}

#[track_caller]
fn assert_is_the_speech(heard: &Sound, what: impl std::fmt::Debug) {
    let seconds = heard.seconds_like(&speech(8000));
    assert!(seconds >= 1.99, "{what:?}: {seconds} s");
    assert_eq!(heard.seconds_like(&Sound::speech(8000, 2.1, 2)), 0.0, "{what:?}");
}

/// A packet's sequence number and timestamp.
fn numbers(packet: &[u8]) -> (u16, u32) {
    let timestamp = u32::from_be_bytes(packet[4..8].try_into().unwrap());
    (u16::from_be_bytes([packet[2], packet[3]]), timestamp)
}

/// Each encoding, in each of its modes.
fn modes() -> impl Iterator<Item = (Encoding, Format, u32)> {
    formats().flat_map(|(encoding, format)| {
        let modes = if encoding.is_amr() { 7 + format.rate / 8000 } else { 1 };
        (0..modes).map(move |mode| (encoding, format, mode))
    })
}

#[test]
fn what_another_encoder_made_is_decoded_as_another_decoder_does() {
    for (encoding, format, mode) in modes() {
        let payloads = format.encode_in_mode(&speech(format.rate), mode);
        let mut decoder = Decoder::new(encoding, format.rate);
        let ours: Vec<_> = payloads.iter().flat_map(|it| decoder.decode(it).unwrap()).collect();
        let theirs = format.decode(&payloads).samples;
        assert_eq!(ours.len(), theirs.len());
        // AMR-WB has 14 bits, and decoders differ in whether they clear the other two.
        let tolerance = if format.rate == 8000 { 0 } else { 3 };
        let worst = ours.iter().zip(&theirs).map(|(ours, theirs)| ours.abs_diff(*theirs)).max();
        assert!(worst.unwrap() <= tolerance, "{encoding}, mode {mode}: {worst:?}");
    }
}

#[test]
fn amr_is_encoded_to_the_same_bits_as_by_another_encoder_and_g711_is_understood() {
    for (encoding, format, mode) in modes() {
        let (mut encoder, speech) = (Encoder::new(format.rate, encoding), speech(format.rate));
        let frames = speech.samples.chunks_exact(format.rate as usize / 50);
        let payloads: Vec<_> = frames.map(|it| encoder.encode(it, 1 << mode).unwrap()).collect();
        let theirs = format.encode_in_mode(&speech, mode);
        if !encoding.is_amr() {
            assert_is_the_speech(&format.decode(&payloads), encoding);
        } else if format.rate == 16_000 && mode < 2 {
            // In these two modes the encoders choose differently now and then.
            let [ours, theirs] =
                [payloads, theirs].map(|it| format.decode(&it).seconds_like(&speech));
            assert!(ours >= theirs && ours > 0.0, "{encoding}, mode {mode}");
        } else {
            assert!(payloads == theirs, "{encoding}, mode {mode}");
        }
    }
}

#[test]
fn each_encoding_converts_to_every_other() {
    for (from, sent) in formats() {
        let others: Vec<_> = formats().filter(|(to, _)| *to != from).collect();
        let wanted: Vec<_> = others.iter().map(|(to, _)| (*to, ANY)).collect();
        let (mut converter, mut heard) = (Converter::new(from), vec![Vec::new(); others.len()]);
        for (nth, payload) in sent.encode(&speech(sent.rate)).iter().enumerate() {
            let converted = converter.convert(&sent.packet(96, 7, nth, payload), &wanted).unwrap();
            for (at, (_, packet)) in converted.into_iter().enumerate() {
                assert_eq!(packet[2..12], others[at].1.packet(0, 7, nth, &[])[2..], "{from}");
                heard[at].push(packet[12..].to_vec());
            }
        }
        for ((to, format), payloads) in others.into_iter().zip(heard) {
            assert_is_the_speech(&format.decode(&payloads), (from, to));
            if from.is_amr() && to.is_amr() && from.rate() == to.rate() {
                assert_eq!(payloads, format.encode(&speech(sent.rate)), "it is only repacked");
            }
        }
    }
}

/// The numbers of what PCMU packets become as AMR-WB. Each is its sequence number, timestamp and length.
fn as_wideband(packets: &[(u16, u32, usize)]) -> Vec<(u16, u32)> {
    let mut converter = Converter::new(Encoding::Pcmu);
    let converted = packets.iter().flat_map(|(sequence, timestamp, length)| {
        let header = [&[0x80, 0], &sequence.to_be_bytes()[..], &timestamp.to_be_bytes(), b"SSRC"];
        let packet = [header.concat(), vec![0xff; *length]].concat();
        converter.convert(&packet, &[(Encoding::AmrWb, ANY)]).unwrap()
    });
    converted.map(|(_, packet)| numbers(&packet)).collect()
}

#[test]
fn a_talkers_losses_pauses_and_packet_times_show_rightly() {
    let every = |length: usize| [0, 1, 2, 3].map(|n| (n as u16, (n * length) as u32, length));
    assert_eq!(as_wideband(&every(80)), [(0, 0), (1, 320)]);
    assert_eq!(as_wideband(&every(240)), [(0, 0), (1, 320), (2, 960), (3, 1280)]);
    let lost_and_late = [(0, 0, 160), (2, 320, 160), (1, 160, 160), (2, 320, 160), (3, 8000, 160)];
    assert_eq!(as_wideband(&lost_and_late), [(0, 0), (2, 640), (3, 16_000)]);
    let wrapping = [(u16::MAX, u32::MAX - 159, 160), (0, 0, 160)];
    assert_eq!(as_wideband(&wrapping), [(u16::MAX, u32::MAX - 319), (0, 0)]);
}

#[test]
fn a_pause_in_amr_is_a_pause_in_g711_and_loses_no_sequence_number() {
    let (format, mut converter) =
        (Format::AMR_WB_ALIGNED, Converter::new(Encoding::AmrWbOctetAligned));
    let speech = format.encode(&speech(16_000)).swap_remove(0);
    let comfort_noise = vec![0xf0, 9 << 3 | 4, 0, 0, 0, 0, 0];
    let converted =
        [&speech, &comfort_noise, &speech].into_iter().enumerate().flat_map(|(nth, it)| {
            converter.convert(&format.packet(96, 7, nth, it), &[(Encoding::Pcma, ANY)]).unwrap()
        });
    let seen: Vec<_> = converted.map(|(_, packet)| (packet[1], numbers(&packet))).collect();
    assert_eq!(seen, [(8, (0, 0)), (0x88, (1, 320))]);
}

#[test]
fn noise_in_a_payload_is_decoded_or_refused() {
    let mut random = fastrand::Rng::with_seed(17);
    for encoding in [Encoding::AmrWbOctetAligned, Encoding::AmrOctetAligned] {
        let (mut decoder, mut decoded) = (Decoder::new(encoding, 8000), 0);
        for _ in 0..30_000 {
            let mut payload = vec![0xf0, random.u8(..) & 0x7c];
            payload.extend((0..random.usize(..64)).map(|_| random.u8(..)));
            decoded += usize::from(decoder.decode(&payload).is_ok());
        }
        assert!(decoded > 200, "{decoded}");
        let too_many_frames = [&[0xf0], &[0xfc; 12][..], &[0x7c]].concat();
        assert_eq!(decoder.decode(&too_many_frames), Err(Undecodable));
    }
}

#[test]
fn a_mix_has_the_talkers_that_its_listener_hears_and_ends_after_them() {
    let talkers =
        [(Encoding::AmrWb, Format::AMR_WB, 500.0), (Encoding::Pcma, Format::PCMA, 1500.0)];
    let payloads = talkers.map(|(_, format, hz)| format.encode(&Sound::tone(format.rate, 1.0, hz)));
    let (mut mixer, mut both, mut second) = (Mixer::default(), Vec::new(), Vec::new());
    for nth in 0..50 {
        for (key, payloads) in payloads.iter().enumerate() {
            mixer.push(key, talkers[key].0, &payloads[nth]).unwrap();
        }
        assert!(mixer.advance());
        both.push(mixer.packet(&[0, 1], Encoding::Pcmu, ANY)[12..].to_vec());
        assert_eq!(mixer.packet(&[0, 1], Encoding::Pcmu, ANY)[12..], both[nth]);
        second.push(mixer.packet(&[1], Encoding::Pcmu, ANY)[12..].to_vec());
    }
    let has = |payloads, hz| Format::PCMU.decode(payloads).seconds_of(hz) > 0.85;
    assert_eq!([has(&both, 500.0), has(&both, 1500.0)], [true, true]);
    assert_eq!([has(&second, 500.0), has(&second, 1500.0)], [false, true]);
    assert!((0..50).any(|_| !mixer.advance()));
}
