//! The lookups that a signalling front makes, and the users file.

use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use mcptt_cluster::membership::View;
use mcptt_cluster::store::{MemoryStore, RedisOptions, RedisStore, Store};
use mcptt_cluster::table::Tables;
use mcptt_directory::{
    ChangeError, Concern, Concerns, Directory, Role, Sources, Stored, User, UserChange,
};
use mcptt_documents::Identity;
use mcptt_host::threads::spawn_runtime;
use mcptt_proto::{Instance, Process};
use mcptt_wire::srtcp::MasterKey;
use prometheus::Registry;
use tempfile::NamedTempFile;
use tokio::sync::watch;

const KEY: &str = "000102030405060708090a0b0c0d0e0f";
const SALT: &str = "a0a1a2a3a4a5a6a7a8a9aaab";

fn id(text: &str) -> Identity {
    text.parse().unwrap()
}

fn start(sources: Sources, name: &str, store: Arc<dyn Store>) -> Directory {
    let membership = watch::channel(View { reachable: true, ..View::default() }).1;
    let me = Process { id: name.parse().unwrap(), instance: Instance(0) };
    let tables = Tables::new(spawn_runtime("directory").unwrap(), store, None);
    Directory::start(sources, me, tables, membership, &Registry::new()).unwrap()
}

fn users(text: &str) -> (NamedTempFile, Sources) {
    let (file, mut sources) = (NamedTempFile::new().unwrap(), Sources::default());
    fs::write(&file, text).unwrap();
    sources.users = Some(file.path().into());
    (file, sources)
}

fn eventually(mut check: impl FnMut() -> bool) {
    let started = Instant::now();
    while !check() {
        assert!(started.elapsed() < Duration::from_secs(20));
        std::thread::sleep(Duration::from_millis(10));
    }
}

#[test]
fn the_examples_load_and_every_member_can_log_in() {
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../deploy/examples");
    let mut sources = Sources::default();
    (sources.groups, sources.users) =
        (Some(examples.join("groups")), Some(examples.join("users.toml")));
    let directory = start(sources, "a", Arc::<MemoryStore>::default());
    assert!(directory.bad_files().is_empty() && directory.has_logins());
    for (name, size, alarmists) in
        [("ops", 6, "chief dispatch"), ("fireground", 6, "chief dispatch"), ("rescue", 4, "")]
    {
        let members = &directory.groups_named(name)[0].members;
        let may = members.iter().filter(|(_, it)| it.may_emergency).map(|(id, _)| id.user());
        assert_eq!((members.len(), &*may.collect::<Vec<_>>().join(" ")), (size, alarmists));
        for (id, member) in members {
            assert_eq!(member.receive_only, id.user() == "scanner");
            assert!(
                directory.login(id.user(), None).unwrap().password.as_ref().unwrap().is_example()
            );
        }
    }
}

#[tokio::test]
async fn a_group_put_on_one_gateway_is_found_at_once_on_another() {
    let store = Arc::<MemoryStore>::default();
    let [a, b] = ["a", "b"].map(|name| start(Sources::default(), name, store.clone()));
    for uri in ["sip:ops@one", "sip:ops@two", "sip:ops2@one"] {
        assert_eq!(b.group(&id(uri)).await, Ok(None));
        let document = format!("<group><list-service uri='{uri}'/></group>");
        let (group, stored) = a
            .put_group(id(uri), document.into(), false, Default::default(), Default::default())
            .await
            .unwrap();
        assert_eq!((b.group(&id(uri)).await, stored), (Ok(Some(group)), Stored::New));
    }
    assert_eq!(b.groups_named("ops").len(), 2);
    b.delete_group(id("sip:ops@one")).await.unwrap();
    assert_eq!(b.groups_named("ops"), [b.known_group(&id("sip:ops@two")).unwrap()]);
}

#[tokio::test]
async fn the_apis_key_outranks_the_files_which_also_serves_without_a_store() {
    let text =
        format!("[[user]]\nid = 'sip:a@x'\nfloor_key = {{ key = '{KEY}', salt = '{SALT}' }}");
    let [filed, put] = ["", "01"].map(|mki| MasterKey::from_hex(KEY, SALT, mki).ok());
    let ((_file, sources), a, b) = (users(&text), id("sip:a@x"), id("sip:b@x"));
    let store = Arc::<MemoryStore>::default();
    let [one, other] = ["one", "other"].map(|name| start(sources.clone(), name, store.clone()));
    assert_eq!([one.floor_key(&a).await, one.floor_key(&b).await], [Ok(filed.clone()), Ok(None)]);
    other.put_floor_key(a.clone(), put.clone().unwrap(), false).await.unwrap();
    assert_eq!(one.floor_key(&a).await, Ok(put));
    other.delete_floor_key(a.clone()).await.unwrap();
    assert_eq!(one.floor_key(&a).await, Ok(filed.clone()));

    // Only renewing a lease connects, and nothing here renews one.
    let cut_off = start(
        sources,
        "a",
        Arc::new(
            RedisStore::new("redis://127.0.0.1:1", RedisOptions::default(), &Registry::new())
                .unwrap(),
        ),
    );
    assert_eq!(cut_off.floor_key(&a).await, Ok(filed));
    assert!(cut_off.floor_key(&b).await.is_err());
}

