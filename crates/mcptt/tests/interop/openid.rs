//! OpenID Connect: our provider with Authlib as its client, and Glewlwyd as the operator's provider.

use serde_json::Value;

use crate::*;

const SCOPE: &str = "3gpp:mc:ptt_service";

#[test]
fn authlib_logs_in_at_the_built_in_provider() {
    let server =
        Server::on(host(), &format!("{USERS} --login-client app=com.example.radio:/login"));
    server.host.write("client.py", include_str!("authlib_client.py"));
    let said = server.host.must(&format!(
        "AUTHLIB_INSECURE_TRANSPORT=1 /usr/bin/python3 client.py http://{} chief example-chief",
        server.api.address
    ));
    assert_has(&said, &["sip:chief@fire.example 200 application/vnd.3gpp.mcptt-user-profile+xml"]);
}

/// Glewlwyd, with the user `chief`, whose MCPTT ID is in a claim.
struct Provider {
    host: Host,
    admin: Api,
    process: Process,
}

impl Provider {
    fn start() -> Self {
        let host = host();
        let modules = [
            ("user", "user"),
            ("client", "client"),
            ("user_auth_scheme", "scheme"),
            ("plugin", "plugin"),
        ];
        let modules = modules
            .map(|(kind, folder)| format!("{kind}_module_path=\"/usr/lib/glewlwyd/{folder}\"\n"));
        let settings = format!(
            "port=4593\nbind_address=\"{0}\"\nexternal_url=\"http://{0}:4593\"\napi_prefix=\"api\"\n\
             log_mode=\"console\"\ncookie_secure=0\nsession_key=\"SESSION\"\nadmin_scope=\"g_admin\"\n\
             profile_scope=\"g_profile\"\nhash_algorithm=\"SHA512\"\ndatabase={{type=\"sqlite3\"\npath=\"db\"}};\n",
            host.ip
        );
        host.write("glewlwyd.conf", settings + &modules.concat());
        host.write(
            "make.sh",
            "sqlite3 db </usr/share/dbconfig-common/data/glewlwyd/install/sqlite3",
        );
        host.must("sh make.sh");
        let process = host.run("glewlwyd --config-file=glewlwyd.conf");
        let mut admin = Api::new(host.at(4593));
        admin.headers.push(("content-type", "application/json".into()));
        let login = json!({ "username": "admin", "password": "password" }).to_string();
        eventually("Glewlwyd", || admin.send("POST", "/api/auth/", &login).0 == 200);
        let session = admin.exchange("POST", "/api/auth/", &login).unwrap();
        let cookie = session.headers()["set-cookie"].to_str().unwrap().split(';').next().unwrap();
        admin.headers.push(("cookie", cookie.into()));

        let provider = Self { host, admin, process };
        provider.set("POST", "scope/", json!({ "name": SCOPE, "password_required": true }));
        let scopes = [SCOPE, "openid"];
        provider.set(
            "POST",
            "user/",
            json!({ "username": "chief", "password": "p", "name": id("chief"), "scope": scopes }),
        );
        provider.set(
            "POST",
            "mod/plugin/",
            provider.plugin("rsa", "RSA -pkeyopt rsa_keygen_bits:2048"),
        );
        provider
    }

    fn issuer(&self) -> String {
        format!("http://{}/api/oidc", self.admin.address)
    }

    #[track_caller]
    fn set(&self, method: &str, path: &str, body: Value) {
        let (status, answer) = self.admin.send(method, &format!("/api/{path}"), body);
        assert_eq!(status, 200, "{path}: {answer}");
    }

    /// Its settings, with a new key of this kind.
    fn plugin(&self, kind: &str, algorithm: &str) -> Value {
        self.host.must(&format!("openssl genpkey -out key.pem -algorithm {algorithm}"));
        self.host.must("openssl pkey -in key.pem -pubout -out public.pem");
        let read = |name| std::fs::read_to_string(self.host.path(name)).unwrap();
        json!({ "module": "oidc", "name": "oidc", "display_name": "oidc", "enabled": true, "parameters": {
            "iss": self.issuer(), "jwt-type": kind, "jwt-key-size": "256", "key": read("key.pem"), "cert": read("public.pem"),
            "jwks-show": true, "access-token-duration": 3600, "refresh-token-duration": 3600, "code-duration": 60,
            "refresh-token-rolling": true, "allow-non-oidc": true, "auth-type-code-enabled": true,
            "auth-type-token-enabled": false, "auth-type-none-enabled": false, "auth-type-id-token-enabled": true,
            "auth-type-password-enabled": true, "auth-type-client-enabled": false, "auth-type-refresh-enabled": true,
            "additional-parameters": [{ "user-parameter": "name", "token-parameter": "mcptt_id" }],
        }})
    }

    #[track_caller]
    fn token(&self, scope: &str) -> String {
        let mut app = Api::new(self.admin.address);
        app.headers.push(("content-type", "application/x-www-form-urlencoded".into()));
        let answer = app.send(
            "POST",
            "/api/oidc/token",
            format!("grant_type=password&username=chief&password=p&scope={scope}"),
        );
        answer.1["access_token"].as_str().unwrap_or_else(|| panic!("{answer:?}")).into()
    }
}

#[test]
fn glewlwyds_tokens_are_accepted_through_a_change_of_key_and_while_it_is_down() {
    let mut provider = Provider::start();
    let server = Server::on(host(), &format!("{USERS} --oidc-issuer {}", provider.issuer()));
    let fetch = |token: &str| {
        let path = format!("/xcap-root/org.3gpp.mcptt.user-profile/users/{}/index", id("chief"));
        server.api.with_token(token).send("GET", &path, "").0
    };
    let initial =
        server.api.send("GET", "/xcap-root/org.3gpp.mcptt.ue-init-config/users/a/a", "").1;
    assert_has(initial.as_str().unwrap(), &[&format!(">{}/token<", provider.issuer())]);
    assert_eq!(server.api.send("GET", "/.well-known/openid-configuration", "").0, 404);
    let first = provider.token(SCOPE);
    assert_eq!(
        [fetch(&first), fetch(&provider.token("openid")), fetch(&first[..first.len() - 4])],
        [200, 401, 401]
    );

    // SIP needs one too now, and it must be the sender's own.
    let start = |user: &str| {
        server.host.run(&format!(
            "MCPTT_ACCESS_TOKEN={first} MCPTT_SIP_PASSWORD=example-{user} mcptt radio {OPS} --handset --wait \
             --id {} --name {user} --sip {} --url {}",
            id("chief"), server.sip, server.api.address
        ))
    };
    start("chief").says("logged in, and affiliated");
    let mut without = Radio::new("engine7", server.sip).power_on();
    without.fails();
    assert_has(&without.received("SIP/2.0 403"), &["101 service authorisation failed"]);

    provider.set(
        "PUT",
        "mod/plugin/oidc",
        provider.plugin("ecdsa", "EC -pkeyopt ec_paramgen_curve:P-256"),
    );
    provider.set("PUT", "mod/plugin/oidc/reset", json!({}));
    let second = provider.token(SCOPE);
    assert_eq!(fetch(&second), 200);
    provider.process.kill();
    assert_eq!([fetch(&first), fetch(&second)], [401, 200]);
}
