//! `mcptt users devices`, `sign-out` and `link`: getting people on the air, and lost phones off it.

use std::io::{IsTerminal, stdout};

use anyhow::Result;
use clap::Args;
use mcptt_documents::Identity;
use serde_json::{Value, json};
use url::Url;

use super::api::{Api, segment};
use super::users::path;
use crate::output::{self, counted, plain};

/// Of a QR code, in squares.
const MARGIN: usize = 4;

#[derive(Args)]
pub(crate) struct Link {
    /// Its MCPTT ID
    #[arg(required_unless_present = "all")]
    id: Option<Identity>,
    /// For each stored user who has neither a password nor a link, as CSV
    #[arg(long, conflicts_with_all = ["id", "replace"])]
    all: bool,
    /// With --all, also replace the links that have not been used
    #[arg(long, conflicts_with = "id")]
    renew: bool,
    /// Take away the password that it has, and sign it out everywhere
    #[arg(long)]
    replace: bool,
}

fn of(api: &Api, user: &Identity) -> Result<Vec<Value>> {
    api.pages(&(path(user) + "/devices"), "devices")
}

pub(super) fn list(api: &Api, user: &Identity, json: bool) -> Result<()> {
    output::list(
        json,
        "devices",
        &of(api, user)?,
        &["id", "kind", "since", "address", "name", "agent"],
    )
}

pub(super) fn sign_out(api: &Api, user: &Identity, device: Option<&str>, json: bool) -> Result<()> {
    let mut ended = of(api, user)?;
    ended.retain(|it| device.is_none_or(|id| it["id"] == id));
    let one = device.map(|id| format!("/{}", segment(id))).unwrap_or_default();
    api.text("DELETE", &format!("{}/devices{one}", path(user)), None)?;
    if ended.iter().any(|it| it["has_password"] == true) {
        output::note(format_args!(
            "A device has the password, and can log in again. If it is lost, run: mcptt users link --replace {user}"
        ));
    }
    let place = device.map_or("everywhere".into(), |id| format!("on {id}"));
    output::done(json, json!({ "devices": ended }), format_args!("{user} is signed out {place}"))
}

pub(super) fn link(api: &Api, Link { id, replace, renew, .. }: &Link, json: bool) -> Result<()> {
    let make = |user: &Identity| -> Result<Value> {
        let path = format!("{}/link?replace={replace}", path(user));
        Ok(serde_json::from_slice(&api.bytes("POST", &path, Some(&json!({})))?)?)
    };
    let Some(id) = id else {
        let (mut links, mut waiting) = (Vec::new(), 0);
        let needs_one = |user: &&Value| {
            user["can_log_in"] == false && user["source"] == "api" && user["function"] == false
        };
        for user in api.pages("/v1/users", "users")?.iter().filter(needs_one) {
            if user["has_link"] == true && !renew {
                waiting += 1;
                continue;
            }
            let link = make(&plain(&user["id"]).parse()?)?;
            links.push(json!({"id": user["id"], "name": user["name"], "url": link["url"], "expires": link["expires"]}));
        }
        if waiting > 0 {
            output::note(format_args!(
                "Left out {} with a link that still works; --renew replaces it.",
                counted(waiting, "user")
            ));
        }
        links.first().inspect(|it| note_if_local(it));
        return if json { output::json(&json!({ "links": links })) } else { as_csv(&links) };
    };
    let link = make(id)?;
    note_if_local(&link);
    if !json && stdout().is_terminal() {
        output::raw(drawn(&link["qr"]).as_bytes())?;
        output::note(format_args!("It works once, until {}.", plain(&link["expires"])));
    }
    output::done(json, link.clone(), plain(&link["url"]))
}

fn note_if_local(link: &Value) {
    let url = Url::parse(&plain(&link["url"])).ok();
    if url
        .as_ref()
        .and_then(Url::host_str)
        .is_some_and(|it| it.starts_with("127.") || ["localhost", "[::1]"].contains(&it))
    {
        output::note(
            "This address works only on the server's host. Give the server --handset-url for one that phones can reach.",
        );
    }
}

fn as_csv(links: &[Value]) -> Result<()> {
    const COLUMNS: [&str; 4] = ["id", "name", "url", "expires"];
    // The mark has a spreadsheet read it as UTF-8.
    let mut file = csv::Writer::from_writer("\u{feff}".as_bytes().to_vec());
    file.write_record(COLUMNS)?;
    for link in links {
        let cells =
            COLUMNS.map(|column| output::printable(link[column].as_str().unwrap_or_default()));
        // Or it would take a name for a formula.
        let is_formula = |it: &str| it.trim_start().starts_with(['=', '+', '-', '@']);
        file.write_record(cells.map(|it| if is_formula(&it) { format!("'{it}") } else { it }))?;
    }
    output::raw(&file.into_inner()?)
}

/// Black on white whatever the terminal's colours, with two rows of squares to a line.
fn drawn(qr: &Value) -> String {
    let rows: Vec<_> = qr.as_array().into_iter().flatten().filter_map(Value::as_str).collect();
    let is_dark = |y: usize, x: usize| {
        rows.get(y.wrapping_sub(MARGIN)).and_then(|row| row.as_bytes().get(x.wrapping_sub(MARGIN)))
            == Some(&b'1')
    };
    let size = rows.len() + 2 * MARGIN;
    let line = |y| {
        let square = |x| {
            [' ', '▀', '▄', '█'][usize::from(is_dark(y, x)) + 2 * usize::from(is_dark(y + 1, x))]
        };
        format!("\x1b[30;107m{}\x1b[0m\n", (0..size).map(square).collect::<String>())
    };
    (0..size).step_by(2).map(line).collect()
}
