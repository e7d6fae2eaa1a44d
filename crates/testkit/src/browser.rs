//! Headless Chromium, driven by the DevTools protocol over a pipe.

use std::io::{BufRead, BufReader, Write};
use std::net::IpAddr;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::Instant;

use rustix::process::{Pid, Signal, kill_process_group};
use serde_json::{Value, json};

use crate::{Api, Host, PATIENCE, eventually, pause};

/// Chromium takes commands on descriptor 3 and answers on 4. It can reach only loopback and its server, and has no
/// sandbox because that does not start as root.
const LAUNCH: &str = "exec $WITHIN chromium --headless --remote-debugging-pipe --user-data-dir=profile \
    --no-sandbox --disable-gpu --disable-dev-shm-usage --no-first-run --disable-extensions \
    --disable-background-networking --disable-component-update --disable-sync --no-pings \
    --no-proxy-server --host-resolver-rules=\"$RULES MAP * ~NOTFOUND, EXCLUDE 127.*\" \
    --disable-audio-output --use-fake-device-for-media-stream $FLAGS about:blank 3<&0 4>&1 </dev/null >chromium.log 2>&1";

/// One tab. An uncaught exception or a breach of the page's policy fails the test.
pub struct Browser {
    child: Child,
    messages: Receiver<Value>,
    session: Option<Value>,
    commands: u64,
    /// Every URL that the page has asked for.
    pub requests: Vec<String>,
    /// The URL that it visits a server at, if that is not the server's own.
    pub site: Option<String>,
    host: Host,
}

impl Browser {
    /// Starts Chromium in `host`'s directory. To it, `insecure.test` is a name of that host.
    pub fn start(host: &Host) -> Self {
        Self::with_flags(host, "")
    }

    /// The same, with more flags.
    pub fn with_flags(host: &Host, flags: &str) -> Self {
        Self::launch(host, flags, "", host.ip)
    }

    /// Chromium is run `within` another command, if that is given. To it, `insecure.test` is `server`.
    pub(crate) fn launch(host: &Host, flags: &str, within: &str, server: IpAddr) -> Self {
        let mut command = Command::new("sh");
        command.args(["-c", LAUNCH]).current_dir(host.path("")).process_group(0);
        command.envs(["HOME", "TMPDIR"].map(|name| (name, host.path(""))));
        command
            .env("FLAGS", flags)
            .env("RULES", format!("MAP insecure.test {server}, EXCLUDE {server},"));
        command.env("WITHIN", within);
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let (output, (sender, messages)) = (child.stdout.take().unwrap(), channel());
        std::thread::spawn(move || {
            let mut frames = BufReader::new(output).split(0).map_while(Result::ok);
            frames.try_for_each(|frame| sender.send(serde_json::from_slice(&frame).unwrap()))
        });
        let mut browser = Self {
            child,
            messages,
            session: None,
            commands: 0,
            requests: Vec::new(),
            site: None,
            host: host.clone(),
        };

        let downloads = json!({ "behavior": "allow", "downloadPath": host.path("") });
        browser.send("Browser.setDownloadBehavior", downloads);
        let tab = browser.send("Target.createTarget", json!({ "url": "about:blank" }));
        let tab = json!({ "targetId": tab["targetId"], "flatten": true });
        browser.session = Some(browser.send("Target.attachToTarget", tab)["sessionId"].take());
        for domain in ["Page", "Runtime", "Log", "Network"] {
            browser.send(&format!("{domain}.enable"), json!({}));
        }
        browser.resize(1280, 760);
        browser
    }

    /// Sends a command, and returns its result.
    pub fn send(&mut self, method: &str, params: Value) -> Value {
        let mut answer = self.ask(method, &params);
        assert!(answer["error"].is_null(), "{method}: {answer}");
        answer["result"].take()
    }

    fn ask(&mut self, method: &str, params: &Value) -> Value {
        self.commands += 1;
        let mut command = json!({ "id": self.commands, "method": method, "params": params });
        if let Some(session) = &self.session {
            command["sessionId"] = session.clone();
        }
        // If Chromium has gone, its log says more than this error would.
        let _ = self.child.stdin.as_ref().unwrap().write_all(format!("{command}\0").as_bytes());
        loop {
            let message = self.messages.recv_timeout(PATIENCE).unwrap_or_else(|error| {
                let log = std::fs::read_to_string(self.host.path("chromium.log"));
                panic!("{method}: {error}\n{}", log.unwrap_or_default())
            });
            if message["id"] == self.commands {
                return message;
            }
            let params = &message["params"];
            assert!(message["method"] != "Runtime.exceptionThrown", "{params}");
            assert!(params["entry"]["source"] != "security", "{params}");
            self.requests.extend(params["request"]["url"].as_str().map(str::to_owned));
        }
    }

    /// Opens a path of the server, given without its first slash.
    pub fn visit(&mut self, api: &Api, fragment: &str) {
        let site = self.site.clone().unwrap_or_else(|| format!("http://{}", api.address));
        self.send("Page.navigate", json!({ "url": format!("{site}/{fragment}") }));
    }

    /// Sets the window's size.
    pub fn resize(&mut self, width: u32, height: u32) {
        let size =
            json!({ "width": width, "height": height, "deviceScaleFactor": 1, "mobile": false });
        self.send("Emulation.setDeviceMetricsOverride", size);
    }

