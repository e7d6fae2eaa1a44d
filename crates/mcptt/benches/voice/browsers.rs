//! From one browser's microphone to another's speaker, and what the death of a server does to that.

use std::f32::consts::TAU;

use mcptt_testkit::{Browser, Cluster, Host, Process, Recording, Sound, pause};

use crate::quantile;

const GROUP: &str = "sip:ops@fire.example";
const EXAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../deploy/examples");
const BEEP_EVERY_MS: f64 = 500.0;
const LOUD: u16 = 1500;

type Fault = fn(&mut Cluster);

pub(crate) fn run(host: &Host) {
    let mut cluster = Cluster::on_redis(host.clone(), "").direct();
    cluster.gateway_flags =
        vec![format!("--groups {EXAMPLES}/groups --users {EXAMPLES}/users.toml --standby")];
    let mut cluster = cluster.with(1, 2);
    let api = cluster.api();
    let radio = |user: &str, sound: &Sound| {
        let mut browser = Browser::with_microphone(host, sound);
        browser.log_in(&api, user, &format!("example-{user}"));
        browser.tune(GROUP);
        browser
    };
    let tone = |time: f32| 8000.0 * (TAU * 700.0 * time).sin();
    let beeps = Sound::of(16_000, 0.5, |time| if time < 0.1 { tone(time) } else { 0.0 });
    let mut listener = radio("medic2", &beeps);
    mouth_to_ear(&mut radio("engine7", &beeps), &mut listener);

    let mut talker = radio("chief", &Sound::of(16_000, 1.0, tone));
    println!("\n| Fault | Longest silence at the speaker, in each of five |\n|---|--:|");
    let faults: [(&str, Fault); 4] = [
        ("None", |_| {}),
        ("The call's node is killed", |cluster| cluster.fail_over(GROUP)),
        ("The gateway is killed", |cluster| replace_gateway(cluster, Process::doom)),
        ("The gateway is frozen", |cluster| replace_gateway(cluster, Process::freeze)),
    ];
    for (name, fault) in faults {
        let silences = (0..5).map(|_| {
            talker.hold_space(true);
            talker.shows("#headline", "You are talking");
            pause(1000);
            listener.take_recording("speaker");
            fault(&mut cluster);
            pause(2000);
            let heard = listener.take_recording("speaker").sound;
            talker.hold_space(false);
            talker.shows("#headline", "Nobody is talking");
            talker.eval("recorded.microphone.length = recorded.speaker.length = 0");
            let quiet = heard.samples.split(|level| level.unsigned_abs() > LOUD).map(<[i16]>::len);
            format!("{}", 1000 * quiet.max().unwrap() / heard.rate as usize)
        });
        println!("| {name} | {} ms |", silences.collect::<Vec<_>>().join(", "));
    }
}

fn replace_gateway(cluster: &mut Cluster, fault: fn(&Process)) {
    let standby = cluster.start_standby();
    fault(&cluster.gateways[0].0);
    cluster.promote(standby);
}

fn mouth_to_ear(talker: &mut Browser, listener: &mut Browser) {
    talker.hold_space(true);
    talker.shows("#headline", "You are talking");
    pause(2000);
    talker.take_recording("microphone");
    pause(100);
    listener.take_recording("speaker");
    pause(20_000);
    let (heard, said) = (listener.take_recording("speaker"), talker.take_recording("microphone"));
    talker.hold_space(false);

    let said = beginnings(&said);
    let since_said = |heard: &f64| {
        said.iter().map(|said| heard - said).find(|delay| (0.0..BEEP_EVERY_MS).contains(delay))
    };
    let mut delays: Vec<_> = beginnings(&heard).iter().filter_map(since_said).collect();
    let input = talker.eval("1000 * microphoneLatency").as_f64().unwrap();
    let output = listener.eval("1000 * (audioContext.baseLatency + audioContext.outputLatency)");
    let devices = input + output.as_f64().unwrap();
    let [median, most] = [0.5, 1.0].map(|share| quantile(&mut delays, share));
    println!(
        "Between two browsers, over {} beeps: {median:.0} ms, and at most {most:.0} ms. The browsers \
         report {devices:.0} ms more for their devices, which makes {:.0} ms from mouth to ear.",
        delays.len(),
        median + devices
    );
}

/// When each beep began, in milliseconds.
fn beginnings(Recording { sound, times }: &Recording) -> Vec<f64> {
    let loud: Vec<_> =
        (0..sound.samples.len()).filter(|at| sound.samples[*at].unsigned_abs() > LOUD).collect();
    let firsts = loud.windows(2).filter(|pair| pair[1] - pair[0] > sound.rate as usize / 5);
    let time = |at: usize| {
        let (first, time) = times.iter().rfind(|(first, _)| *first <= at).unwrap();
        time + 1000.0 * (at - first) as f64 / f64::from(sound.rate)
    };
    firsts.map(|pair| time(pair[1])).collect()
}