#[test]
fn the_users_file_is_reloaded_and_its_last_good_version_is_kept() {
    let (file, sources) = users("[[user]]\nid = 'sip:a@x'");
    let directory = start(sources, "a", Arc::<MemoryStore>::default());
    let rights = |login| {
        let it = directory.login(login, None).unwrap();
        [it.private_calls, it.emergency, it.ambient_listening, it.function, it.release_13]
    };
    assert_eq!((rights("a"), directory.has_logins()), ([true, false, false, false, false], false));
    fs::write(&file, "\n[[user]").unwrap();
    eventually(|| directory.bad_files().first().is_some_and(|bad| bad.line == Some(2)));
    assert!(directory.login("a", None).is_some());
    let all = "\u{feff}[[user]]\r\nid = 'sip:a@x'\r\nlogin = 'zoë'\r\npassword = 's3cret'\r\npublic = 'tel:+1-5'\r\n\
        private_calls = false\r\nemergency = true\r\nambient_listening = true\r\nfunction = true\r\ncompat = 'rel13'";
    fs::write(&file, all).unwrap();
    eventually(|| directory.bad_files().is_empty());
    assert_eq!((rights("zoë"), directory.has_logins()), ([false, true, true, true, true], true));
    let user = directory.user(&id("tel:+15")).unwrap();
    assert!(user.id == id("sip:a@x") && directory.login("a", None).is_none());
    assert!(!format!("{user:?}").contains("s3cret"));
}

#[test]
fn a_mistake_in_the_users_file_is_given_with_its_line_and_without_any_secret() {
    for (rest, why) in [
        ("pasword = '31337'", "3: unknown key \"pasword\"; did you mean password?"),
        ("[[users]]", "3: unknown key \"users\"; did you mean user?"),
        ("password = 31337", "3: password: must be text in quotes"),
        ("password = x31337", "3: "),
        ("password = \"31337", "3: "),
        ("password = ''", "3: password: must be 1 to 250 bytes"),
        ("emergency = '31337'", "3: emergency: must be true or false"),
        ("compat = '31337'", "3: compat: must be"),
        ("public = '31337'", "3: public: must be a sip:"),
        ("floor_key = '31337'", "3: floor_key: must be a table"),
        ("floor_key = { key = '31337' }", "3: key: must be 32 hexadecimal digits"),
        ("floor_key = { 313373133731337313373133 = '' }", "3: unknown key; expected key"),
        ("\n[[user]]\npassword = '31337'", "4: id: is required"),
        ("[[user]]\nid = 'sips:a@X'", "4: id: an earlier user has this identity"),
        ("[[user]]\nid = 'sip:b@x'\npublic = 'sip:a@x'", "5: public: sip:a@x has the same"),
        ("[[user]]\nid = 'sip:b@x'\nlogin = 'a'", "5: login: sip:a@x has the same"),
        ("role = '31337'", "3: role: must be \"viewer\""),
        ("domains = ['31337 x']", "3: domains: must be 1 to 100 domains"),
    ] {
        let (file, sources) = users(&format!("[[user]]\nid = 'sip:a@x'\n{rest}"));
        let error = sources.check().unwrap_err().replace(file.path().to_str().unwrap(), "FILE");
        assert!(error.starts_with(&format!("--users FILE, line {why}")), "{error}");
        assert!(!error.contains("31337"), "{error}");
    }
}

/// Two gateways' directories, each on its own thread.
fn pair() -> [Directory; 2] {
    let store = Arc::<MemoryStore>::default();
    ["a", "b"].map(|name| start(Sources::default(), name, store.clone()))
}

fn user(name: &str, login: &str) -> UserChange {
    let user = User { login: login.into(), ..User::new(id(&format!("sip:{name}@x"))) };
    user.into()
}

#[tokio::test]
async fn edits_of_one_group_through_two_gateways_at_once_are_all_kept() {
    let [a, b] = pair();
    let enrol = async |directory: &Directory, prefix: &str| {
        for number in 0..50 {
            let roster = format!("id,groups\n{prefix}{number}@x,ops");
            assert_eq!(
                directory.import(roster.into(), Default::default(), drop).await.unwrap().created,
                1
            );
        }
    };
    tokio::join!(enrol(&a, "a"), enrol(&b, "b"));
    for directory in [a, b] {
        let is_whole = |group: Arc<mcptt_documents::Group>| group.members.len() == 100;
        eventually(|| directory.known_group(&id("sip:ops@x")).is_some_and(is_whole));
        eventually(|| directory.search("", &Default::default(), None, 1000).len() == 100);
    }
}

