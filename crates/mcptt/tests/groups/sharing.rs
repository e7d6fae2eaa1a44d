//! Two gateways and their Redis.

use crate::*;

const KEY_PATH: &str = "/v1/users/sip:a@x/floor-key";

/// A cluster, and the API of another gateway, which alone has files.
fn cluster() -> (Cluster, Process, Api) {
    let cluster = Cluster::start(host(), 1, 1, "");
    let (gateway, api) = gateway_with_files(&cluster);
    (cluster, gateway, api)
}

fn gateway_with_files(cluster: &Cluster) -> (Process, Api) {
    let host = &cluster.host;
    let (redis, http, link, ip) = (cluster.redis_url(), host.at(8450), host.at(8550), host.ip);
    let gateway = host.run(&format!(
        "{} mcptt gateway --id filer --redis {redis} --http {http} --link {link} --media-ip {ip} \
         --media-ports 28500-28531 --groups groups",
        Cluster::SECRET
    ));
    (gateway, Api::new(http).ready())
}

#[test]
fn what_is_put_on_one_gateway_is_on_the_other() {
    let (cluster, _gateway, other) = cluster();
    let api = cluster.api();
    assert_eq!(api.send("PUT", &path("g"), document("g", "one")).0, 201);
    assert_eq!(
        ["two", "one"].map(|name| other.send("PUT", &path("g"), document("g", name)).0),
        [409, 200]
    );
    other.send("PUT", &(path("g") + "?replace=true"), document("g", "two"));
    comes_to_have(&api, "two");
    assert_eq!(api.send("DELETE", &path("g"), "").0, 204);
    eventually("the deletion, unasked", || other.metric("mcptt_groups") == 0.0);
}

#[test]
fn one_gateways_files_serve_the_other_even_while_it_is_away() {
    let (cluster, gateway, filer) = cluster();
    let (api, host) = (cluster.api(), &cluster.host);
    api.send("PUT", &path("a"), document("a", "api"));
    host.write("groups/a.xml", document("a", "shadow"));
    host.write("groups/b.xml", document("b", "file"));
    comes_to_have(&filer, "shadow file");
    comes_to_have(&api, "api file");
    assert_eq!(api.send("GET", &path("b"), "").1["gateway"], "filer");
    eventually("a refusal", || api.send("DELETE", &path("b"), "").0 == 409);
    assert_eq!(api.send("DELETE", &path("a"), "").0, 204);
    drop(gateway);
    eventually("its lease's end", || api.send("DELETE", &path("b"), "").0 == 404);
    assert_eq!(names(&api), "shadow file");
    fs::remove_file(host.path("groups/b.xml")).unwrap();
    let _restarted = gateway_with_files(&cluster);
    comes_to_have(&api, "shadow");
}

#[test]
fn an_emptied_redis_is_refilled_without_what_was_deleted() {
    let (mut cluster, _gateway, filer) = cluster();
    let (api, key) = (cluster.api(), json!({ "key": KEY, "salt": SALT }));
    cluster.host.write("groups/f.xml", document("f", "file"));
    for user in ["deleted", "kept"] {
        assert_eq!(filer.send("PUT", &path(user), document(user, user)).0, 201);
    }
    assert_eq!(filer.send("PUT", KEY_PATH, &key).0, 201);
    comes_to_have(&api, "deleted file kept");
    assert_eq!(api.send("DELETE", &path("deleted"), "").0, 204);
    comes_to_have(&filer, "file kept");

    cluster.redis[0].process.kill();
    assert_eq!(api.send("PUT", &path("new"), document("new", "new")).0, 503);
    assert_eq!([names(&api), names(&filer)], ["file kept", "file kept"]);
    for flushed in [false, true] {
        // A new gateway has only what Redis gives it.
        cluster.gateways[0].0.kill();
        match flushed {
            false => cluster.redis[0].restart(""),
            true => cluster.redis[0].ask(&["FLUSHALL"]),
        }
        cluster.start_gateway(0);
        cluster.settle();
        comes_to_have(&api, "file kept");
        eventually("the key", || cluster.redis[0].ask(&["EXISTS", "mcptt:keys:values"]));
        assert_eq!(api.send("PUT", KEY_PATH, &key).0, 200);
    }
}
