//! The live console: static files that hold no data, and use `/v1` like any other client.

use actix_web::http::header;
use actix_web::{HttpResponse, guard, web};

/// Only these files and this server's API. Trusted Types make it an error to parse text as markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

/// Embeds each file with its path and media type.
macro_rules! files {
    ($($kind:literal: $($name:literal),+;)+) => {
        &[$($((concat!("/console/", $name), $kind, include_str!(concat!("assets/", $name)))),+),+]
    };
}

const PAGE: (&str, &str, &str) = ("/", "text/html", include_str!("assets/index.html"));
const FILES: &[(&str, &str, &str)] = files! {
    "image/svg+xml": "icon.svg";
    "text/css": "theme.css", "overview.css", "call.css";
    "text/javascript": "api.js", "call.js", "calls.js", "cluster.js", "dialogs.js", "dom.js",
        "list.js", "main.js", "pace.js", "stream.js", "timeline.js", "words.js";
};

pub(crate) fn routes(config: &mut web::ServiceConfig) {
    for &(path, kind, text) in FILES.iter().chain([&PAGE]) {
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
