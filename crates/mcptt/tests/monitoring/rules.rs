//! The alert rules, their unit tests and their entries in the manual.

use std::collections::BTreeSet;

use crate::*;

const TESTS: &str = include_str!("../../../../deploy/monitoring/alerts.test.yml");
const MANUAL: &str = include_str!("../../../../docs/operations.md");

pub(crate) fn names() -> BTreeSet<&'static str> {
    ALERTS.lines().filter_map(|line| line.trim().strip_prefix("- alert: ")).collect()
}

#[test]
fn each_alert_is_tested_firing_and_quiet() {
    for name in names() {
        assert!(TESTS.contains(&format!("- alertname: {name}\n")), "{name} never fires");
        assert!(TESTS.contains(&format!("{{ alertname: {name},")), "{name} is never quiet");
    }
    host().must("promtool test rules deploy/monitoring/alerts.test.yml");
}

#[test]
fn the_compose_files_prometheus_has_every_rule() {
    let said = host().must("promtool check config deploy/prometheus.yml");
    assert!(said.contains(&format!(" {} rules found", names().len())), "{said}");
}

#[test]
fn the_manual_explains_exactly_these_alerts() {
    let first_cells = MANUAL.lines().filter_map(|row| row.strip_prefix("| `")?.split('`').next());
    let explained: BTreeSet<_> = first_cells.filter(|cell| cell.starts_with("Mcptt")).collect();
    assert_eq!(explained, names());
}
