//! `mcptt recordings`: finding what was said, and saving it.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use clap::{Args, Subcommand};
use mcptt_recording::RecordingId;

use super::api::{Api, segment};
use crate::output::{self, plain};

#[derive(Subcommand)]
pub(crate) enum Action {
    /// List recorded turns, the newest first
    List(Search),
    /// Save a turn as a WAV file
    Save {
        /// The recording's ID
        recording: RecordingId,
        /// The file to write, or - for standard output [default: the ID, with .wav]
        #[arg(long, short, value_name = "FILE")]
        output: Option<PathBuf>,
    },
}

#[derive(Args)]
pub(crate) struct Search {
    /// Only those of this group, by its ID or name, or of this call
    #[arg(long, value_name = "GROUP")]
    group: Option<String>,
    /// Only those of this user, by ID, login or name
    #[arg(long, value_name = "USER")]
    user: Option<String>,
    /// Only those since this time in UTC, like 2026-12-24T21:30:00Z
    #[arg(long, value_name = "TIME")]
    from: Option<String>,
    /// Only those up to this time
    #[arg(long, value_name = "TIME")]
    until: Option<String>,
    /// At most so many
    #[arg(long, value_name = "N", default_value = "100")]
    limit: usize,
}

pub(crate) fn run(api: &Api, action: Action, json: bool) -> Result<()> {
    match action {
        Action::List(search) => list(api, &search, json),
        Action::Save { recording, output } => {
            let wav = api.transfer("GET", &format!("/v1/recordings/{recording}/audio"), &[])?;
            let file = output.unwrap_or_else(|| format!("{recording}.wav").into());
            output::save(json, &recording.to_string(), &wav, &file)
        }
    }
}

fn list(api: &Api, search: &Search, json: bool) -> Result<()> {
    let (mut found, mut after) = (Vec::new(), None);
    while found.len() < search.limit {
        let Search { group, user, from, until, .. } = search;
        let given =
            [("group", group), ("user", user), ("from", from), ("until", until), ("after", &after)];
        let filters =
            given.map(|(name, value)| value.as_ref().map(|it| format!("&{name}={}", segment(it))));
        let filters = filters.map(Option::unwrap_or_default).concat();
        let page = api.get(&format!("/v1/recordings?limit=200{filters}"))?;
        let unanswered = page["unanswered"].as_array().cloned().unwrap_or_default();
        ensure!(page["enabled"] == true || !unanswered.is_empty(), "no gateway has --recordings");
        for gateway in &unanswered {
            output::note(format_args!("some may be missing, from {}", plain(gateway)));
        }
        found.extend(page["recordings"].as_array().into_iter().flatten().cloned());
        after = page["next"].as_str().map(str::to_owned);
        if after.is_none() {
            break;
        }
    }
    found.truncate(search.limit);
    let fields = ["recording", "from", "call", "mcptt_id", "urgency", "voice", "name"];
    output::list(json, "recordings", &found, &fields)
}
