//! What was provisioned outlasts every process, and can be moved.

use crate::*;

const SECRET: &str = "MCPTT_DATA_SECRET=one";

/// Stores one of each kind, and returns the token.
fn provision(api: &Api) -> String {
    let key = json!({ "key": KEY, "salt": SALT });
    assert_eq!(api.send("PUT", &path("ops"), document("ops", "ops")).0, 201);
    assert_eq!(
        api.send("PUT", "/v1/users/sip:a@x", json!({ "name": "Ann", "password": "hunter2" })).0,
        201
    );
    assert_eq!(api.send("PUT", "/v1/users/sip:a@x/floor-key", key).0, 201);
    let made = api.send("POST", "/v1/tokens", json!({ "name": "wall", "role": "viewer" })).1;
    made["token"].as_str().unwrap().into()
}

#[track_caller]
fn is_provisioned(api: &Api, token: &str) {
    assert_eq!(names(&api.with_token(token)), "ops");
    let same_user = json!({ "name": "Ann", "password": "hunter2" });
    assert_eq!(api.send("PUT", "/v1/users/sip:a@x", same_user).0, 200);
    assert_eq!(
        api.send("PUT", "/v1/users/sip:a@x/floor-key", json!({ "key": KEY, "salt": SALT })).0,
        200
    );
}

fn serve(host: &Host, variable: &str, flags: &str) -> (Process, Api) {
    let line =
        format!("{variable} mcptt serve --http {} --media-ip {} {flags}", host.at(8380), host.ip);
    (host.run(&line), Api::new(host.at(8380)))
}

/// Whether `bytes` show the floor key, or what is as good as the password.
fn shows_a_secret(bytes: &[u8]) -> bool {
    let digest = mcptt_ua::digest::Algorithm::Md5.secret("a", "mcptt", "hunter2");
    let has = |part: &[u8]| bytes.windows(part.len()).any(|it| it == part);
    assert!(!has(b"hunter2"));
    has(&hex::decode(KEY).unwrap()) || has(digest.as_bytes())
}

#[test]
fn a_data_directory_outlasts_a_kill_and_opens_only_with_its_secret() {
    let host = host();
    let (server, api) = serve(&host, SECRET, "--data data");
    let token = provision(&api.clone().ready());
    assert!(!server.output().contains("WARN"));
    let (succeeded, said) = host.finish(&format!(
        "mcptt serve --http {} --media-ip {} --media-ports 2000-2001 --data data",
        host.at(8381),
        host.ip
    ));
    assert!(!succeeded && said.contains("another server is using it"), "{said}");
    drop(server);
    assert!(!shows_a_secret(&fs::read(host.path("data/mcptt.redb")).unwrap()));

    for variable in ["", "MCPTT_DATA_SECRET=other"] {
        let (mut refused, _) = serve(&host, variable, "--data data");
        assert!(!refused.exit().success() && refused.output().contains("MCPTT_DATA_SECRET"));
    }
    let (_server, api) = serve(&host, SECRET, "--data data");
    is_provisioned(&api.ready(), &token);
}

#[test]
fn one_start_with_both_secrets_changes_the_secret() {
    let host = host();
    let (server, api) = serve(&host, SECRET, "--data data");
    let token = provision(&api.ready());
    drop(server);
    for secrets in ["MCPTT_DATA_SECRET=two MCPTT_FORMER_DATA_SECRET=one", "MCPTT_DATA_SECRET=two"] {
        let (_server, api) = serve(&host, secrets, "--data data");
        is_provisioned(&api.ready(), &token);
    }
}

#[test]
fn a_data_file_that_is_cut_short_is_refused_in_words_and_left_as_it_is() {
    let host = host();
    let (server, api) = host.serve("--data data");
    provision(&api);
    drop(server);
    let whole = fs::read(host.path("data/mcptt.redb")).unwrap();
    for length in [0, 20, 100, 4096, whole.len() / 2, whole.len() - 1] {
        host.write("data/mcptt.redb", &whole[..length]);
        let (mut refused, _) = serve(&host, "", "--data data");
        assert_eq!(refused.exit().code(), Some(1));
        assert!(refused.output().contains("mcptt.redb is damaged (it is cut short"));
        assert!(fs::read(host.path("data/mcptt.redb")).unwrap() == whole[..length]);
    }
}

#[test]
fn a_server_with_nowhere_to_keep_things_says_so() {
    let host = host();
    let (server, api) = host.serve("--demo");
    assert!(client(&host, &api, "users add sip:a@x").1.contains("--data"));
    server.says("--data");
    let cluster = Cluster::start(crate::host(), 1, 1, "");
    provision(&cluster.api());
    cluster.gateways[0].0.says("appendonly");
}

