//! The lookups that a signalling front makes, and the users file.

use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use mcptt_cluster::membership::View;
use mcptt_cluster::store::{MemoryStore, RedisStore, Store};
use mcptt_directory::{Directory, Sources, Stored};
use mcptt_documents::Identity;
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
    Directory::start(sources, me, store, membership, &Registry::new()).unwrap()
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
            assert!(directory.login(id.user()).unwrap().password.as_ref().unwrap().is_example());
        }
    }
}

#[tokio::test]
async fn a_group_put_on_one_gateway_is_found_at_once_on_another() {
    let store = Arc::<MemoryStore>::default();
    let [a, b] = ["a", "b"].map(|name| start(Sources::default(), name, store.clone()));
    for uri in ["sip:ops@one", "sip:ops@two", "sip:ops2@one"] {
        assert_eq!(b.group(&id(uri)).await, None);
        let document = format!("<group><list-service uri='{uri}'/></group>");
        let (group, stored) = a.put_group(id(uri), document.into(), false).await.unwrap();
        assert_eq!((b.group(&id(uri)).await, stored), (Some(group), Stored::New));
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
        Arc::new(RedisStore::new("redis://127.0.0.1:1", None, &Registry::new()).unwrap()),
    );
    assert_eq!(cut_off.floor_key(&a).await, Ok(filed));
    assert!(cut_off.floor_key(&b).await.is_err());
}

#[test]
fn the_users_file_is_reloaded_and_its_last_good_version_is_kept() {
    let (file, sources) = users("[[user]]\nid = 'sip:a@x'");
    let directory = start(sources, "a", Arc::<MemoryStore>::default());
    let rights = |login| {
        let it = directory.login(login).unwrap();
        [it.private_calls, it.emergency, it.ambient_listening, it.function, it.release_13]
    };
    assert_eq!((rights("a"), directory.has_logins()), ([true, false, false, false, false], false));
    fs::write(&file, "\n[[user]").unwrap();
    eventually(|| directory.bad_files().first().is_some_and(|bad| bad.line == Some(2)));
    assert!(directory.login("a").is_some());
    let all = "\u{feff}[[user]]\r\nid = 'sip:a@x'\r\nlogin = 'zoë'\r\npassword = 's3cret'\r\npublic = 'tel:+1-5'\r\n\
        private_calls = false\r\nemergency = true\r\nambient_listening = true\r\nfunction = true\r\ncompat = 'rel13'";
    fs::write(&file, all).unwrap();
    eventually(|| directory.bad_files().is_empty());
    assert_eq!((rights("zoë"), directory.has_logins()), ([false, true, true, true, true], true));
    let user = directory.user(&id("tel:+15")).unwrap();
    assert!(user.id == id("sip:a@x") && directory.login("a").is_none());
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
        ("[[user]]\nid = 'sip:a@y'", "3: login: sip:a@x has the same"),
    ] {
        let (file, sources) = users(&format!("[[user]]\nid = 'sip:a@x'\n{rest}"));
        let error = sources.check().unwrap_err().replace(file.path().to_str().unwrap(), "FILE");
        assert!(error.starts_with(&format!("--users FILE, line {why}")), "{error}");
        assert!(!error.contains("31337"), "{error}");
    }
}
