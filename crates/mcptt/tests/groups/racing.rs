//! Changes that are made at the same time, through two gateways.

use std::thread;

use crate::*;

/// What `request` gives for each number below `count`, all at once, by turns through each gateway.
fn at_once<T: Send>(
    cluster: &Cluster,
    count: usize,
    request: impl Fn(&Api, usize) -> T + Sync,
) -> Vec<T> {
    let (apis, request) = (&[0, 1].map(|n| cluster.gateways[n].1.clone()), &request);
    thread::scope(|scope| {
        let threads: Vec<_> =
            (0..count).map(|n| scope.spawn(move || request(&apis[n % 2], n))).collect();
        threads.into_iter().map(|it| it.join().unwrap()).collect()
    })
}

fn count(api: &Api, path: &str, list: &str) -> usize {
    api.send("GET", path, "").1[list].as_array().unwrap().len()
}

#[test]
fn members_who_are_added_at_once_are_all_kept() {
    let cluster = Cluster::start(host(), 2, 1, "");
    let add =
        |api: &Api, n| api.send("POST", "/v1/roster", format!("id,groups\nsip:u{n}@x,ops\n")).0;
    // Ten each, so that no request waits behind all the others.
    let add_ten = |api: &Api, n| Vec::from_iter((0..10).map(|nth| add(api, 10 * n + nth)));
    assert_eq!(at_once(&cluster, 20, add_ten).concat(), [200; 200]);
    for (_, api, _) in &cluster.gateways {
        assert_eq!(count(api, &path("ops"), "members"), 200);
        assert_eq!(count(api, "/v1/users?limit=1000", "users"), 200);
    }
}

#[test]
fn one_login_is_never_given_to_two_users() {
    let cluster = Cluster::start(host(), 2, 1, "");
    let claim = |api: &Api, n| {
        api.send(
            "PUT",
            &format!("/v1/users/sip:u{n}@x"),
            json!({ "login": format!("login{}", n / 2) }),
        )
        .0
    };
    for rivals in at_once(&cluster, 100, claim).chunks(2) {
        assert!(matches!(rivals, [201, 409] | [409, 201]), "{rivals:?}");
    }
    for (_, api, _) in &cluster.gateways {
        assert_eq!(count(api, "/v1/users", "users"), 50);
    }
}

#[test]
fn an_import_is_whole_or_absent_whenever_its_gateway_dies() {
    const COUNT: &str = "return {redis.call('HLEN', 'mcptt:users:values'), redis.call('HLEN', 'mcptt:groups:values')}";
    let mut cluster = Cluster::start(host(), 2, 1, "");
    let rows: String = (0..3000).map(|n| format!("sip:u{n}@x,g{}\n", n % 30)).collect();
    let api = cluster.api();
    let import =
        thread::spawn(move || api.send("POST", "/v1/roster", format!("id,groups\n{rows}")));

    let mut stored = (0, 0);
    eventually("the first of it", || {
        stored = cluster.redis[0].ask(&["EVAL", COUNT, "0"]);
        stored != (0, 0)
    });
    cluster.gateways[0].0.kill();
    assert_eq!(stored, (3000, 30));
    import.join().unwrap();
    let other = &cluster.gateways[1].1;
    eventually("all of it", || {
        client(&cluster.host, other, "users list").1.matches("sip:g").count() == 3000
    });
}
