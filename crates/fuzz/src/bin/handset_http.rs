//! What a handset sends over HTTP: a request to log in, and the path of a document.

#![no_main]

#[path = "../../../handsets/src/login/built_in/clients.rs"]
mod clients;
#[path = "../../../handsets/src/login/built_in/request.rs"]
mod request;
#[path = "../../../handsets/src/xcap/selector.rs"]
mod selector;

use clients::Client;
use request::{AuthorizationRequest, Rejection};

mod xcap {
    pub const ROOT: &str = "/xcap-root";
}

const SERVICE_SCOPE: &str = "3gpp:mc:ptt_service";
const SCOPES: [&str; 2] = ["openid", SERVICE_SCOPE];

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let _ = selector::Selector::parse(&String::from_utf8_lossy(input));
    let clients = ["app=http://127.0.0.1/back".parse().unwrap()];
    // Whatever is asked, the browser is sent nowhere but to the registered place.
    let url = match AuthorizationRequest::parse(input, &clients) {
        Ok(request) => request.answer(&[("code", &request.scope())]),
        Err(Rejection::Redirect(url)) => url,
        Err(Rejection::Show(_)) => return,
    };
    assert_eq!((url.scheme(), url.host_str(), url.path()), ("http", Some("127.0.0.1"), "/back"));
});
