//! Passwords, the cluster secret and TLS.

use crate::*;

#[test]
fn redis_and_the_links_work_over_tls_and_refuse_those_without_the_secrets() {
    let host = host();
    host.certify();
    let tls = "--port 0 --tls-port 6379 --tls-cert-file cert.pem --tls-key-file key.pem --tls-auth-clients no";
    let _redis = Redis::start(&host, host.at(6379), &format!("{tls} --requirepass p@ss"));
    let redis =
        |password| format!("--redis rediss://:{password}@{} --redis-ca ca.pem", host.at(6379));
    let (right, wrong) = (redis("p%40ss"), redis("hunter2"));
    let gateway = host.run(&format!(
        "MCPTT_CLUSTER_SECRET=s mcptt gateway {right} --http {} --link {} --media-ip {} --link-cert cert.pem --link-key key.pem",
        host.at(8380),
        host.at(8390),
        host.ip
    ));
    let node = |secret, flags: &str| {
        host.run(&format!("MCPTT_CLUSTER_SECRET={secret} mcptt node --http {} {flags}", host.at(0)))
    };

    gateway.says("connected to Redis");
    pause(100);
    for (secret, flags, complaint) in [
        ("other", format!("{right} --link-ca ca.pem"), "the cluster secrets differ"),
        ("s", format!("{right} --link-ca ca.pem --link-tls-name elsewhere"), "certificate"),
        ("s", format!("{wrong} --link-ca ca.pem"), "the store is unreachable"),
    ] {
        let refused = node(secret, &flags);
        refused.says(complaint);
        assert!(!refused.output().contains("hunter2"));
    }
    let api = Api::new(host.at(8380));
    let mut plain = std::net::TcpStream::connect(host.at(8390)).unwrap();
    std::io::Write::write_all(&mut plain, b"MCPTTLK\x01").unwrap();
    eventually("both are counted", || api.metric("mcptt_links_refused_total") >= 2.0);
    assert!(!gateway.output().contains("linked"));

    let accepted = node("s", &format!("{right} --link-ca ca.pem"));
    Scene::new(&api.ready(), "fire").is_intact();
    assert!(!(gateway.output() + &accepted.output()).contains("p%40ss"));
}

#[test]
fn a_standby_on_another_host_follows_only_with_the_secret() {
    let host = host();
    let redis = Redis::start(&host, host.at(6379), "");
    let gateway = |secret, port, media_ip: &str| {
        host.run(&format!(
            "MCPTT_CLUSTER_SECRET={secret} mcptt gateway --standby --id pair --redis {} --http {} \
             --link {} --media-ip {media_ip} --advertise-ip {}",
            redis.url(),
            host.at(port),
            host.at(port + 1),
            host.ip
        ))
    };
    let active = gateway("s", 8380, &host.ip.to_string());
    active.says("connected to Redis");
    // It is only bound, to wait for an address that this host does not have. Nothing is sent there.
    let elsewhere = "192.0.2.1";
    gateway("other", 8382, elsewhere).says("the cluster secrets differ");
    gateway("s", 8384, elsewhere).says("ready to take over");
}
