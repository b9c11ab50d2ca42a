# `dagster dev` shows the plant in $BBGC_CONFIG or ./bbgc.toml, and with neither, the demo.
load_from:
  - python_module:
      module_name: pipelines.definitions
      location_name: bbgc
