//! `mcptt radio` on a pseudo-terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::process::{Child, Command};
use std::sync::Arc;

use parking_lot::Mutex;
use rustix::process::{Pid, Signal, kill_process};
use rustix::pty::{OpenptFlags, grantpt, ioctl_tiocgptpeer, openpt, unlockpt};
use rustix::termios::{LocalModes, tcgetattr};

use crate::*;

struct Terminal {
    keyboard: File,
    screen: Arc<Mutex<Vec<u8>>>,
    radio: Child,
    modes: LocalModes,
}

impl Terminal {
    fn new(api: &Api) -> Self {
        let flags = OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC;
        let keyboard = File::from(openpt(flags).unwrap());
        grantpt(&keyboard).and_then(|()| unlockpt(&keyboard)).unwrap();
        let (device, modes) = (
            ioctl_tiocgptpeer(&keyboard, flags).unwrap(),
            tcgetattr(&keyboard).unwrap().local_modes,
        );
        let mut command = Command::new(MCPTT);
        command.env_clear().args([
            "radio",
            "fire",
            "--name",
            "me",
            "--url",
            &api.address.to_string(),
        ]);
        let radio = command.stdin(device.try_clone().unwrap()).stdout(device).spawn().unwrap();
        let screen = Arc::new(Mutex::new(Vec::new()));
        let (mut output, shown, mut buffer) =
            (keyboard.try_clone().unwrap(), screen.clone(), [0; 256]);
        std::thread::spawn(move || {
            while let Ok(size @ 1..) = output.read(&mut buffer) {
                shown.lock().extend(&buffer[..size]);
            }
        });
        Self { keyboard, screen, radio, modes }
    }

    /// Waits until the last line has `text`.
    #[track_caller]
    fn shows(&self, text: &str) {
        eventually(text, || {
            String::from_utf8_lossy(&self.screen.lock()).rsplit('\r').next().unwrap().contains(text)
        });
    }

    fn is_as_it_was(&self) -> bool {
        tcgetattr(&self.keyboard).unwrap().local_modes == self.modes
    }

    #[track_caller]
    fn ends(&mut self) {
        eventually("an exit", || self.radio.try_wait().unwrap().is_some());
        assert!(self.radio.wait().unwrap().success() && self.is_as_it_was());
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        let _ = self.radio.kill();
        let _ = self.radio.wait();
    }
}

#[test]
fn the_screen_follows_the_floor_and_space_needs_no_return() {
    let (_server, api) = host().serve("");
    let [a] = Peer::crew(&api, "fire", still());
    let mut terminal = Terminal::new(&api);
    terminal.shows("IDLE");
    a.press(0, "granted");
    terminal.shows("a is talking");
    terminal.keyboard.write_all(b" ").unwrap();
    terminal.shows("QUEUED 1");
    a.release();
    terminal.shows("TALKING");
    assert_eq!(a.hear_packet().len(), 12 + 160);
    // Any sooner, and it might be taken for the first space repeating.
    pause(200);
    terminal.keyboard.write_all(b" ").unwrap();
    terminal.shows("IDLE");
    terminal.keyboard.write_all(b"q").unwrap();
    terminal.ends();
}

#[test]
fn the_terminal_is_restored_however_it_ends() {
    let (_server, api) = host().serve("");
    for signal in [None, Some(Signal::TERM), Some(Signal::HUP), Some(Signal::QUIT)] {
        let mut terminal = Terminal::new(&api);
        terminal.shows("IDLE");
        assert!(!terminal.is_as_it_was());
        match signal {
            Some(signal) => kill_process(Pid::from_child(&terminal.radio), signal).unwrap(),
            None => terminal.keyboard.write_all(b"\x03").unwrap(),
        }
        terminal.ends();
        assert_eq!(api.get("fire")["participants"], 0);
    }
}
