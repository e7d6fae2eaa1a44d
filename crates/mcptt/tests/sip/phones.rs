//! The simulated radio's own SIP.

use mcptt_radio::{Account, ClientConfig, Dial, Observation, Phone, PhoneError};
use mcptt_wire::Ssrc;
use tokio::sync::mpsc::unbounded_channel;

use crate::*;

#[tokio::test]
async fn one_radio_logs_in_and_calls_and_another_answers_over_tcp_and_hears_it() {
    let site = Site::new("");
    let (ip, server) = (site.host.ip, site.host.at(5060));
    let (mut caller, mut callee) =
        (Account::new("sip:a@x", server), Account::new("sip:c@x", server));
    (caller.login, callee.tcp) = (Some(("a".into(), "secret-a".into())), true);
    let (caller, callee) =
        (Phone::start(ip, caller).await.unwrap(), Phone::start(ip, callee).await.unwrap());
    let script = async {
        callee.register().await.unwrap();
        let refused =
            caller.call(&Dial::new("sip:nowhere@x"), ClientConfig::new(Ssrc(1)), |_| {}).await;
        let words = refused.as_ref().err().unwrap().to_string();
        assert!(words.starts_with("SIP status 404, Warning: 399 "), "{words}");
        assert!(
            matches!(refused, Err(PhoneError::Refused(404, warning)) if warning.contains("113"))
        );

        let (mut dial, (tell, mut told)) = (Dial::new(CREW), unbounded_channel());
        dial.pressed = true;
        let (made, taken) = tokio::join!(
            caller.call(&dial, ClientConfig::new(Ssrc(1)), |_| {}),
            callee.answer(ClientConfig::new(Ssrc(2)), move |seen| drop(tell.send(seen))),
        );
        while !matches!(told.recv().await.unwrap(), Observation::Heard { ssrc: Ssrc(1), .. }) {}
        made.unwrap().hang_up().await.unwrap();
        taken.unwrap().ended().await;
    };
    tokio::time::timeout(PATIENCE, script).await.unwrap();
    site.has_no_calls();
}
