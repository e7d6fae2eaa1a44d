//! Takes the manual's pictures: `cargo test --test console -- --ignored`.

use crate::*;

const README_PICTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/console.png");

#[test]
#[ignore = "rewrites docs/console.png, and leaves other views in target/tmp"]
fn pictures() {
    let mut cluster = Cluster::on_redis(host(), "");
    cluster.gateway_flags.push("--recordings tapes".into());
    let mut cluster = cluster.with(2, 3);
    let api = cluster.api();
    let id = |name: &str| format!("sip:{}@fire.example", name.to_lowercase().replace(' ', ""));
    let open = |group: &str, names: &[String]| {
        let member = |name: &String| {
            let user = json!({ "name": name, "password": "picture" });
            api.send("PUT", &format!("/v1/users/{}", id(name)), user);
            json!({ "mcptt_id": id(name), "priority": 255, "may_alert": true })
        };
        let members: Vec<_> = names.iter().map(member).collect();
        let document = json!({ "name": group, "members": members });
        assert_eq!(api.send("PUT", &format!("/v1/groups/{}", id(group)), document).0, 201);
        api.must("PUT", &id(group), still());
        let join = |name: &String| {
            Peer::join(
                &api,
                &id(group),
                &format!("{}~1", id(name)),
                json!({ "mcptt_id": id(name) }),
            )
        };
        names.iter().map(join).collect::<Vec<_>>()
    };
    let mut others = Vec::new();
    for (group, unit, calls) in [("EMS", "Medic", 4), ("Hazmat", "Squad", 2), ("Patrol", "Car", 41)]
    {
        for n in 1..=calls {
            let names: Vec<_> = (0..2 + n * 3 % 5).map(|k| format!("{unit} {}", n + k)).collect();
            others.extend(open(&format!("{group} {n}"), &names));
            if n % 3 == 1 {
                others.last().unwrap().press(0, "granted");
            }
        }
    }
    api.must("PUT", &format!("{}/urgency", id("Hazmat 1")), json!({ "urgency": "emergency" }));

    let call = id("Fireground");
    let crew =
        open("Fireground", &["Command", "Engine 7", "Ladder 2", "Rescue 1"].map(String::from));
    let [command, engine, ladder, rescue] = &crew[..] else { unreachable!() };
    let mut browser = console(&cluster.host, &api, "");
    browser.resize(1280, 900);
    for listened in [id("EMS 1"), call.clone()] {
        browser.visit(&api, &format!("#call={listened}"));
        pause(500);
        browser.click("#listen");
    }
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
    let owner = cluster.owner(&call);
    cluster.nodes.remove(&owner);
    browser.shows("#nodes .gone bdi", &owner);
    browser.shows(TALKERS, "Command");
    pause(2000);
    browser.photograph(README_PICTURE);

    let other = |name: &str| format!("{}/console-{name}.png", env!("CARGO_TARGET_TMPDIR"));
    let mut radio = Browser::with_microphone(&cluster.host, &radio::speech());
    radio.log_in(&api, "engine7", "picture");
    radio.click("#emergency");
    browser.prefer("dark");
    let views = [
        ("call", format!("#call={call}")),
        ("calls", "#".into()),
        ("group", format!("#view=groups&group={call}")),
        ("person", format!("#view=people&user={}", id("Engine 7"))),
        ("recordings", "#view=recordings".into()),
    ];
    for (size, width) in [("wide", 1280), ("narrow", 390)] {
        browser.resize(width, 800);
        for (name, fragment) in &views {
            browser.visit(&api, fragment);
            pause(1500);
            browser.photograph(&other(&format!("{size}-{name}")));
        }
        browser.prefer("light");
    }
    browser.visit(&api, &views[3].1);
    browser.click("#edit-user");
    browser.shows("#question", "Edit Engine 7");
    browser.photograph(&other("narrow-form"));
}

#[test]
#[ignore = "rewrites docs/radio.png"]
fn picture_of_the_radio() {
    let host = host();
    let (_server, api) = host.serve(radio::examples(&host));
    let mut radios =
        ["engine7", "medic2", "chief"].map(|user| radio::radio(&host, &api, user, radio::OPS));
    for (radio, shown) in radios.iter_mut().zip([radio::TALKING, "Number 1 in the queue"]) {
        radio.hold_space(true);
        radio.shows("#headline", shown);
    }
    let mut images = String::new();
    for (number, radio) in radios.iter_mut().enumerate() {
        radio.resize(340, 600);
        radio.prefer(if number == 2 { "dark" } else { "light" });
        radio.photograph(host.path(&format!("{number}.png")).to_str().unwrap());
        images +=
            &format!("<img src={number}.png style='border: 1px solid #999; border-radius: 20px'>");
    }
    host.write(
        "all.html",
        format!(
            "<body style='display: flex; gap: 20px; margin: 10px; align-items: start'>{images}"
        ),
    );
    let mut browser = Browser::start(&host);
    browser.resize(1086, 622);
    browser.send(
        "Page.navigate",
        json!({ "url": format!("file://{}", host.path("all.html").display()) }),
    );
    pause(1000);
    browser.photograph(&README_PICTURE.replace("console.png", "radio.png"));
}

#[test]
#[ignore = "leaves pictures in target/tmp"]
fn pictures_of_logging_in() {
    let host = host();
    let (_provider, _server, api) = sign_on::site(&host, None);
    let ann =
        json!({ "role": "admin", "domains": ["fire.example"], "password": proxies::PASSWORD });
    roles::set_ann(&api, ann);
    let shoot = |browser: &mut Browser, name: &str| {
        for (size, width) in [("wide", 1280), ("narrow", 375)] {
            browser.resize(width, 740);
            pause(700);
            browser.photograph(&format!("{}/login-{size}-{name}.png", env!("CARGO_TARGET_TMPDIR")));
        }
    };
    let mut radio = Browser::with_microphone(&host, &radio::speech());
    radio.log_in(&api, "bob", "wrong");
    shoot(&mut radio, "radio-form");
    radio.submit(&[("#password", proxies::PASSWORD)]);
    radio.shows("#headline", radio::IDLE);
    radio.eval("audioContext.suspend()");
    shoot(&mut radio, "radio-muted");
    radio.click("#change-password");
    shoot(&mut radio, "radio-password");

    let mut console = Browser::start(&host);
    console.visit(&api, "#view=people&user=sip:bob@fire.example");
    console.click("#with-token summary");
    shoot(&mut console, "console-form");
    console.submit(&[("#login", "ann"), ("#password", proxies::PASSWORD)]);
    console.shows("#devices button", "Sign out");
    shoot(&mut console, "console-person");
    console.click("#edit-user");
    shoot(&mut console, "console-edit");
    console.click("#no");
    confirm(&mut console, "#lost-phone", "Has bob lost a phone?");
    shoot(&mut console, "console-link");
    let url = console.eval("document.getElementById('link-address').value");
    radio.send("Page.navigate", json!({ "url": url }));
    radio.shows("#welcome h2", "Welcome, bob");
    shoot(&mut radio, "radio-link");
}
