//! The console and the radio: static files that hold no data, and use the server like any other client.

use actix_web::http::header;
use actix_web::{HttpResponse, guard, web};

/// Only these files and this server's API. Trusted Types make it an error to parse text as markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; media-src blob:; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'";

/// A path, a media type and the content.
type File = (&'static str, &'static str, &'static str);

/// Embeds each file with its path and media type.
macro_rules! files {
    ($($kind:literal: $($name:literal),+;)+) => {
        &[$($((concat!("/console/", $name), $kind, include_str!(concat!("assets/", $name)))),+),+]
    };
}

const CONSOLE: File = ("/", "text/html", include_str!("assets/index.html"));
const RADIO: File = ("/radio", "text/html", include_str!("assets/radio.html"));
const FILES: &[File] = files! {
    "image/svg+xml": "icon.svg";
    "text/css": "theme.css", "overview.css", "call.css", "dispatch.css", "radio.css";
    "text/javascript": "address.js", "alerts.js", "api.js", "call.js", "calls.js", "catalogue.js",
        "cluster.js", "desk.js", "dom.js", "edit-group.js", "edit-user.js", "emergencies.js", "files.js", "form.js",
        "groups.js", "list.js", "main.js", "names.js", "pace.js", "paged.js", "participants.js",
        "people.js", "player.js", "record.js", "recordings.js", "role.js", "sign-in.js",
        "stream.js", "timeline.js", "words.js";
    "text/javascript": "radio/audio.js", "radio/button.js", "radio/channel.js", "radio/emergency.js", "radio/main.js",
        "radio/messages.js", "radio/socket.js", "radio/tones.js", "radio/worklet.js";
};

pub(crate) fn routes(config: &mut web::ServiceConfig) {
    add(config, [&CONSOLE]);
    radio_routes(config);
}

pub(crate) fn radio_routes(config: &mut web::ServiceConfig) {
    add(config, FILES.iter().chain([&RADIO]));
    // Relative, as the page's own links are, so that it works below a proxy's prefix.
    config.service(web::redirect("/radio/", "../radio"));
}

fn add(config: &mut web::ServiceConfig, files: impl IntoIterator<Item = &'static File>) {
    for &(path, kind, text) in files {
        let serve = move || async move {
            HttpResponse::Ok()
                .content_type(format!("{kind}; charset=utf-8"))
                .insert_header((header::CONTENT_SECURITY_POLICY, POLICY))
                .insert_header((header::X_CONTENT_TYPE_OPTIONS, "nosniff"))
                .insert_header((header::REFERRER_POLICY, "no-referrer"))
                // Or an upgrade could leave a browser with modules of two releases.
                .insert_header((header::CACHE_CONTROL, "no-cache"))
                .body(text)
        };
        config
            .route(path, web::route().guard(guard::Any(guard::Get()).or(guard::Head())).to(serve));
    }
}
