//! The radio's keys and screen: a terminal's, or plain lines for a script.

use std::fmt::Display;
use std::io::{IsTerminal, Read, stdin, stdout};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use rustix::termios::{
    LocalModes, OptionalActions, SpecialCodeIndex, Termios, tcgetattr, tcsetattr,
};
use tokio::sync::mpsc;

use crate::client::watch::clock;
use crate::output::{self, printable};

/// A key that is held down repeats faster than this, and must not flood the floor.
const REPEAT: Duration = Duration::from_millis(120);
const CLEAR_LINE: &str = "\r\x1b[K";

pub(super) enum Key {
    Talk,
    Alert,
    Quit,
}

/// Dropping it restores the terminal, so that an error or a panic does too.
pub(super) struct Console {
    saved: Option<Termios>,
    has_screen: bool,
}

impl Console {
    /// The keys end with the input.
    pub(super) fn open() -> Result<(Self, mpsc::Receiver<Key>)> {
        let saved = tcgetattr(stdin()).ok();
        let typed = saved.is_some();
        let console = Self { saved, has_screen: typed && stdout().is_terminal() };
        if let Some(mut modes) = console.saved.clone() {
            // Without ISIG, no key can stop the process while the terminal is like this.
            modes.local_modes -= LocalModes::ICANON | LocalModes::ECHO | LocalModes::ISIG;
            modes.special_codes[SpecialCodeIndex::VMIN] = 1;
            modes.special_codes[SpecialCodeIndex::VTIME] = 0;
            tcsetattr(stdin(), OptionalActions::Now, &modes).context("the terminal")?;
        }
        let (sender, keys) = mpsc::channel(1);
        mcptt_host::threads::spawn("keys", move || read(&sender, typed))?;
        Ok((console, keys))
    }

    /// Adds a line to the history.
    pub(super) fn tell(&self, text: impl Display) -> Result<()> {
        if self.has_screen {
            output::raw(CLEAR_LINE.as_bytes())?;
        }
        tell(text)
    }

    /// Draws the line under the history.
    pub(super) fn show(&self, state: &str, detail: &str) -> Result<()> {
        if !self.has_screen {
            return Ok(());
        }
        // Wrapping is off while it is drawn, so that a narrow screen cuts it and it stays one line.
        let detail = printable(detail);
        let line = format!("{CLEAR_LINE}\x1b[?7l\x1b[7m {state} \x1b[m {detail}\x1b[?7h");
        output::raw(line.as_bytes())
    }
}

impl Drop for Console {
    fn drop(&mut self) {
        if self.has_screen {
            let _ = output::raw(CLEAR_LINE.as_bytes());
        }
        if let Some(saved) = &self.saved {
            let _ = tcsetattr(stdin(), OptionalActions::Now, saved);
        }
    }
}

/// Prints a line of the history, while no status line is drawn under it.
pub(super) fn tell(text: impl Display) -> Result<()> {
    output::line(format_args!("{}  {text}", clock()))
}

fn read(keys: &mpsc::Sender<Key>, typed: bool) {
    let mut last_space = None::<Instant>;
    for byte in stdin().lock().bytes().map_while(Result::ok) {
        let key = match byte {
            b' ' => match last_space.replace(Instant::now()) {
                Some(last) if typed && last.elapsed() < REPEAT => continue,
                _ => Key::Talk,
            },
            b'!' => Key::Alert,
            // Ctrl-C, Ctrl-D and Ctrl-\ too.
            b'q' | b'Q' | 0x03 | 0x04 | 0x1c => Key::Quit,
            _ => continue,
        };
        if keys.blocking_send(key).is_err() {
            return;
        }
    }
}
