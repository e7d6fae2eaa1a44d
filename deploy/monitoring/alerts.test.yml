# promtool test rules deploy/monitoring/alerts.test.yml
# Each alert fires for the instance `bad`, only once it is due, and never for its near misses.

rule_files: [alerts.yml]
evaluation_interval: 15s

tests:
  - interval: 15s
    input_series:
      - { series: 'up{instance="bad", app="mcptt"}', values: 1 0x8 1x4 }
      - { series: 'up{instance="restarted", app="mcptt"}', values: 1x6 0 0 1x4 }
      - { series: 'up{instance="another-program"}', values: 0x12 }
    alert_rule_test:
      - { alertname: McpttProcessDown, eval_time: 1m, exp_alerts: [] }
      - alertname: McpttProcessDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, app: mcptt }
            exp_annotations: { summary: "bad does not answer" }
      - { alertname: McpttProcessDown, eval_time: 3m, exp_alerts: [] }

  - interval: 15s
    input_series:
      - { series: 'mcptt_gateway_calls{instance="bad", app="mcptt"}', values: 0x4 stale _x6 0x4 }
    alert_rule_test:
      - { alertname: McpttNoGateway, eval_time: 1m30s, exp_alerts: [] }
      - alertname: McpttNoGateway
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, app: mcptt }
            exp_annotations: { summary: "No gateway is serving" }
      - { alertname: McpttNoGateway, eval_time: 3m30s, exp_alerts: [] }

  - interval: 15s
    input_series:
      - { series: 'mcptt_gateway_standbys{instance="bad"}', values: 1 0x8 1x4 }
      - { series: 'mcptt_gateway_paired{instance="bad"}', values: 1x13 }
      - { series: 'mcptt_gateway_standbys{instance="upgraded"}', values: 1x6 0 0 1x4 }
      - { series: 'mcptt_gateway_paired{instance="upgraded"}', values: 1x13 }
      - { series: 'mcptt_gateway_standbys{instance="alone"}', values: 0x13 }
      - { series: 'mcptt_gateway_paired{instance="alone"}', values: 0x13 }
    alert_rule_test:
      - { alertname: McpttNoStandby, eval_time: 1m, exp_alerts: [] }
      - alertname: McpttNoStandby
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations: { summary: "bad has no standby" }
      - { alertname: McpttNoStandby, eval_time: 3m, exp_alerts: [] }

  - interval: 15s
    input_series:
      - { series: 'process_start_time_seconds{instance="bad", app="mcptt"}', values: 1 2 3 4x80 }
      - { series: 'process_start_time_seconds{instance="upgraded", app="mcptt"}', values: 1 2x80 }
      - { series: 'process_start_time_seconds{instance="another-program"}', values: 1+1x80 }
    alert_rule_test:
      - { alertname: McpttRestartLoop, eval_time: 30s, exp_alerts: [] }
      - alertname: McpttRestartLoop
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, app: mcptt }
            exp_annotations: { summary: "bad started 3 times in 15 minutes" }
      - { alertname: McpttRestartLoop, eval_time: 17m, exp_alerts: [] }

  - interval: 15s
    input_series:
      - { series: 'mcptt_actor_restarts_total{instance="bad", actor="call"}', values: 0x4 1x80 }
      - { series: 'mcptt_actor_restarts_total{instance="long-ago", actor="call"}', values: 3x84 }
    alert_rule_test:
      - { alertname: McpttActorRestarts, eval_time: 1m, exp_alerts: [] }
      - alertname: McpttActorRestarts
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, actor: call }
            exp_annotations: { summary: "A call actor panicked on bad" }
      - { alertname: McpttActorRestarts, eval_time: 17m, exp_alerts: [] }

  - interval: 15s
    input_series:
      - { series: 'mcptt_linked_nodes{instance="bad"}', values: 2 0x4 2x4 }
      - { series: 'mcptt_linked_nodes{instance="restarted"}', values: 2x3 0 2x4 }
    alert_rule_test:
      - { alertname: McpttNoLinkedNode, eval_time: 30s, exp_alerts: [] }
      - alertname: McpttNoLinkedNode
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad }
            exp_annotations: { summary: "bad has no node to decide who talks" }
      - { alertname: McpttNoLinkedNode, eval_time: 2m, exp_alerts: [] }

  - interval: 15s
    input_series:
      - { series: 'mcptt_linked_nodes{instance="bad"}', values: 1x48 2x4 }
      - { series: 'mcptt_linked_nodes{instance="pair"}', values: 2x52 }
      - { series: 'mcptt_linked_nodes{instance="serve"}', values: 1x52 }
      - { series: 'mcptt_redis_duration_seconds_count{instance="bad"}', values: 0x52 }
      - { series: 'mcptt_redis_duration_seconds_count{instance="pair"}', values: 0x52 }
    alert_rule_test:
      - { alertname: McpttNoSpareNode, eval_time: 9m, exp_alerts: [] }
      - alertname: McpttNoSpareNode
        eval_time: 11m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations: { summary: "bad has only one node" }
      - { alertname: McpttNoSpareNode, eval_time: 13m, exp_alerts: [] }

  - interval: 15s
    input_series:
      - { series: 'mcptt_ownerless_calls{instance="bad"}', values: 0 7x4 0x4 }
      - { series: 'mcptt_ownerless_calls{instance="taking-over"}', values: 0x3 900 0x4 }
    alert_rule_test:
      - { alertname: McpttOwnerlessCalls, eval_time: 15s, exp_alerts: [] }
      - alertname: McpttOwnerlessCalls
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad }
            exp_annotations: { summary: "7 calls on bad have no owner" }
      - { alertname: McpttOwnerlessCalls, eval_time: 2m, exp_alerts: [] }

  - interval: 15s
    input_series:
      - { series: 'mcptt_takeovers_total{instance="bad", reason="failure"}', values: 0x4 30x60 }
      - { series: 'mcptt_takeovers_total{instance="drained", reason="handover"}', values: 0x4 30x60 }
    alert_rule_test:
      - { alertname: McpttFailureTakeovers, eval_time: 1m, exp_alerts: [] }
      - alertname: McpttFailureTakeovers
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, reason: failure }
            exp_annotations: { summary: "Calls on bad were taken over from a node that failed" }
      - { alertname: McpttFailureTakeovers, eval_time: 12m, exp_alerts: [] }

  - interval: 15s
    input_series:
      - { series: 'mcptt_links_refused_total{instance="bad"}', values: 0+5x12 60x12 }
      - { series: 'mcptt_links_refused_total{instance="once"}', values: 0x3 1x20 }
    alert_rule_test:
      - { alertname: McpttLinksRefused, eval_time: 2m, exp_alerts: [] }
      - alertname: McpttLinksRefused
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations: { summary: "bad keeps refusing links" }
      - { alertname: McpttLinksRefused, eval_time: 6m, exp_alerts: [] }

  - interval: 15s
    input_series:
      - { series: 'mcptt_redis_errors_total{instance="bad", operation="renew"}', values: 0+9x8 72x8 }
      - { series: 'mcptt_redis_errors_total{instance="bad", operation="write"}', values: 0+2x8 16x8 }
      - { series: 'mcptt_redis_errors_total{instance="once", operation="renew"}', values: 0x3 9x12 }
    alert_rule_test:
      - { alertname: McpttRedisErrors, eval_time: 1m, exp_alerts: [] }
      - alertname: McpttRedisErrors
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad }
            exp_annotations: { summary: "bad cannot use Redis" }
      - { alertname: McpttRedisErrors, eval_time: 4m, exp_alerts: [] }

  - interval: 15s
    input_series:
      - { series: 'mcptt_snapshot_lag_seconds_bucket{instance="bad", le="0.4096"}', values: 0+95x28 }
      - { series: 'mcptt_snapshot_lag_seconds_bucket{instance="bad", le="0.8192"}', values: 0+100x28 }
      - { series: 'mcptt_snapshot_lag_seconds_bucket{instance="bad", le="+Inf"}', values: 0+100x28 }
      - { series: 'mcptt_snapshot_lag_seconds_bucket{instance="rarely", le="0.4096"}', values: 0+995x28 }
      - { series: 'mcptt_snapshot_lag_seconds_bucket{instance="rarely", le="0.8192"}', values: 0+1000x28 }
      - { series: 'mcptt_snapshot_lag_seconds_bucket{instance="rarely", le="+Inf"}', values: 0+1000x28 }
      - { series: 'mcptt_snapshot_lag_seconds_bucket{instance="idle", le="0.4096"}', values: 0x28 }
      - { series: 'mcptt_snapshot_lag_seconds_bucket{instance="idle", le="+Inf"}', values: 0x28 }
    alert_rule_test:
      - { alertname: McpttSnapshotLag, eval_time: 5m, exp_alerts: [] }
      - alertname: McpttSnapshotLag
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations: { summary: "Decisions on bad take over 500 ms to reach Redis" }

  - interval: 15s
    input_series:
      - { series: 'mcptt_snapshots_unreadable_total{instance="bad"}', values: _ 2x4 0x4 }
      - { series: 'mcptt_snapshots_unreadable_total{instance="good"}', values: 0x8 }
    alert_rule_test:
      - { alertname: McpttUnreadableSnapshots, eval_time: 0m, exp_alerts: [] }
      - alertname: McpttUnreadableSnapshots
        eval_time: 1m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations: { summary: "bad has met stored calls that it cannot read" }
      - { alertname: McpttUnreadableSnapshots, eval_time: 2m, exp_alerts: [] }

  - interval: 15s
    input_series:
      - series: 'mcptt_floor_request_duration_seconds_bucket{instance="bad", le="0.2048"}'
        values: 0+95x28
      - series: 'mcptt_floor_request_duration_seconds_bucket{instance="bad", le="0.4096"}'
        values: 0+100x28
      - { series: 'mcptt_floor_request_duration_seconds_bucket{instance="bad", le="+Inf"}', values: 0+100x28 }
      - series: 'mcptt_floor_request_duration_seconds_bucket{instance="rarely", le="0.2048"}'
        values: 0+995x28
      - series: 'mcptt_floor_request_duration_seconds_bucket{instance="rarely", le="0.4096"}'
        values: 0+1000x28
      - series: 'mcptt_floor_request_duration_seconds_bucket{instance="rarely", le="+Inf"}'
        values: 0+1000x28
      - { series: 'mcptt_floor_request_duration_seconds_bucket{instance="idle", le="0.2048"}', values: 0x28 }
      - { series: 'mcptt_floor_request_duration_seconds_bucket{instance="idle", le="+Inf"}', values: 0x28 }
    alert_rule_test:
      - { alertname: McpttSlowGrants, eval_time: 5m, exp_alerts: [] }
      - alertname: McpttSlowGrants
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad }
            exp_annotations: { summary: "Over 1% of floor requests on bad wait more than 300 ms" }

  - interval: 15s
    input_series:
      - { series: 'mcptt_gateway_congested{instance="bad"}', values: 0 1 0 1 0 1 0 1 0x8 }
      - { series: 'mcptt_gateway_congested{instance="once"}', values: 0x4 1 0x10 }
    alert_rule_test:
      - { alertname: McpttCongested, eval_time: 1m, exp_alerts: [] }
      - alertname: McpttCongested
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad }
            exp_annotations: { summary: "bad is refusing ordinary calls" }
      - { alertname: McpttCongested, eval_time: 4m, exp_alerts: [] }

  - interval: 15s
    input_series:
      - { series: 'mcptt_packets_dropped_total{instance="bad", reason="overload"}', values: 0+50x8 }
      - { series: 'mcptt_packets_dropped_total{instance="bad", reason="no_owner"}', values: 0+50x8 }
      - { series: 'mcptt_packets_dropped_total{instance="bad", reason="backlog"}', values: 0+50x8 }
      - { series: 'mcptt_packets_dropped_total{instance="bad", reason="buffer_full"}', values: 0+50x8 }
      - { series: 'mcptt_packets_dropped_total{instance="bad", reason="send_failed"}', values: 0+50x8 }
      - { series: 'mcptt_packets_dropped_total{instance="once", reason="overload"}', values: 0x3 50x4 }
      - { series: 'mcptt_packets_dropped_total{instance="noisy", reason="keep_alive"}', values: 0+50x8 }
      - { series: 'mcptt_packets_dropped_total{instance="noisy", reason="unknown_source"}', values: 0+50x8 }
      - { series: 'mcptt_packets_dropped_total{instance="noisy", reason="not_permitted"}', values: 0+50x8 }
    alert_rule_test:
      - { alertname: McpttPacketsDropped, eval_time: 1m, exp_alerts: [] }
      - alertname: McpttPacketsDropped
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad, reason: overload }
            exp_annotations: { summary: "bad is losing packets: overload" }
          - exp_labels: { severity: critical, instance: bad, reason: no_owner }
            exp_annotations: { summary: "bad is losing packets: no_owner" }
          - exp_labels: { severity: critical, instance: bad, reason: backlog }
            exp_annotations: { summary: "bad is losing packets: backlog" }
          - exp_labels: { severity: critical, instance: bad, reason: buffer_full }
            exp_annotations: { summary: "bad is losing packets: buffer_full" }
          - exp_labels: { severity: critical, instance: bad, reason: send_failed }
            exp_annotations: { summary: "bad is losing packets: send_failed" }

  - interval: 15s
    input_series:
      - { series: 'mcptt_packets_dropped_total{instance="bad", reason="unknown_source"}', values: 0+750x12 9000x8 }
      - { series: 'mcptt_packets_dropped_total{instance="crowded", reason="ambiguous_source"}', values: 0+750x12 9000x8 }
      - { series: 'mcptt_packets_dropped_total{instance="restarted", reason="unknown_source"}', values: 0x4 5000x16 }
      - { series: 'mcptt_packets_dropped_total{instance="listeners", reason="unknown_source"}', values: 0+100x20 }
      - { series: 'mcptt_packets_dropped_total{instance="noisy", reason="malformed"}', values: 0+750x20 }
    alert_rule_test:
      - { alertname: McpttTalkersNotRecognised, eval_time: 1m, exp_alerts: [] }
      - alertname: McpttTalkersNotRecognised
        eval_time: 2m15s
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad }
            exp_annotations: { summary: "bad is dropping voice from radios that it does not recognise" }
          - exp_labels: { severity: critical, instance: crowded }
            exp_annotations: { summary: "crowded is dropping voice from radios that it does not recognise" }
      - { alertname: McpttTalkersNotRecognised, eval_time: 4m30s, exp_alerts: [] }

  - interval: 15s
    input_series:
      - { series: 'mcptt_packets_dropped_total{instance="bad", reason="unknown_source"}', values: 0+2x44 }
      - { series: 'mcptt_packets_dropped_total{instance="scanned", reason="unknown_source"}', values: 0x18 32x26 }
    alert_rule_test:
      - { alertname: McpttRadiosNotRecognised, eval_time: 8m, exp_alerts: [] }
      - alertname: McpttRadiosNotRecognised
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, reason: unknown_source }
            exp_annotations: { summary: "bad is refusing radios' packets: unknown_source" }

  - interval: 15s
    input_series:
      - { series: 'mcptt_packets_dropped_total{instance="bad", reason="ambiguous_source"}', values: 0+30x28 }
      - { series: 'mcptt_packets_dropped_total{instance="bad", reason="unauthentic"}', values: 0+30x28 }
      - { series: 'mcptt_packets_dropped_total{instance="bad", reason="replayed"}', values: 0+30x28 }
      - { series: 'mcptt_packets_dropped_total{instance="rarely", reason="replayed"}', values: 0+1x28 }
    alert_rule_test:
      - { alertname: McpttRadiosNotRecognised, eval_time: 5m, exp_alerts: [] }
      - alertname: McpttRadiosNotRecognised
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad, reason: ambiguous_source }
            exp_annotations: { summary: "bad is refusing radios' packets: ambiguous_source" }
          - exp_labels: { severity: warning, instance: bad, reason: unauthentic }
            exp_annotations: { summary: "bad is refusing radios' packets: unauthentic" }
          - exp_labels: { severity: warning, instance: bad, reason: replayed }
            exp_annotations: { summary: "bad is refusing radios' packets: replayed" }

  - interval: 15s
    input_series:
      - { series: 'mcptt_packets_dropped_total{instance="bad", reason="no_index"}', values: 0x4 1x28 }
      - { series: 'mcptt_packets_dropped_total{instance="noisy", reason="malformed"}', values: 0+50x32 }
    alert_rule_test:
      - { alertname: McpttNoSrtcpIndex, eval_time: 1m, exp_alerts: [] }
      - alertname: McpttNoSrtcpIndex
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad, reason: no_index }
            exp_annotations: { summary: "bad cannot send floor messages to protected radios" }
      - { alertname: McpttNoSrtcpIndex, eval_time: 7m, exp_alerts: [] }

  - interval: 15s
    input_series:
      - { series: 'mcptt_bad_files{instance="bad"}', values: 2x24 0x4 }
      - { series: 'mcptt_bad_files{instance="being-edited"}', values: 0x16 1x8 0x4 }
    alert_rule_test:
      - { alertname: McpttBadFiles, eval_time: 4m, exp_alerts: [] }
      - alertname: McpttBadFiles
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations: { summary: "bad cannot read 2 group or users files" }
      - { alertname: McpttBadFiles, eval_time: 7m, exp_alerts: [] }

  - interval: 15s
    input_series:
      - { series: 'mcptt_floor_record_errors_total{instance="bad"}', values: 0x4 1x80 }
      - { series: 'mcptt_floor_record_errors_total{instance="long-ago"}', values: 3x84 }
    alert_rule_test:
      - { alertname: McpttFloorRecordErrors, eval_time: 1m, exp_alerts: [] }
      - alertname: McpttFloorRecordErrors
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations: { summary: "bad is losing lines of the floor record" }

  - interval: 15s
    input_series:
      - { series: 'mcptt_recordings_dropped_total{instance="bad"}', values: 0x4 1x80 }
      - { series: 'mcptt_recordings_dropped_total{instance="long-ago"}', values: 3x84 }
    alert_rule_test:
      - { alertname: McpttRecordingsDropped, eval_time: 1m, exp_alerts: [] }
      - alertname: McpttRecordingsDropped
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad }
            exp_annotations: { summary: "bad cannot store its recordings" }
      - { alertname: McpttFloorRecordErrors, eval_time: 17m, exp_alerts: [] }

  - interval: 15s
    input_series:
      - { series: 'mcptt_sip_refusals_total{instance="bad", status="503"}', values: 0+1x12 12x12 }
      - { series: 'mcptt_sip_refusals_total{instance="once", status="503"}', values: 0x3 40x20 }
      - { series: 'mcptt_sip_refusals_total{instance="challenging", status="401"}', values: 0+50x24 }
    alert_rule_test:
      - { alertname: McpttSipUnavailable, eval_time: 2m, exp_alerts: [] }
      - alertname: McpttSipUnavailable
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, instance: bad, status: "503" }
            exp_annotations: { summary: "bad keeps answering SIP with 503" }
      - { alertname: McpttSipUnavailable, eval_time: 6m, exp_alerts: [] }

  - interval: 15s
    input_series:
      - { series: 'mcptt_sip_failed_logins_total{instance="bad"}', values: 0+2x20 40x48 }
      - { series: 'mcptt_sip_failed_logins_total{instance="mistyped"}', values: 0x4 10x64 }
    alert_rule_test:
      - { alertname: McpttSipFailedLogins, eval_time: 1m, exp_alerts: [] }
      - alertname: McpttSipFailedLogins
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations: { summary: "bad has had over 20 wrong logins in 10 minutes" }
      - { alertname: McpttSipFailedLogins, eval_time: 16m, exp_alerts: [] }

  - interval: 15s
    input_series:
      - { series: 'mcptt_unreadable_records{instance="bad"}', values: 0 3x8 0x4 }
    alert_rule_test:
      - { alertname: McpttUnreadableRecords, eval_time: 1m, exp_alerts: [] }
      - alertname: McpttUnreadableRecords
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, instance: bad }
            exp_annotations: { summary: "bad cannot read 3 stored users, groups, keys or tokens" }
