//! How long logins and links last.

use std::sync::Arc;
use std::time::Duration;

use actix_web::test::TestRequest;
use mcptt_directory::{User, UserChange};
use mcptt_host::visitor::Visitor;
use mcptt_service::{Page, Service};
use tokio::time::advance;

use crate::world::{World, member, pass};

async fn enrol(service: &Service, number: usize, password: Option<&str>) -> Arc<User> {
    let password = Some(password.map(Into::into));
    let change = UserChange { password, ..User::new(member(number)).into() };
    pass(2000).await;
    service.directory.put_user(change, (false, false), Default::default()).await.unwrap();
    service.directory.user(&member(number)).unwrap()
}

#[test]
fn a_login_lasts_from_its_last_use_and_a_link_from_its_making() {
    World::run(1, async |world| {
        let (gateway, request) = (world.gateway("a"), TestRequest::default().to_http_request());
        let (service, visitor) = (&gateway.service, Visitor(&request));
        let (ann, bob) = (enrol(service, 0, Some("secret")).await, enrol(service, 1, None).await);
        let by_password =
            service.open_page(&service.logged_in(ann), Page::Radio, visitor).await.unwrap();
        let signed_on =
            service.open_page(&service.person(member(0)), Page::Radio, visitor).await.unwrap();
        let link = service.make_link(&bob, false, visitor).await.unwrap();
        for (hours, expected) in [
            (11, [true, true, true]),
            (11, [true, true, true]),
            (13, [true, false, true]),
            (5 * 24, [true, false, true]),
            (29 * 24, [true, false, false]),
            (31 * 24, [false, false, false]),
        ] {
            advance(Duration::from_hours(hours)).await;
            let holds = async |token| service.page_holder(token).await.is_ok();
            let found = [
                holds(&by_password).await,
                holds(&signed_on).await,
                service.linked_user(&link).await.is_ok(),
            ];
            assert_eq!(found, expected, "after {hours} more hours");
        }
    });
}

#[test]
fn the_page_that_was_used_longest_ago_makes_room() {
    World::run(1, async |world| {
        let (gateway, request) = (world.gateway("a"), TestRequest::default().to_http_request());
        let (service, mut tokens) = (&gateway.service, Vec::new());
        let ann = service.logged_in(enrol(service, 0, Some("secret")).await);
        for number in 0..101 {
            if number == 100 {
                advance(Duration::from_hours(48)).await;
                service.page_holder(tokens.first().map(String::as_str).unwrap()).await.unwrap();
            }
            tokens.push(service.open_page(&ann, Page::Radio, Visitor(&request)).await.unwrap());
        }
        let holds = async |at: usize| service.page_holder(&tokens[at]).await.is_ok();
        assert_eq!(
            [holds(0).await, holds(1).await, holds(2).await, holds(100).await],
            [true, false, true, true]
        );
    });
}
