groups:
  - name: gaugecast
    rules:
      - alert: ForecastOverdue
        expr: gaugecast_forecast_stale == 1
        for: 30m
        annotations: {summary: "{{ $labels.network }} has no current forecast"}
      - alert: VariableOverdue
        expr: gaugecast_variable_stale == 1 and on (network) gaugecast_forecast_stale == 0
        for: 30m
        annotations: {summary: "{{ $labels.network }} has no current forecast of {{ $labels.variable }}"}
      - alert: ReadingsOld
        expr: gaugecast_data_age_days > 3
        annotations: {summary: "{{ $labels.network }} has had no readings for {{ $value }} days"}
      - alert: RunFailed
        expr: gaugecast_last_run_failed == 1
        annotations: {summary: "The latest run of {{ $labels.network }} failed"}
      - alert: FallbackServed
        expr: gaugecast_fallback == 1
        annotations: {summary: "{{ $labels.network }} has lost its model or its simulator"}
      - alert: WeatherForecastLost
        # A network that never has a weather forecast has lost none.
        expr: >
          gaugecast_forecast_losses{code=~"(no|old)_weather_forecast"} > 0
          and min_over_time(gaugecast_forecast_losses[30d]) == 0
        for: 12h
        annotations: {summary: "{{ $labels.network }} is forecast without a current weather forecast"}
      - alert: SourceFailing
        expr: gaugecast_source_failing == 1
        for: 12h
        annotations: {summary: "{{ $labels.source }} of {{ $labels.network }} cannot be read"}
      - alert: WebhookRefusing
        expr: gaugecast_alerts_unsent > 0
        for: 15m
        annotations: {summary: "Alerts of {{ $labels.network }} have not been delivered"}
      - alert: MessagesFailing
        expr: gaugecast_recipients_failing > 0
        for: 15m
        annotations: {summary: "An address of {{ $labels.network }} gets no mail or chat messages"}
      - alert: NoWorker
        expr: gaugecast_workers == 0
        for: 5m
        annotations: {summary: "No worker is running"}
