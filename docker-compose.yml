x-locked-down: &locked-down
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

x-replica: &replica
  <<: *locked-down
  build: .
  pull_policy: never
  environment:
    RISKBUDGET_API_KEYS: ${RISKBUDGET_API_KEYS:-}
    RISKBUDGET_WORKERS: ${RISKBUDGET_WORKERS:-2}
    RISKBUDGET_TIMEOUT_SECONDS: ${RISKBUDGET_TIMEOUT_SECONDS:-60}
    RISKBUDGET_MODELS: /models
  # Mount the folder and not its files, or a replaced model would not be seen.
  volumes: ["${RISKBUDGET_MODELS:-./examples/models}:/models:ro"]
  mem_limit: 4g
  stop_grace_period: 30s

services:
  # With the version in the tag, a new release is built and replaces the running one.
  replica-1:
    <<: *replica
    image: riskbudget-replica-1:0.2.0
  replica-2:
    <<: *replica
    image: riskbudget-replica-2:0.2.0
  gateway:
    <<: *locked-down
    image: nginx:1.28-alpine
    user: "101:101"
    entrypoint: ["nginx", "-e", "stderr", "-g", "daemon off;"]
    # Compose stops the gateway first. At SIGQUIT nginx finishes the requests it holds; at SIGTERM it drops them.
    stop_signal: SIGQUIT
    stop_grace_period: 30s
    ports: ["127.0.0.1:8000:8080"]
    # Large bodies wait in /tmp, on disk: at most 32 of 256 MiB.
    volumes: ["./deploy/nginx.conf:/etc/nginx/nginx.conf:ro", "/tmp"]
    # By default Linux takes from minutes to hours to notice that a replica has vanished.
    sysctls:
      net.ipv4.tcp_keepalive_time: 10
      net.ipv4.tcp_keepalive_intvl: 5
      net.ipv4.tcp_keepalive_probes: 3
      net.ipv4.tcp_retries2: 6
    # nginx looks the replicas up once, so it restarts when Compose recreates one.
    depends_on:
      replica-1: {condition: service_healthy, restart: true}
      replica-2: {condition: service_healthy, restart: true}
