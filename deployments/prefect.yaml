# Three deployments to copy and edit. With these variables set to absolute paths:
#   SURVEYMILL_HOME, MONTHLY_INDEX_SPEC, QUARTERLY_SURVEY_SPEC
# run
#   prefect work-pool create surveymill --type process
#   prefect deploy --all --prefect-file deployments/prefect.yaml
# The entrypoints are modules, so a worker needs only the installed package.
name: surveymill
pull: []

definitions:
  pool: &pool
    name: surveymill
    job_variables:
      env:
        DO_NOT_TRACK: "1"
        PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: "false"

deployments:
  - name: monthly-index
    description: Last month's index, at 06:30 on the 12th.
    entrypoint: surveymill.flows.scheduled.scheduled_release
    schedules:
      - cron: "30 6 12 * *"
        timezone: America/New_York
    parameters:
      spec: "{{ $MONTHLY_INDEX_SPEC }}"
      home: "{{ $SURVEYMILL_HOME }}"
      timezone: America/New_York
      lag: 1
    work_pool: *pool

  - name: quarterly-survey
    description: Last quarter's estimates, at 07:00 on the 15th of the quarter's second month.
    entrypoint: surveymill.flows.scheduled.scheduled_release
    schedules:
      - cron: "0 7 15 2,5,8,11 *"
        timezone: Europe/London
    parameters:
      spec: "{{ $QUARTERLY_SURVEY_SPEC }}"
      home: "{{ $SURVEYMILL_HOME }}"
      timezone: Europe/London
      lag: 1
    work_pool: *pool

  - name: backfill
    description: >-
      The index's waves from `first` to `last`, by default all that have a file. Its weekly sweep for
      corrected files starts switched off.
    entrypoint: surveymill.flows.backfill.backfill
    schedules:
      - cron: "0 2 * * sun"
        timezone: America/New_York
        active: false
    parameters:
      spec: "{{ $MONTHLY_INDEX_SPEC }}"
      home: "{{ $SURVEYMILL_HOME }}"
    work_pool: *pool
