global:
  scrape_interval: 15s

scrape_configs:
  - job_name: tickwatch
    authorization:
      credentials_file: /scrape/key
    static_configs:
      - targets: ["tickwatch:8000"]
