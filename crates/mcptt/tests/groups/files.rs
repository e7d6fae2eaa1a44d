//! `--groups` and `--users`.

use std::os::unix::fs::symlink;

use crate::*;

fn bad_files(api: &Api) -> Vec<Value> {
    api.send("GET", "/v1/groups", "").1["bad_files"].as_array().unwrap().clone()
}

#[test]
fn files_are_followed_as_they_come_change_and_go() {
    let host = host();
    host.write("groups/a.xml", document("a", "one"));
    let (_server, api) = host.serve("--groups groups");
    assert_eq!(names(&api), "one");
    let utf16 = format!("\u{feff}{}", document("b", "Süd").replace('\n', "\r\n"));
    host.write("groups/B.XML", utf16.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    host.write("groups/a.xml", document("a", "two"));
    comes_to_have(&api, "two Süd");
    let group = api.send("GET", &path("b"), "").1;
    assert_eq!(json!([group["source"], group["file"]]), json!(["file", "B.XML"]));
    assert_eq!(api.send("PUT", &(path("b") + "?replace=true"), document("b", "x")).0, 409);
    assert_eq!(api.send("DELETE", &path("b"), "").0, 409);
    fs::remove_file(host.path("groups/a.xml")).unwrap();
    comes_to_have(&api, "Süd");
    assert_eq!(api.metric("mcptt_groups"), 1.0);
}

#[test]
fn a_bad_file_is_named_once_with_its_line_and_keeps_its_last_good_version() {
    let host = host();
    host.write("groups/a.xml", document("a", "good"));
    let (server, api) = host.serve("--groups groups");
    host.write("groups/a.xml", broken("a"));
    let reason = "user-priority: must be from 0 to 255";
    let expected = [json!({ "file": "groups/a.xml", "line": 4, "reason": reason })];
    eventually("the bad file", || bad_files(&api) == expected);
    host.write("groups/b.xml", document("b", "other"));
    comes_to_have(&api, "good other");
    assert_eq!(server.output().matches(&format!("groups/a.xml, line 4: {reason}")).count(), 1);
    assert_eq!(api.metric("mcptt_bad_files"), 1.0);
    host.write("groups/a.xml", document("a", "mended"));
    comes_to_have(&api, "mended other");
    eventually("no bad file", || api.metric("mcptt_bad_files") == 0.0);
}

#[test]
fn a_copy_is_the_bad_one_until_the_original_goes() {
    let host = host();
    host.write("groups/m.xml", document("g", "original"));
    let (server, api) = host.serve("--groups groups");
    host.write("groups/a.xml", document("g", "copy"));
    server.says("groups/a.xml: m.xml already defines sip:g@x");
    assert_eq!(names(&api), "original");
    fs::remove_file(host.path("groups/m.xml")).unwrap();
    comes_to_have(&api, "copy");
    eventually("no bad file", || bad_files(&api).is_empty());
}

#[test]
fn clutter_is_skipped_and_a_fifo_blocks_nothing() {
    let host = host();
    for name in [".a.xml", "#a.xml", "~$a.xml", "a.xml~", "a.xml.bak", "README"] {
        host.write(&format!("groups/{name}"), document("a", "clutter"));
    }
    host.must("mkfifo groups/fifo.xml");
    host.write("groups/large.xml", document("l", "large") + &" ".repeat(8_000_000));
    host.write("groups/z.xml", document("z", "good"));
    let (_server, api) = host.serve("--groups groups");
    let reasons: Vec<_> = bad_files(&api).iter().map(|it| it["reason"].clone()).collect();
    assert_eq!(reasons, ["it is not a regular file", "it is over 8000000 bytes"]);
    assert_eq!(names(&api), "good");
}

#[test]
fn a_swapped_symlink_is_followed_and_a_lost_directory_loses_no_group() {
    let host = host();
    // The way that Kubernetes updates a ConfigMap.
    let swap = |version: &str| {
        fs::create_dir(host.path(&format!("groups/..{version}"))).unwrap();
        host.write(&format!("groups/..{version}/a.xml"), document("a", version));
        symlink(format!("..{version}"), host.path("groups/..new")).unwrap();
        fs::rename(host.path("groups/..new"), host.path("groups/..data")).unwrap();
    };
    swap("one");
    symlink("..data/a.xml", host.path("groups/a.xml")).unwrap();
    let (_server, api) = host.serve("--groups groups");
    swap("two");
    comes_to_have(&api, "two");
    fs::rename(host.path("groups"), host.path("elsewhere")).unwrap();
    eventually("the directory named", || bad_files(&api).iter().any(|it| it["file"] == "groups"));
    assert_eq!(names(&api), "two");
}

#[test]
fn a_missing_directory_or_a_bad_users_file_stops_the_start() {
    let host = host();
    host.write("users.toml", "[[user]]\nid = \"sip:a@x\"\npasword = \"s3cret\"\n");
    for (flag, why) in [
        ("--groups absent", "--groups absent: No such file"),
        (
            "--users users.toml",
            "users.toml, line 3: unknown key \"pasword\"; did you mean password?",
        ),
    ] {
        let line = format!("mcptt serve --http {} --media-ip {} {flag}", host.at(8380), host.ip);
        let (started, output) = host.finish(&line);
        assert!(!started && output.contains(why) && !output.contains("s3cret"), "{output}");
    }
}
