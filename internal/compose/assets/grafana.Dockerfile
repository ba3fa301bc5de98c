# {{.Origin}}
ARG BASE={{.GrafanaImage}}
FROM ${BASE}
# Grafana could not read a mounted folder that was made under a strict umask.
COPY --chown=472:0 datasources/* /etc/grafana/provisioning/datasources/
COPY --chown=472:0 dashboards/* /etc/grafana/provisioning/dashboards/
