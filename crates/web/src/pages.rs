//! The console and the radio: static files that hold no data, and use the server like any other client.

use actix_web::http::header;
use actix_web::{HttpResponse, guard, web};
use rust_embed::Embed;

/// Only these files and this server's API. Trusted Types make it an error to parse text as markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; media-src blob:; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'";

#[derive(Embed)]
#[folder = "assets"]
#[exclude = "*.d.ts"]
struct Assets;

/// Adds the console's page. Its other files come with the radio's.
pub fn console_routes(config: &mut web::ServiceConfig) {
    add(config, "/", "index.html");
}

pub(crate) fn radio_routes(config: &mut web::ServiceConfig) {
    add(config, "/radio", "radio.html");
    for name in Assets::iter().filter(|name| !name.ends_with(".html")) {
        add(config, &format!("/console/{name}"), &name);
    }
    // Relative, as the page's own links are, so that it works below a proxy's prefix.
    config.service(web::redirect("/radio/", "../radio"));
}

fn add(config: &mut web::ServiceConfig, path: &str, name: &str) {
    let file = Assets::get(name).expect("it is embedded");
    let kind = format!("{}; charset=utf-8", file.metadata.mimetype());
    let text = web::Bytes::from_owner(file.data);
    let serve = move || {
        let response = HttpResponse::Ok()
            .content_type(kind.as_str())
            .insert_header((header::CONTENT_SECURITY_POLICY, POLICY))
            .insert_header((header::X_CONTENT_TYPE_OPTIONS, "nosniff"))
            .insert_header((header::REFERRER_POLICY, "no-referrer"))
            // Or an upgrade could leave a browser with modules of two releases.
            .insert_header((header::CACHE_CONTROL, "no-cache"))
            .body(text.clone());
        async { response }
    };
    config.route(path, web::route().guard(guard::Any(guard::Get()).or(guard::Head())).to(serve));
}
