//! Working the page at `/radio`, with a file for its microphone, and listening to its speaker.

use std::net::{IpAddr, SocketAddr};

use serde_json::json;

use crate::sound::Sound;
use crate::{Api, Browser, Host};

/// What has passed a page's microphone or speaker.
pub struct Recording {
    /// The sound.
    pub sound: Sound,
    /// When each stretch of it was rendered: its first sample's place, and milliseconds since 1970.
    pub times: Vec<(usize, f64)>,
}

impl Browser {
    /// A browser whose microphone plays `sound` over and over, on a host of its own beside `host`.
    pub fn with_microphone(host: &Host, sound: &Sound) -> Self {
        Self::with_microphone_within(host, sound, "", host.ip)
    }

    /// The same, which reaches its server by HTTPS at this address, and takes any certificate. It is run
    /// `within` another command, if that is given.
    pub fn by_https(host: &Host, sound: &Sound, within: &str, server: SocketAddr) -> Self {
        let mut browser = Self::with_microphone_within(host, sound, within, server.ip());
        browser.send("Security.setIgnoreCertificateErrors", json!({ "ignore": true }));
        browser.site = Some(format!("https://{server}"));
        browser
    }

    fn with_microphone_within(host: &Host, sound: &Sound, within: &str, server: IpAddr) -> Self {
        let own = host.neighbour();
        sound.save(&own.path("microphone.wav"));
        let file = own.path("microphone.wav");
        let flags = format!(
            "--use-fake-ui-for-media-stream --use-file-for-fake-audio-capture={}",
            file.display()
        );
        let mut browser = Self::launch(&own, &flags, within, server);
        // For the recorder's worklet. Other tests leave the page's policy in force.
        browser.send("Page.setBypassCSP", json!({ "enabled": true }));
        let source = json!({ "source": include_str!("tap.js") });
        browser.send("Page.addScriptToEvaluateOnNewDocument", source);
        browser
    }

    /// Opens the radio, without any login that the tab had, and submits its form.
    #[track_caller]
    pub fn log_in(&mut self, api: &Api, login: &str, password: &str) {
        self.eval("if (origin !== 'null') sessionStorage.clear()");
        self.visit(api, "radio");
        self.shows("#log-in h2", "Log in");
        self.submit(&[("#login", login), ("#password", password)]);
    }

    /// Chooses a group, and waits until the radio is tuned to it.
    #[track_caller]
    pub fn tune(&mut self, group: &str) {
        self.shows("#radio label", "Group");
        self.eval(&format!(
            "{{ const it = document.getElementById('group'); it.value = {group:?}; it.onchange() }}"
        ));
        crate::eventually("it is tuned", || self.text("#headline") != "Connecting…");
    }

    /// What the `microphone` or the `speaker` has had since this was last asked.
    pub fn take_recording(&mut self, which: &str) -> Recording {
        let rate = self.eval("audioContext.sampleRate").as_u64().unwrap() as u32;
        let stretches = self.eval(&format!("recorded.{which}.splice(0)"));
        let (mut samples, mut times) = (Vec::new(), Vec::new());
        for stretch in stretches.as_array().unwrap() {
            times.push((samples.len(), stretch["at"].as_f64().unwrap()));
            let levels = stretch["levels"].as_array().unwrap();
            samples.extend(levels.iter().map(|level| level.as_f64().unwrap() as i16));
        }
        Recording { sound: Sound { rate, samples }, times }
    }

    /// What the speaker plays from now on, until that `is_enough`.
    #[track_caller]
    pub fn listen_until(&mut self, what: &str, mut is_enough: impl FnMut(&Sound) -> bool) -> Sound {
        let mut heard = self.take_recording("speaker").sound;
        heard.samples.clear();
        crate::eventually(what, || {
            crate::pause(500);
            heard.samples.extend(self.take_recording("speaker").sound.samples);
            is_enough(&heard)
        });
        heard
    }

    /// The pitches of the notes that the page has played since this was last asked.
    pub fn take_tones(&mut self) -> Vec<u64> {
        serde_json::from_value(self.eval("tones.splice(0)")).unwrap()
    }
}
