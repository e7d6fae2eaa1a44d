//! The client commands as users meet them: a process, its input and its output.

mod calls;
mod cluster;
mod config;
mod decode;
mod dispatching;
mod guide;
mod radio;
mod recovering;
mod terminal;

use std::process::{Command, Stdio};

pub(crate) use mcptt_testkit::*;
pub(crate) use serde_json::{Value, json};

const MCPTT: &str = env!("CARGO_BIN_EXE_mcptt");

fn host() -> Host {
    Host::new(MCPTT)
}

/// A command line for the server of `api`.
fn client(api: &Api, words: &str) -> String {
    format!("MCPTT_URL={} mcptt {words}", api.address)
}

#[track_caller]
fn json_of(host: &Host, line: &str) -> Value {
    serde_json::from_str(&host.must(line)).unwrap()
}

#[track_caller]
fn refusal(host: &Host, line: &str) -> String {
    let (succeeded, output) = host.finish(line);
    assert!(!succeeded && !output.contains("panicked"), "{line}: {output}");
    output
}

#[track_caller]
fn has(output: &str, parts: &[&str]) {
    let squeezed = output.split(' ').filter(|it| !it.is_empty()).collect::<Vec<_>>().join(" ");
    for part in parts {
        assert!(squeezed.contains(part), "no {part:?} in {output}");
    }
}

/// Runs a shell script, in which `$1` is the binary.
fn script(host: &Host, name: &str, text: &str) -> Process {
    host.write(name, text);
    host.run(&format!("sh {name} mcptt"))
}

#[test]
fn completions_know_the_commands_and_their_flags() {
    let host = host();
    for shell in ["bash", "zsh", "fish"] {
        has(&host.must(&format!("mcptt completions {shell}")), &["drain", "voice", "media-ports"]);
    }
    host.write("completions.sh", host.must("mcptt completions bash"));
    host.write("try.sh", ". ./completions.sh; COMP_WORDS=(mcptt calls wa); COMP_CWORD=2\n_mcptt mcptt wa calls; echo $COMPREPLY");
    assert_eq!(host.must("bash try.sh"), "watch\n");
}

#[test]
fn a_closed_pipe_ends_a_command_quietly() {
    let (_server, api) = host().serve("");
    for words in ["completions bash", "decode 84cc0002000000014d435054", "calls list"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let mut command = Command::new(MCPTT);
        command.args(words.split(' ')).env_clear().env("MCPTT_URL", api.address.to_string());
        let output = command.stdin(Stdio::null()).stdout(writer).output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{words}: {output:?}");
    }
}
