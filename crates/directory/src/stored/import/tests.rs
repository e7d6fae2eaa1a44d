//! Imports over what only an earlier release could have stored, and what goes on during one.

use std::sync::mpsc;

use mcptt_cluster::membership::View;
use mcptt_cluster::store::MemoryStore;
use mcptt_cluster::table::Tables;
use mcptt_host::threads::spawn_runtime;
use mcptt_proto::{Instance, Process};
use parking_lot::Mutex;
use prometheus::Registry;
use tokio::sync::{oneshot, watch};

use super::*;
use crate::{Concern, Past, Sources, User};

/// With these users, each with the password `old` and no past.
async fn directory(ids: &[&str]) -> Directory {
    let membership = watch::channel(View { reachable: true, ..View::default() }).1;
    let me = Process { id: "a".parse().unwrap(), instance: Instance(0) };
    let tables = Tables::new(spawn_runtime("tables").unwrap(), Arc::<MemoryStore>::default(), None);
    let directory =
        Directory::start(Sources::default(), me, tables, membership, &Registry::new()).unwrap();
    for id in ids {
        let mut user = User::new(id.parse().unwrap());
        user.set_password("old", "");
        user.past = Past { has_unknown_passwords: true, ..Past::default() };
        let put = directory.change(move |it, transaction| {
            transaction.put(&it.stored.users, user.clone().into());
            Ok(())
        });
        put.await.unwrap();
    }
    directory
}

/// Whom it changes, and whom it keeps.
async fn import(
    directory: &Directory,
    roster: &'static str,
) -> Result<[Vec<String>; 2], ChangeError> {
    let Imported { changes, kept, .. } =
        directory.import(roster.into(), Import::default(), drop).await?;
    Ok([changes, kept].map(|it| it.first.iter().map(|it| it.id.user().into()).collect()))
}

#[tokio::test]
async fn a_password_of_unknown_age_is_replaced_only_once_a_roster_has_agreed_with_it() {
    let directory = directory(&["sip:a@x", "sip:b@x"]).await;
    let (mut concerns, newer) = (directory.concerns(), "id,password\na@x,new\nb@x,new");
    assert_eq!(import(&directory, newer).await.unwrap(), [vec![], vec!["a", "b"]]);
    assert_eq!(import(&directory, "id,password\na@x,old").await.unwrap(), [[""; 0]; 2]);
    directory.announce("sip:end@x".parse().unwrap());
    assert!(matches!(concerns.next().await, Concern::User(id) if id.user() == "end"));
    assert_eq!(import(&directory, newer).await.unwrap(), [["a"], ["b"]]);
}

#[tokio::test]
async fn of_stored_twins_the_exact_spelling_picks_one() {
    let directory = directory(&["sip:ann@x", "sip:Ann@x"]).await;
    assert_eq!(import(&directory, "id,name\nAnn@x,A\nann@x,B").await.unwrap()[0], ["Ann", "ann"]);
    let refusal = import(&directory, "id,name\nANN@x,C").await;
    assert!(matches!(refusal, Err(ChangeError::Rows(it)) if it[0].text.contains("could mean")));
}

#[tokio::test]
async fn a_user_of_whom_only_the_removal_is_known_stays_gone() {
    let (directory, roster) = (directory(&["sip:a@x"]).await, "id,name,password\na@x,Ann,old");
    directory.change(|it, changes| Ok(changes.remove(&it.stored.users, "sip:a@x"))).await.unwrap();
    assert_eq!(import(&directory, roster).await.unwrap(), [vec![], vec!["a"]]);
    let next = User { name: Some("Abe".into()), ..User::new("sip:a@x".parse().unwrap()) };
    directory.put_user(next.into(), (false, false), Scope::default()).await.unwrap();
    assert_eq!(import(&directory, roster).await.unwrap(), [vec![], vec!["a"]]);
}

#[tokio::test]
async fn the_tables_are_served_while_an_import_is_planned() {
    let (directory, (ran, has_run)) = (directory(&[]).await, mpsc::channel());
    let (runtime, (tell, told)) = (directory.tables.runtime().clone(), oneshot::channel());
    let once = Mutex::new(Some((ran, has_run, tell)));
    let on_progress = move |it: Progress| {
        if let Some((ran, has_run, tell)) = once.lock().take_if(|_| it.stage == Stage::Users) {
            runtime.spawn(async move { ran.send(()) });
            tell.send(has_run.recv_timeout(std::time::Duration::from_secs(20))).unwrap();
        }
    };
    directory.import("id\na@x".into(), Import::default(), on_progress).await.unwrap();
    assert_eq!(told.await.unwrap(), Ok(()));
}
