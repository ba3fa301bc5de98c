# For four nodes on this machine with the default ports, as in docs/tutorial.md or with `coold dev`.
global:
  scrape_interval: 2s
  evaluation_interval: 15s

rule_files: [rules.yml]

scrape_configs:
  - job_name: cool
    static_configs:
      - {targets: ["127.0.0.1:7412"], labels: {node: "1"}}
      - {targets: ["127.0.0.1:7422"], labels: {node: "2"}}
      - {targets: ["127.0.0.1:7432"], labels: {node: "3"}}
      - {targets: ["127.0.0.1:7442"], labels: {node: "4"}}
