//! Times imports and large groups at two sizes, ten times apart. `tests/accounts` runs it.

use std::process::ExitCode;
use std::time::{Duration, Instant};

use mcptt_testkit::{Api, Cluster, Host};
use serde_json::json;

const USERS: [usize; 2] = [10_000, 100_000];
const LONGEST_IMPORT: Duration = Duration::from_secs(15);
/// Ten times the size may cost so many times as much, which leaves room for caches and for noise.
const WORST_RATIO: f64 = 25.0;
const TASKS: [&str; 5] = [
    "Dry run",
    "Import",
    "The same roster again",
    "Store a group of a tenth of them",
    "Read that group",
];

fn id(number: usize) -> String {
    format!("sip:p{}@county.example", number * 7919 % 1_000_003)
}

/// Each user has a name with accents, a password, and a priority in groups of 50 and of 1,000.
fn roster(users: usize) -> String {
    let row = |n| {
        let groups = format!("Station {}; Battalion {}", n % (users / 50), n % (users / 1000));
        format!("{},Zoë Müller-{n},secret-{n}-word,{groups},{}\n", id(n), n % 200)
    };
    format!("ID,Name,Password,Groups,Priority\n{}", (0..users).map(row).collect::<String>())
}

fn time<T>(work: impl FnOnce() -> T) -> Duration {
    let start = Instant::now();
    work();
    start.elapsed()
}

fn measure(api: &Api, users: usize) -> [Duration; TASKS.len()] {
    let (roster, mut streaming) = (roster(users), api.clone());
    streaming.headers.push(("accept", "application/x-ndjson".into()));
    let import = |query: &str, created: usize| {
        time(|| {
            let answer = streaming.exchange("POST", &format!("/v1/roster{query}"), &roster);
            let lines = answer.unwrap().body_mut().read_to_string().unwrap();
            assert!(lines.contains(&format!("\"users_created\":{created},")), "{lines:.500}");
        })
    };
    let members: Vec<_> =
        (0..users / 10).map(|n| json!({ "mcptt_id": id(n), "priority": n % 9 })).collect();
    let (path, group) =
        ("/v1/groups/sip:all@county.example", json!({ "members": members }).to_string());
    let read = || {
        let mut answer = api.exchange("GET", path, "").filter(|it| it.status() == 200).unwrap();
        answer.body_mut().read_to_vec().unwrap()
    };
    [
        import("?dry_run=true", users),
        import("", users),
        import("", 0),
        time(|| assert_eq!(api.exchange("PUT", path, &group).unwrap().status(), 201)),
        (0..9).map(|_| time(read)).min().unwrap(),
    ]
}

fn main() -> ExitCode {
    let host = || Host::new(env!("CARGO_BIN_EXE_mcptt"));
    let alone = USERS.map(|users| {
        let (_server, api) = host().serve("--data data");
        measure(&api, users)
    });
    let clustered = USERS.map(|users| {
        let cluster = Cluster::on_redis(host(), "").direct().with(1, 1);
        measure(&cluster.api(), users)
    });

    println!("| Server | | {} users | {} | Ratio |\n|---|---|--:|--:|--:|", USERS[0], USERS[1]);
    let mut missed = false;
    for (server, [small, large]) in [("`serve`", alone), ("Cluster", clustered)] {
        for ((task, small), large) in TASKS.iter().zip(small).zip(large) {
            let ratio = large.div_duration_f64(small);
            println!("| {server} | {task} | {small:.1?} | {large:.1?} | {ratio:.0} |");
            missed |= ratio > WORST_RATIO || large > LONGEST_IMPORT;
        }
    }
    let verdict = if missed { "missed" } else { "met" };
    println!("\nThe targets of {LONGEST_IMPORT:?} and a ratio of {WORST_RATIO} are {verdict}.");
    ExitCode::from(u8::from(missed))
}