#[test]
fn redis_keeps_it_all_through_a_kill_of_everything_and_a_new_secret_seals_what_was_there() {
    let host = host();
    let redis = || {
        Redis::start(
            &host,
            host.at(6379),
            "--appendonly yes --appendfsync always --rdbcompression no",
        )
    };
    let mut cluster = Cluster::on(vec![redis()], host.clone(), "").with(1, 1);
    let token = provision(&cluster.api());
    let dump = |cluster: &Cluster| {
        cluster.redis[0].ask::<()>(&["SAVE"]);
        fs::read(host.path("6379.rdb")).unwrap()
    };
    assert!(shows_a_secret(&dump(&cluster)));
    drop(cluster);

    cluster = Cluster::on(vec![redis()], host.clone(), "");
    cluster.variables = SECRET.into();
    cluster = cluster.with(1, 2);
    let api = cluster.api();
    is_provisioned(&api, &token);
    api.must("PUT", "fire", still());
    let peer = Peer::join(&api, "fire", "a", json!({ "floor_key": { "key": KEY, "salt": SALT } }));
    Peer::join(&api, "fire", "b", json!({}));
    assert!(!shows_a_secret(&dump(&cluster)));

    cluster.nodes.clear();
    cluster.start_gateway(0);
    cluster.start_node("node-0");
    cluster.settle();
    api.get("fire");
    peer.press(0, "granted");
}

#[test]
fn a_backup_moves_it_all_and_a_bad_one_changes_nothing() {
    let (from, to) = (host(), Cluster::start(host(), 1, 1, ""));
    let (_server, api) = serve(&from, SECRET, "");
    let token = provision(&api.clone().ready());
    assert!(
        client(&from, &api, "backup saved").1.contains("1 group, 1 user, 1 floor key and 1 token")
    );
    let saved = fs::read_to_string(from.path("saved")).unwrap();
    assert!(!saved.contains("sip:a@x") && !saved.contains(KEY));

    for (bad, why) in [
        (saved[..saved.len() / 2].to_owned(), "damaged"),
        (saved.replacen("1 1 1 1", "1 2 1 1", 1), "damaged"),
        (saved.replace("backup 4", "backup 5"), "version 5"),
        (saved.clone(), "MCPTT_DATA_SECRET that it was made with"),
        (String::new(), "not a backup"),
    ] {
        let (status, problem) = to.api().send("PUT", "/v1/backup", &bad);
        from.write("bad", bad);
        let (succeeded, said) = client(&from, &to.api(), "restore bad");
        assert!(
            status == 400 && problem.to_string().contains(why) && !succeeded && said.contains(why),
            "{said}"
        );
    }
    assert_eq!(names(&to.api()), "");
    from.must(&format!("{SECRET} mcptt restore saved --url {}", to.api().address));
    is_provisioned(&to.api(), &token);
}

/// These files are what users have. Never change them: add those of the next version.
#[test]
fn each_version_of_a_backup_and_of_a_data_directory_opens() {
    let (host, token) = (host(), include_str!("golden/token").trim());
    let (server, api) = host.serve("");
    assert_eq!(api.send("PUT", "/v1/backup", include_str!("golden/backup-v1")).0, 200);
    is_provisioned(&api, token);
    drop(server);

    for secrets in [SECRET, "MCPTT_DATA_SECRET=two MCPTT_FORMER_DATA_SECRET=one"] {
        let (_server, api) = serve(&host, secrets, "");
        assert_eq!(
            api.clone().ready().send("PUT", "/v1/backup", include_str!("golden/backup-v2")).0,
            200
        );
        is_provisioned(&api, token);
    }

    host.write("data-v1.tar.gz", include_bytes!("golden/data-v1.tar.gz"));
    host.must("tar xf data-v1.tar.gz");
    let (_server, api) = serve(&host, SECRET, "--data data");
    is_provisioned(&api.ready(), token);
}

#[test]
#[ignore = "tests/run gives it a namespace, in which it may mount"]
fn in_a_namespace_a_full_disk_gives_an_error_and_loses_nothing() {
    let host = host();
    host.must("ip link set lo up");
    let (_disk, small) = host.small_disk("8m");
    fs::write(format!("{small}/filler"), vec![1; 9 << 20]).unwrap_err();
    let (mut refused, _) = serve(&host, "", &format!("--data {small}/data"));
    assert!(!refused.exit().success() && refused.output().contains("No space left"));
    fs::remove_file(format!("{small}/filler")).unwrap();

    let (server, api) = host.serve(&format!("--data {small}/data"));
    let token = provision(&api);
    fs::write(format!("{small}/filler"), vec![1; 8 << 20]).unwrap_err();

    let large =
        |n: usize| document(&format!("g{n}"), "large") + &format!("<!--{}-->", "x".repeat(500_000));
    let put = |n| api.send("PUT", &path(&format!("g{n}")), large(n));
    let (refused, (status, problem)) =
        (0..20).map(|n| (n, put(n))).find(|(_, it)| it.0 != 201).unwrap();
    assert!(status == 503 && problem.to_string().contains("No space left"), "{problem}");
    fs::remove_file(format!("{small}/filler")).unwrap();
    assert_eq!(put(refused).0, 201);
    drop(server);

    let (_server, api) = host.serve(&format!("--data {small}/data"));
    (0..=refused).for_each(|n| assert_eq!(api.send("DELETE", &path(&format!("g{n}")), "").0, 204));
    is_provisioned(&api, &token);
}
