# Prometheus alert rules. docs/operations.md says what each alert means and what to do.
# They expect a scrape at least every 15 s, and the label app="mcptt" on every target.
#
# Where `for` is as long as the window, one bad moment cannot fire the alert: the trouble must last.

groups:
  - name: mcptt-processes
    rules:
      - alert: McpttProcessDown
        expr: up{app="mcptt"} == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      # A target that is found by DNS vanishes when it dies, and a standby has no such series.
      - alert: McpttNoGateway
        expr: absent(mcptt_gateway_calls{app="mcptt"})
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: No gateway is serving

      - alert: McpttNoStandby
        expr: mcptt_gateway_standbys == 0 and mcptt_gateway_paired == 1
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has no standby"

      - alert: McpttRestartLoop
        expr: changes(process_start_time_seconds{app="mcptt"}[15m]) >= 3
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} started {{ $value }} times in 15 minutes"

      - alert: McpttActorRestarts
        expr: increase(mcptt_actor_restarts_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "A {{ $labels.actor }} actor panicked on {{ $labels.instance }}"

  - name: mcptt-cluster
    rules:
      - alert: McpttNoLinkedNode
        expr: mcptt_linked_nodes == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has no node to decide who talks"

      # `mcptt serve` has one node by design, and no Redis.
      - alert: McpttNoSpareNode
        expr: mcptt_linked_nodes == 1 and mcptt_redis_duration_seconds_count
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has only one node"

      - alert: McpttOwnerlessCalls
        expr: mcptt_ownerless_calls > 0
        for: 15s
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} calls on {{ $labels.instance }} have no owner"

      - alert: McpttFailureTakeovers
        expr: increase(mcptt_takeovers_total{reason="failure"}[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "Calls on {{ $labels.instance }} were taken over from a node that failed"

      - alert: McpttLinksRefused
        expr: rate(mcptt_links_refused_total[2m]) > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps refusing links"

  - name: mcptt-store
    rules:
      - alert: McpttRedisErrors
        expr: sum without (operation) (rate(mcptt_redis_errors_total[1m])) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot use Redis"

      - alert: McpttSnapshotLag
        expr: histogram_quantile(0.99, rate(mcptt_snapshot_lag_seconds_bucket[5m])) > 0.5
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Decisions on {{ $labels.instance }} take over 500 ms to reach Redis"

      # Not an increase: a node meets these as it starts, before its first scrape.
      - alert: McpttUnreadableSnapshots
        expr: mcptt_snapshots_unreadable_total > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has met stored calls that it cannot read"

  - name: mcptt-traffic
    rules:
      # TS 22.179 allows 300 ms from the button to the grant, and this is only the server's part.
      - alert: McpttSlowGrants
        expr: histogram_quantile(0.99, rate(mcptt_floor_request_duration_seconds_bucket[5m])) > 0.3
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "Over 1% of floor requests on {{ $labels.instance }} wait more than 300 ms"

      # Refusing calls relieves a gateway, so the gauge flaps while the load lasts.
      - alert: McpttCongested
        expr: max_over_time(mcptt_gateway_congested[1m]) == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} is refusing ordinary calls"

      # Only the reasons that are the server's own failing. Anyone can cause the others.
      - alert: McpttPacketsDropped
        expr: rate(mcptt_packets_dropped_total{reason=~"overload|no_owner|backlog|buffer_full|send_failed"}[1m]) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} is losing packets: {{ $labels.reason }}"

      # A talker sends 50 packets a second. One burst, as after a restart, does not last long enough.
      - alert: McpttTalkersNotRecognised
        expr: sum without (reason) (rate(mcptt_packets_dropped_total{reason=~"unknown_source|ambiguous_source"}[1m])) > 10
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} is dropping voice from radios that it does not recognise"

      # Low enough for a radio that only listens, and sends a keep-alive on two sockets every 15 s.
      - alert: McpttRadiosNotRecognised
        expr: rate(mcptt_packets_dropped_total{reason=~"unknown_source|ambiguous_source|unauthentic|replayed"}[5m]) > 0.1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is refusing radios' packets: {{ $labels.reason }}"

      - alert: McpttNoSrtcpIndex
        expr: increase(mcptt_packets_dropped_total{reason="no_index"}[5m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot send floor messages to protected radios"

  - name: mcptt-files
    rules:
      - alert: McpttUnreadableRecords
        expr: mcptt_unreadable_records > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot read {{ $value }} stored users, groups, keys or tokens"

      - alert: McpttBadFiles
        expr: mcptt_bad_files > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot read {{ $value }} group or users files"

      - alert: McpttFloorRecordErrors
        expr: increase(mcptt_floor_record_errors_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is losing lines of the floor record"

      - alert: McpttRecordingsDropped
        expr: increase(mcptt_recordings_dropped_total[15m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} cannot store its recordings"

  - name: mcptt-sip
    rules:
      - alert: McpttSipUnavailable
        expr: rate(mcptt_sip_refusals_total{status="503"}[2m]) > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} keeps answering SIP with 503"

      - alert: McpttSipFailedLogins
        expr: increase(mcptt_sip_failed_logins_total[10m]) > 20
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has had over 20 wrong logins in 10 minutes"
