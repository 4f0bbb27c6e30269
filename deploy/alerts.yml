groups:
  - name: riskbudget
    rules:
      - alert: RiskbudgetDown
        expr: absent(riskbudget_workers_live)
        for: 1m
        labels: {severity: page}
        annotations:
          summary: No replica answers a scrape.
      # A caller's short deadline stops workers too, and their replacements are no outage.
      - alert: RiskbudgetNoWorkers
        expr: riskbudget_workers_live == 0 unless increase(riskbudget_worker_stops_total[2m]) > 0
        for: 1m
        labels: {severity: page}
        annotations:
          summary: "{{ $labels.instance }} has no live worker."
      - alert: RiskbudgetWorkersRestarting
        expr: increase(riskbudget_worker_restarts_total[10m]) > 5
        labels: {severity: ticket}
        annotations:
          summary: "Workers on {{ $labels.instance }} keep dying. Look for missed deadlines and memory kills."
      - alert: RiskbudgetServerErrors
        expr: >
          sum(rate(riskbudget_requests_total{route=~"/v1/.*", status=~"5..", code!="deadline_exceeded"}[5m]))
          / sum(rate(riskbudget_requests_total{route=~"/v1/.*"}[5m])) > 0.01
        for: 5m
        labels: {severity: page}
        annotations:
          summary: More than 1% of requests end in a 5xx other than 504.
      # A batch is a 200 whatever becomes of its jobs. One nightly batch is enough, so these two do not wait.
      - alert: RiskbudgetJobErrors
        expr: >
          sum(rate(riskbudget_jobs_total{code=~"internal_error|model_unusable|not_converged"}[15m]))
          / sum(rate(riskbudget_jobs_total[15m])) > 0.01
        labels: {severity: page}
        annotations:
          summary: More than 1% of the jobs in batches end in a 500.
      - alert: RiskbudgetJobsRefused
        expr: >
          sum(rate(riskbudget_jobs_total{code!~"ok|internal_error|model_unusable|not_converged"}[15m]))
          / sum(rate(riskbudget_jobs_total[15m])) > 0.5
        labels: {severity: ticket}
        annotations:
          summary: Most jobs in batches are refused. Look for failed_jobs in the log.
      - alert: RiskbudgetMissedDeadlines
        expr: >
          sum(rate(riskbudget_missed_deadlines_total[5m]))
          / sum(rate(riskbudget_requests_total{route=~"/v1/.*"}[5m])) > 0.01
        for: 5m
        labels: {severity: page}
        annotations:
          summary: More than 1% of requests run out of RISKBUDGET_TIMEOUT_SECONDS.
      - alert: RiskbudgetSheddingLoad
        expr: sum(rate(riskbudget_requests_total{code="overloaded"}[5m])) > 0
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: Requests have been refused with 429 for ten minutes. Add replicas.
      - alert: RiskbudgetSlowQueue
        expr: histogram_quantile(0.99, sum by (le) (rate(riskbudget_queue_seconds_bucket[5m]))) > 1
        for: 10m
        labels: {severity: ticket}
        annotations:
          summary: The slowest 1% of requests wait over a second for a worker.
      - alert: RiskbudgetSolverFallbacks
        expr: sum(rate(riskbudget_solver_fallbacks_total[30m])) / sum(rate(riskbudget_solve_seconds_count[30m])) > 0.05
        for: 30m
        labels: {severity: ticket}
        annotations:
          summary: Over 5% of answers leave the fast path. Look at the callers' markets.
