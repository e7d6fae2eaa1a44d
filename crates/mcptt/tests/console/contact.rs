//! The radio in a browser on another host, whose network fails.

use std::net::SocketAddr;

use crate::logins::assert_keeps_no_password;
use crate::proxies::{PASSWORD, site};
use crate::radio::{IDLE, OPS, TALKING, speech};
use crate::*;

pub(crate) const NOT_SENT: &str = "Your emergency has NOT been sent yet. This radio keeps trying.";
pub(crate) const NO_CONTACT: [u64; 5] = [400, 0, 400, 0, 400];

/// A network namespace, with one link to this one.
struct OtherHost {
    host: Host,
    /// Runs a command there.
    within: String,
    /// Where it reaches this one by HTTPS.
    https: SocketAddr,
    _holder: Process,
}

impl OtherHost {
    fn new(host: &Host, number: u8) -> Self {
        host.must("ip link set lo up");
        let script = host.write("holder", "echo apart && exec sleep 600");
        let holder = host.run(&format!("unshare --net sh {script}"));
        holder.says("apart");
        let (link, network) = (format!("radio{number}"), format!("198.18.{number}"));
        host.must(&format!("ip link add {link} type veth peer name eth0 netns {}", holder.id()));
        host.must(&format!("ip address add {network}.1/30 dev {link}"));
        host.must(&format!("ip link set {link} up"));
        let other = Self {
            host: host.clone(),
            within: format!("nsenter --net --target {}", holder.id()),
            https: format!("{network}.1:8443").parse().unwrap(),
            _holder: holder,
        };
        other.must(&format!("ip address add {network}.2/30 dev eth0"));
        other.must("ip link set eth0 up");
        other
    }

    fn must(&self, command: &str) {
        self.host.must(&format!("{} {command}", self.within));
    }
}

/// The network is cut and mended by these commands on the other host.
fn an_emergency_outlasts(number: u8, cut: &str, mend: &str) {
    let host = host();
    let other = OtherHost::new(&host, number);
    let drop =
        |hook| format!("chain {hook} {{ type filter hook {hook} priority 0; policy drop; }};");
    host.write("drop.nft", format!("table inet cut {{ {} {} }}\n", drop("input"), drop("output")));
    let (server, api) = site(&host);
    let _nginx = host.nginx(other.https, &api, None);
    let mut radio = Browser::by_https(&host, &speech(), &other.within, other.https);
    radio.log_in(&api, "ann", PASSWORD);
    radio.tune(OPS);
    server.says(&format!("user=sip:ann@fire.example peer=198.18.{number}.2"));
    let _listener = Peer::join(&api, OPS, "listener", json!({}));
    let alerts = || api.send("GET", "/v1/alerts", "").1["alerts"].as_array().unwrap().len();
    let hears = |radio: &mut Browser, notes: &[u64]| {
        let mut heard = Vec::new();
        eventually("a tone", || {
            heard.extend(radio.take_tones());
            heard.windows(notes.len()).any(|it| it == notes)
        });
    };

    radio.hold_space(true);
    radio.shows("#headline", TALKING);
    other.must(cut);
    radio.shows("#headline", "No contact");
    hears(&mut radio, &NO_CONTACT);
    radio.hold_space(false);
    radio.click("#emergency");
    radio.shows("#unsent, #emergency", &format!("{NOT_SENT}|Cancel the emergency"));
    assert_eq!(alerts(), 0);
    other.must(mend);
    hears(&mut radio, &[600, 800, 1000]);
    radio.shows("#unsent, #urgency", "Emergency");
    assert_eq!((alerts(), &api.get(OPS)["urgency"]), (1, &json!("emergency")));
    radio.click("#emergency");
    radio.shows("#unsent, #urgency, #headline", IDLE);

    other.must(cut);
    radio.shows("#headline", "No contact");
    // Or TCP would deliver it later on this connection.
    eventually("the server hangs up", || api.metric("mcptt_browser_radios") == 0.0);
    radio.click("#emergency");
    radio.shows("#unsent", NOT_SENT);
    assert_keeps_no_password(&mut radio, PASSWORD);
    // The page is left while there is still no contact, so only the next can send it.
    radio.send("Page.navigate", json!({ "url": "data:text/html,away" }));
    radio.shows("body", "away");
    other.must(mend);
    assert_eq!(alerts(), 0);
    // Chromium gives up whatever it is loading when it notices that the link is back.
    eventually("the page loads again", || {
        radio.visit(&api, "radio");
        eventually("its load ends", || radio.eval("document.readyState") == "complete");
        !radio.text("#unsent, #urgency").is_empty()
    });
    radio.shows("#unsent, #urgency", "Emergency");
    assert_eq!(alerts(), 1);
    assert_eq!(radio.eval("Object.keys(sessionStorage).some(it => it.includes('unsent'))"), false);
}

#[test]
#[ignore = "tests/run gives it a namespace, in which it may make links"]
fn in_a_namespace_whose_link_goes_down_the_radio_says_so_and_its_emergency_gets_through_later() {
    an_emergency_outlasts(2, "ip link set eth0 down", "ip link set eth0 up");
}

#[test]
#[ignore = "tests/run gives it a namespace, in which it may make links"]
fn in_a_namespace_whose_packets_are_dropped_the_radio_says_so_and_its_emergency_gets_through_later()
{
    an_emergency_outlasts(3, "nft -f drop.nft", "nft flush ruleset");
}
