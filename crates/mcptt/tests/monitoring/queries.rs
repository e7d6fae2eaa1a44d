//! What the dashboard and the rules ask for is what a cluster gives.

use crate::*;

const DASHBOARD: &str = include_str!("../../../../deploy/monitoring/dashboard.json");

#[test]
fn every_dashboard_query_has_data_and_every_series_in_a_rule_exists() {
    let mut cluster = site::cluster(2);
    let prometheus = Prometheus::watching(&cluster);
    site::exercise(&mut cluster);

    let queries = dashboard_queries();
    assert_eq!(queries.len(), DASHBOARD.matches("\"expr\"").count());
    queries.iter().for_each(|query| prometheus.comes_to_answer(query));

    let expressions = prometheus.rule_expressions();
    assert_eq!(expressions.len(), rules::names().len());
    for expression in &expressions {
        let selectors = selectors(expression);
        assert!(!selectors.is_empty(), "no series was found in {expression}");
        for selector in selectors.into_iter().flat_map(alternatives) {
            prometheus.comes_to_answer(&selector);
        }
    }
    prometheus.comes_to_answer("ALERTS{alertname='McpttFailureTakeovers', alertstate='firing'}");
}

/// The panels' queries, with the variables filled in as Grafana would.
fn dashboard_queries() -> Vec<String> {
    let dashboard: Value = serde_json::from_str(DASHBOARD).unwrap();
    let panels = dashboard["panels"].as_array().unwrap().iter();
    let targets = panels.filter(|panel| panel["type"] != "row").flat_map(|panel| {
        assert_eq!(panel["datasource"]["uid"], "${datasource}", "{}", panel["title"]);
        panel["targets"].as_array().unwrap()
    });
    let fill = |query: &str| query.replace("$instance", ".+").replace("$__rate_interval", "5m");
    targets.map(|target| fill(target["expr"].as_str().unwrap())).collect()
}

/// The series in an expression, each with its label matchers.
fn selectors(expression: &str) -> Vec<&str> {
    let words = expression.split([' ', '(', ')', '[']);
    let names = ["mcptt_", "process_", "up{"];
    words.filter(|word| names.iter().any(|name| word.starts_with(name))).collect()
}

/// One selector for each side of `=~"a|b"`, so that a misspelt value cannot hide behind the others.
fn alternatives(selector: &str) -> Vec<String> {
    let Some((before, rest)) = selector.split_once("=~\"") else { return vec![selector.into()] };
    let (values, after) = rest.split_once('"').unwrap();
    values.split('|').map(|value| format!("{before}=\"{value}\"{after}")).collect()
}
