//! nginx and Caddy, with the configurations that the project ships.

use std::net::{SocketAddr, TcpStream};
use std::os::unix::fs::PermissionsExt;

use crate::{Api, Host, Process, eventually};

const NGINX: &str = include_str!("../../../deploy/proxy/nginx.conf");
const CADDY: &str = include_str!("../../../deploy/proxy/Caddyfile");

impl Host {
    /// nginx with HTTPS at `address`, in front of `api`. The lines that have `without` are left out.
    pub fn nginx(&self, address: SocketAddr, api: &Api, without: Option<&str>) -> Process {
        self.certify();
        let lines = NGINX.lines().filter(|line| without.is_none_or(|it| !line.contains(it)));
        let site = Vec::from_iter(lines)
            .join("\n")
            .replace("listen 443", &format!("listen {address}"))
            .replace("/etc/mcptt/", "")
            .replace("127.0.0.1:8380", &api.address.to_string());
        self.nginx_with(&site, address, "")
    }

    /// nginx with this `site`, which listens at `address`. It is run `within` another command, if that is given.
    pub fn nginx_with(&self, site: &str, address: SocketAddr, within: &str) -> Process {
        let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
        let temporary = temporary.map(|kind| format!("{kind}_temp_path .;")).concat();
        // It may run under another account. Not /dev/null, which it would delete when told to stop.
        let pid = self.write("nginx.pid", "");
        std::fs::set_permissions(self.path(&pid), PermissionsExt::from_mode(0o666)).unwrap();
        let file = self.write(
            "nginx.conf",
            format!(
                "daemon off; master_process off; user root; pid {pid}; events {{}}
                 http {{ access_log off; {temporary}\n{site}\n}}"
            ),
        );
        let root = self.path("");
        let line = format!("{within} nginx -e stderr -p {} -c {file}", root.display());
        listening(self.run(&line), address)
    }

    /// Caddy with HTTPS at `address`, in front of `api`.
    pub fn caddy(&self, address: SocketAddr, api: &Api) -> Process {
        let file = self.write("Caddyfile", CADDY);
        let (ip, port, home) = (address.ip(), address.port(), self.path(""));
        let caddy = self.run(&format!(
            "RADIO_SITE={ip} RADIO_BIND={ip} HTTPS_PORT={port} HTTP_PORT={} RADIO_SERVER={} \
             XDG_DATA_HOME={home} XDG_CONFIG_HOME={home} caddy run --adapter caddyfile --config {file}",
            port + 1,
            api.address,
            home = home.display()
        ));
        caddy.says("certificate obtained successfully");
        listening(caddy, address)
    }
}

fn listening(process: Process, address: SocketAddr) -> Process {
    eventually("the proxy listens", || TcpStream::connect(address).is_ok());
    process
}
