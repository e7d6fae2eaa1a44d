//! Takes the README's picture: `cargo test --test console -- --ignored`.

use crate::*;

const README_PICTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/console.png");

#[test]
#[ignore = "rewrites docs/console.png, and leaves other views in target/tmp"]
fn pictures() {
    let mut cluster = Cluster::start(host(), 2, 3, "");
    let api = cluster.api();
    let join = |call: &str, name: &str| {
        let kind = (name == "dispatch").then_some("dispatcher");
        let user = format!("sip:{name}@fire.example");
        Peer::join(&api, call, name, json!({ "mcptt_id": user, "participant_type": kind }))
    };
    let mut others = Vec::new();
    let groups = [("ems", "medic", 4), ("hazmat", "squad", 2), ("patrol", "car", 41)];
    for (group, unit, calls) in groups {
        for n in 1..=calls {
            let call = format!("{group}-{n}");
            api.must("PUT", &call, still());
            others.extend((0..2 + n * 3 % 5).map(|k| join(&call, &format!("{unit}{}", n + k))));
            if n % 3 == 1 {
                others.last().unwrap().press(0, "granted");
            }
        }
    }
    api.must("PUT", "hazmat-1/urgency", json!({ "urgency": "emergency" }));

    api.must("PUT", "fireground", still());
    let [command, _dispatch, engine, ladder, rescue] =
        ["command", "dispatch", "engine7", "ladder2", "rescue1"].map(|it| join("fireground", it));
    let mut browser = console(&cluster.host, &api, "#call=fireground");
    let steps: [&dyn Fn(); 7] = [
        &|| drop(ladder.press(5, "granted")),
        &|| drop(engine.press(5, "queued 1")),
        &|| ladder.release(),
        &|| drop(command.press(220, "")),
        &|| engine.release(),
        &|| drop(rescue.press(10, "queued 1")),
        &|| drop(ladder.press(5, "queued 2")),
    ];
    for step in steps {
        step();
        pause(1100);
    }
    let owner = cluster.owner("fireground");
    cluster.nodes.remove(&owner);
    browser.shows("#nodes .gone bdi", &owner);
    browser.shows(TALKERS, "command");
    pause(2000);
    browser.photograph(README_PICTURE);

    let other = |name: &str| format!("{}/console-{name}.png", env!("CARGO_TARGET_TMPDIR"));
    browser.prefer("dark");
    browser.photograph(&other("dark"));
    browser.resize(390, 800);
    browser.photograph(&other("narrow-call"));
    browser.prefer("light");
    browser.click("#end");
    browser.photograph(&other("narrow-question"));
    browser.press("Escape");
    browser.click("#back");
    browser.shows("#title", "");
    browser.photograph(&other("narrow-list"));
}
