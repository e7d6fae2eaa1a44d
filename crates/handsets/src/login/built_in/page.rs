//! The login page.

use actix_web::HttpResponse;
use actix_web::http::{StatusCode, header};
use mcptt_documents::XmlWriter;

use super::AuthorizationRequest;

const STYLE: &str = "body{font:1.1rem/1.5 system-ui,sans-serif;max-width:22rem;margin:2rem auto;padding:0 1rem}\
    label,input,button{display:block;width:100%;box-sizing:border-box;font:inherit}\
    input,button{padding:.6rem;margin:.2rem 0 1rem}p{border-left:4px solid #c22;padding-left:.6rem}";
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'";

/// The form, with what was wrong the last time.
pub(super) fn form(
    request: &AuthorizationRequest,
    problem: Option<(StatusCode, &str)>,
) -> HttpResponse {
    let given = |name| request.parameters.get(name);
    let fields = |out: &mut XmlWriter| {
        for name in AuthorizationRequest::CARRIED {
            if let Some(value) = given(name) {
                out.empty("input", &[("type", "hidden"), ("name", name), ("value", value)]);
            }
        }
        let name = given("username").or(given("login_hint")).unwrap_or_default();
        let user = [("value", name), ("autocapitalize", "none"), ("autocomplete", "username")];
        field(out, "User name", "username", &user);
        let password = [("type", "password"), ("autocomplete", "current-password")];
        field(out, "Password", "password", &password);
        out.element("button", "Log in");
    };
    page(problem, |out| out.tag("form", &[("method", "post"), ("action", "authorize")], fields))
}

/// A page that only says why nobody can log in here.
pub(super) fn dead_end(why: &str) -> HttpResponse {
    page(Some((StatusCode::BAD_REQUEST, why)), |_| {})
}

fn field(out: &mut XmlWriter, label: &str, name: &str, more: &[(&str, &str)]) {
    out.parent("label", |out| {
        out.text(label);
        out.empty("input", &[&[("name", name), ("required", "")], more].concat());
    });
}

fn page(problem: Option<(StatusCode, &str)>, content: impl FnOnce(&mut XmlWriter)) -> HttpResponse {
    let html = XmlWriter::html(|out| {
        out.parent("head", |out| {
            out.empty("meta", &[("name", "viewport"), ("content", "width=device-width")]);
            out.element("title", "Log in to push-to-talk");
            out.element("style", STYLE);
        });
        out.parent("body", |out| {
            out.element("h1", "Log in");
            if let Some((_, why)) = problem {
                out.tag("p", &[("role", "alert")], |out| out.text(why));
            }
            content(out);
        });
    });
    HttpResponse::build(problem.map_or(StatusCode::OK, |(status, _)| status))
        .content_type("text/html; charset=utf-8")
        .insert_header((header::CONTENT_SECURITY_POLICY, POLICY))
        .insert_header((header::CACHE_CONTROL, "no-store"))
        // With `no-referrer`, a browser would not say that the form is this site's own.
        .insert_header((header::REFERRER_POLICY, "same-origin"))
        .body(html)
}