    /// Prefers the `light` or the `dark` scheme.
    pub fn prefer(&mut self, scheme: &str) {
        let features = json!([{ "name": "prefers-color-scheme", "value": scheme }]);
        self.send("Emulation.setEmulatedMedia", json!({ "features": features }));
    }

    /// The value of a JavaScript expression, or of the promise that it gives.
    #[track_caller]
    pub fn eval(&mut self, expression: &str) -> Value {
        let script =
            json!({ "expression": expression, "returnByValue": true, "awaitPromise": true });
        let mut answer = self.send("Runtime.evaluate", script);
        assert!(answer["exceptionDetails"].is_null(), "{expression}: {answer}");
        answer["result"]["value"].take()
    }

    /// The text of all that `selector` matches and is displayed, with `|` between the matches.
    pub fn text(&mut self, selector: &str) -> String {
        // With only some of its style sheets, a page is not painted, and may not hide what it will.
        let expression = format!(
            "[...document.querySelectorAll({selector:?})]
                .filter(it => document.readyState === 'complete' && it.checkVisibility())
                .map(it => it.innerText.replace(/\\s+/g, ' ').trim()).join('|')"
        );
        let script = json!({ "expression": expression, "returnByValue": true });
        let mut answer = self.ask("Runtime.evaluate", &script);
        // A page that reloads itself just then gives no answer.
        if !answer["error"].is_null() {
            answer = self.ask("Runtime.evaluate", &script);
        }
        let text = answer["result"]["result"]["value"].as_str();
        text.unwrap_or_else(|| panic!("{selector}: {answer}")).to_owned()
    }

    /// Waits until that text is `expected`.
    #[track_caller]
    pub fn shows(&mut self, selector: &str, expected: &str) {
        let started = Instant::now();
        while self.text(selector) != expected {
            if started.elapsed() > PATIENCE {
                let (found, page) = (self.text(selector), self.text("body"));
                panic!("{selector} shows {found:?}, not {expected:?}, in: {page}");
            }
            pause(25);
        }
    }

    /// Clicks with the mouse, so it misses what is covered or out of reach.
    #[track_caller]
    pub fn click(&mut self, selector: &str) {
        self.mouse(selector, &["mousePressed", "mouseReleased"]);
    }

    /// Sends these kinds of event for the left button, over an element.
    #[track_caller]
    pub fn mouse(&mut self, selector: &str, kinds: &[&str]) {
        eventually(selector, || !self.text(selector).is_empty());
        let at = self.eval(&format!(
            "{{ const it = document.querySelector({selector:?});
                it.scrollIntoView({{ block: 'nearest' }});
                const box = it.getBoundingClientRect();
                [box.x + box.width / 2, box.y + box.height / 2] }}"
        ));
        for kind in kinds {
            let event =
                json!({ "type": kind, "x": at[0], "y": at[1], "button": "left", "clickCount": 1 });
            self.send("Input.dispatchMouseEvent", event);
        }
    }

    /// Presses keys, whose names are separated by spaces.
    pub fn press(&mut self, keys: &str) {
        for key in keys.split(' ') {
            let (code, text) = match key {
                "Tab" => (9, ""),
                "Enter" => (13, "\r"),
                "Escape" => (27, ""),
                "End" => (35, ""),
                "ArrowUp" => (38, ""),
                "ArrowDown" => (40, ""),
                character => (0, character),
            };
            for (kind, text) in [("keyDown", text), ("keyUp", "")] {
                let event = json!({ "type": kind, "key": key, "windowsVirtualKeyCode": code, "text": text });
                self.send("Input.dispatchKeyEvent", event);
            }
        }
    }

    /// Holds the space bar down, or lets it go.
    pub fn hold_space(&mut self, is_down: bool) {
        let kind = if is_down { "keyDown" } else { "keyUp" };
        let event = json!({ "type": kind, "key": " ", "windowsVirtualKeyCode": 32, "text": " " });
        self.send("Input.dispatchKeyEvent", event);
    }

    /// Types into whatever has the focus.
    pub fn write(&mut self, text: &str) {
        self.send("Input.insertText", json!({ "text": text }));
    }

    /// Types these texts over what is in these fields, once they are displayed, and presses Enter.
    #[track_caller]
    pub fn submit(&mut self, fields: &[(&str, &str)]) {
        for (selector, text) in fields {
            let field = format!("document.querySelector({selector:?})");
            eventually(selector, || self.eval(&format!("{field}?.checkVisibility()")) == true);
            self.eval(&format!("{field}.focus(); {field}.select()"));
            self.write(text);
        }
        self.press("Enter");
    }

    /// Loads the page again, and waits until the old one has gone.
    pub fn reload(&mut self) {
        self.eval("globalThis.isOld = true");
        self.send("Page.reload", json!({}));
        eventually("a new page", || self.eval("globalThis.isOld").is_null());
    }

    /// Saves the window as a PNG.
    pub fn photograph(&mut self, path: &str) {
        let picture = self.send("Page.captureScreenshot", json!({}));
        let encoded = self.host.write("picture", picture["data"].as_str().unwrap());
        self.host.must(&format!("openssl base64 -d -A -in {encoded} -out picture.png"));
        std::fs::copy(self.host.path("picture.png"), path).unwrap();
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        let _ = kill_process_group(Pid::from_child(&self.child), Signal::KILL);
        let _ = self.child.wait();
    }
}
