# {{.Origin}}
ARG BASE={{.PrometheusImage}}
FROM ${BASE}
# Prometheus could not read a mounted folder that was made under a strict umask.
COPY --chown=65534:65534 . /etc/cool/