#[tokio::test]
async fn one_login_goes_to_only_one_of_two_users_who_are_given_it_at_once() {
    let [a, b] = pair();
    for login in (0..100).map(|number| format!("radio{number}")) {
        let [one, other] = ["a", "b"].map(|prefix| user(&format!("{prefix}-{login}"), &login));
        let winner = match tokio::join!(
            a.put_user(one.clone(), (false, false), Default::default()),
            b.put_user(other.clone(), (false, false), Default::default())
        ) {
            (Ok(Stored::New), Err(ChangeError::Clash("login", _))) => one,
            (Err(ChangeError::Clash("login", _)), Ok(Stored::New)) => other,
            outcomes => panic!("{outcomes:?}"),
        };
        assert!([&a, &b].iter().all(|it| it.login(&login, None).unwrap().id == winner.user.id));
    }
}

#[tokio::test]
async fn of_two_imports_that_clash_one_is_whole_and_the_other_absent() {
    for _ in 0..5 {
        let [a, b] = pair();
        let roster = |team: &str| {
            let rows: String =
                (0..300).map(|number| format!("{team}{number}@x,,{team}\n")).collect();
            format!("id,login,groups\n{rows}{team}-chief@x,chief,{team}").into()
        };
        let (whole, absent) = match tokio::join!(
            a.import(roster("red"), Default::default(), drop),
            b.import(roster("blue"), Default::default(), drop)
        ) {
            (Ok(_), Err(ChangeError::Rows(_))) => ("red", "blue"),
            (Err(ChangeError::Rows(_)), Ok(_)) => ("blue", "red"),
            outcomes => panic!("{outcomes:?}"),
        };
        for directory in [a, b] {
            let users = directory.search("", &Default::default(), None, 1000);
            assert!(users.len() == 301 && users.iter().all(|it| it.id.user().starts_with(whole)));
            assert_eq!(directory.groups_named(whole)[0].members.len(), 301);
            assert!(directory.groups_named(absent).is_empty());
        }
    }
}

async fn next(concerns: &mut Concerns) -> String {
    match tokio::time::timeout(Duration::from_secs(20), concerns.next()).await.unwrap() {
        Concern::User(user) => user.to_string(),
        Concern::Group(versions) => {
            let sizes: Vec<_> = versions.iter().map(|it| it.members.len()).collect();
            format!("{} {sizes:?}", versions[0].id)
        }
        other => format!("{other:?}"),
    }
}

#[tokio::test]
async fn a_change_concerns_only_those_whom_it_names_on_every_gateway() {
    let [a, b] = pair();
    let mut feeds = [a.concerns(), b.concerns()];
    let mut expect = async |expected: &[&str]| {
        for feed in &mut feeds {
            let mut named = Vec::new();
            for _ in expected {
                named.push(next(feed).await);
            }
            named.sort();
            assert_eq!(named, expected);
        }
    };
    a.import("id,groups\nann@x,ops\nbob@x,fire".into(), Default::default(), drop).await.unwrap();
    expect(&["sip:ann@x", "sip:bob@x", "sip:fire@x [1]", "sip:ops@x [1]"]).await;
    b.import("id,groups\nann@x,ops\nbob@x,fire\ncat@x,ops".into(), Default::default(), drop)
        .await
        .unwrap();
    expect(&["sip:cat@x", "sip:ops@x [1, 2]"]).await;
    assert_eq!(
        a.put_user(user("ann", "ann"), (true, false), Default::default()).await.unwrap(),
        Stored::Same
    );
    a.delete_user(id("sip:bob@x"), Default::default()).await.unwrap();
    expect(&["sip:bob@x", "sip:bob@x", "sip:fire@x [1, 0]"]).await;
    b.delete_group(id("sip:fire@x")).await.unwrap();
    expect(&["sip:fire@x [0]"]).await;
    a.make_token("desk".into(), Role::Viewer, Default::default()).await.unwrap();
    expect(&["Tokens"]).await;
}

#[tokio::test]
async fn an_edit_of_the_users_file_concerns_only_those_whose_entries_differ() {
    let entries =
        |names: [&str; 2]| names.map(|it| format!("[[user]]\nid = 'sip:{it}@x'\n")).concat();
    let (file, sources) = users(&entries(["stays", "goes"]));
    let directory = start(sources, "a", Arc::<MemoryStore>::default());
    let mut feed = directory.concerns();
    fs::write(&file, entries(["stays", "comes"])).unwrap();
    assert_eq!([next(&mut feed).await, next(&mut feed).await], ["sip:comes@x", "sip:goes@x"]);
    directory.make_token("desk".into(), Role::Viewer, Default::default()).await.unwrap();
    assert_eq!(next(&mut feed).await, "Tokens");
    assert!(directory.is_removed(&id("sip:goes@x")));
}
