//! Groups, users, keys and tokens as operators meet them: files, HTTP and Redis, on real processes.

mod access;
mod api;
mod files;
mod keeping;
mod logins;
mod people;
mod racing;
mod rights;
mod roster;
mod roster_again;
mod roster_files;
mod sharing;
mod unread;
mod users;
mod warnings;

use std::fs;

pub(crate) use mcptt_testkit::*;
pub(crate) use serde_json::{Value, json};

const KEY: &str = "000102030405060708090a0b0c0d0e0f";
const SALT: &str = "a0a1a2a3a4a5a6a7a8a9aaab";

/// A host with an empty directory `groups`.
fn host() -> Host {
    let host = Host::new(env!("CARGO_BIN_EXE_mcptt"));
    fs::create_dir(host.path("groups")).unwrap();
    host
}

/// The document of `sip:{user}@x`, whose only member is on line 4.
fn document(user: &str, name: &str) -> String {
    format!(
        "<group>\n<list-service uri=\"sip:{user}@x\">\n<display-name>{name}</display-name>\n\
         <list><entry uri=\"sip:a@x\"><user-priority>5</user-priority></entry></list>\n\
         </list-service>\n</group>\n"
    )
}

fn broken(user: &str) -> String {
    document(user, "broken").replace(">5<", ">500<")
}

fn path(user: &str) -> String {
    format!("/v1/groups/sip:{user}@x")
}

/// Runs a client command against `api`.
fn client(host: &Host, api: &Api, command: &str) -> (bool, String) {
    host.finish(&format!("mcptt {command} --url {}", api.address))
}

/// The names of the groups, in order of ID.
fn names(api: &Api) -> String {
    let page = api.send("GET", "/v1/groups", "").1;
    let groups = page["groups"].as_array().unwrap().iter();
    groups.map(|it| it["name"].as_str().unwrap()).collect::<Vec<_>>().join(" ")
}

#[track_caller]
fn comes_to_have(api: &Api, expected: &str) {
    eventually(expected, || names(api) == expected);
}
