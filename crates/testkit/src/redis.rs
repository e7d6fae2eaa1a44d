//! Redis servers and Sentinels.

use std::net::{SocketAddr, TcpStream};

use redis::FromRedisValue;

use crate::{Host, Process, eventually};

/// A server that keeps nothing on disk, or a Sentinel.
pub struct Redis {
    /// Where it listens.
    pub address: SocketAddr,
    /// Its process.
    pub process: Process,
    host: Host,
    line: String,
}

impl Redis {
    /// A server at `address`, with more `flags`.
    pub fn start(host: &Host, address: SocketAddr, flags: &str) -> Self {
        let (ip, port) = (address.ip(), address.port());
        let config = format!(
            "bind {ip}\nbind-source-addr {ip}\nport {port}\nsave \"\"\ndbfilename {port}.rdb\n\
             protected-mode no\nrepl-diskless-sync-delay 0\nrepl-diskless-load swapdb\n"
        );
        let file = host.write(&format!("redis-{port}.conf"), config);
        Self::run(host, address, format!("redis-server {file} {flags}"))
    }

    /// A master on port 6379, its replica on 6380, and on 26379 a Sentinel that calls them `floor`.
    pub fn with_sentinel(host: &Host) -> [Self; 3] {
        let ip = host.ip;
        let master = Self::start(host, host.at(6379), "");
        let replica = Self::start(host, host.at(6380), &format!("--replicaof {ip} 6379"));
        eventually("replication", || replica.info().contains("master_link_status:up"));
        let config = format!(
            "bind {ip}\nport 26379\nprotected-mode no\nsentinel monitor floor {ip} 6379 1\n\
             sentinel down-after-milliseconds floor 500\nsentinel failover-timeout floor 2000\n"
        );
        let file = host.write("sentinel.conf", config);
        let sentinel = Self::run(host, host.at(26379), format!("redis-sentinel {file}"));
        sentinel.process.says("+slave");
        [master, replica, sentinel]
    }

    fn run(host: &Host, address: SocketAddr, line: String) -> Self {
        let process = host.run(&line);
        eventually("Redis listening", || TcpStream::connect(address).is_ok());
        Self { address, process, host: host.clone(), line }
    }

    /// Kills it, and starts it again, empty, with more `flags`.
    pub fn restart(&mut self, flags: &str) {
        self.process.kill();
        let line = self.line.clone();
        *self = Self::run(&self.host, self.address, format!("{line} {flags}"));
        self.line = line;
    }

    /// Its URL.
    pub fn url(&self) -> String {
        format!("redis://{}", self.address)
    }

    /// Runs a command.
    #[track_caller]
    pub fn ask<T: FromRedisValue>(&self, words: &[impl AsRef<[u8]>]) -> T {
        let mut command = redis::Cmd::new();
        for word in words {
            command.arg(word.as_ref());
        }
        command
            .query(&mut redis::Client::open(self.url()).unwrap().get_connection().unwrap())
            .unwrap()
    }

    /// What it says of its replication.
    pub fn info(&self) -> String {
        self.ask(&["INFO", "replication"])
    }
}
