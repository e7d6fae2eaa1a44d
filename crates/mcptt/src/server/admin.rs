//! Who may use all of the API.

use std::env;
use std::io::{IsTerminal, stdout};

use anyhow::{Context, Result, ensure};
use mcptt_service::Admin;
use url::form_urlencoded::byte_serialize;

use crate::{settings, state};

/// The holder of the given token; or else this host, if that is asked for; or else the holder of a
/// token that is made here. With the last goes what makes the console use it, at the end of its address.
pub(super) fn admin(front: &settings::Front) -> Result<(Admin, Option<String>)> {
    let (token, is_made) = match settings::secret(settings::API_TOKEN)? {
        Some(token) => (token, false),
        None if front.api_open => {
            ensure!(front.http.ip().is_loopback(), "--api-open needs --http on loopback");
            return Ok((Admin::Local, None));
        }
        None => {
            let why = "no API token can be kept, so set MCPTT_API_TOKEN";
            (state::own_token().context(why)?, true)
        }
    };
    ensure!(
        token.bytes().all(|byte| byte.is_ascii_graphic()),
        "{} must be printable ASCII without spaces, to fit in a header",
        settings::API_TOKEN
    );
    // Under systemd the output is the journal, which others read.
    let is_logged = env::var_os("JOURNAL_STREAM").is_some() && !stdout().is_terminal();
    let fragment = (is_made && !is_logged)
        .then(|| format!("/#token={}", String::from_iter(byte_serialize(token.as_bytes()))));
    Ok((Admin::Token(token), fragment))
}
