global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

scrape_configs:
  - job_name: tickwatch
    # A file with a key of the scope read. Leave this out for a service with no keys.
    authorization:
      credentials_file: /scrape/key
    static_configs:
      - targets: ["tickwatch:8000"]  # each replica, and not their load balancer
