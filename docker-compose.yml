# A test bench: a train and an RBC with a session between them, and the trackside on Temporal and PostgreSQL.
# docs/compose.md says how to use it, and what has not been run.

x-program: &program
  image: frmcs:local
  pull_policy: never
  cap_drop: [ALL]

x-role: &role
  <<: *program
  restart: unless-stopped
  stop_grace_period: 75s
  environment: {FRMCS_MONITOR: "0.0.0.0:9464"}
  healthcheck: &ready
    test: [CMD, curl, --fail, --silent, "http://127.0.0.1:9464/readyz"]
    interval: 2s
    retries: 90

x-gateway: &gateway
  <<: *role
  cap_add: [NET_ADMIN]
  devices: [/dev/net/tun]
  sysctls: {net.ipv4.ip_forward: "1"}

x-application: &application
  <<: *program
  # An application ends with its session, or if it calls before the RBC is there.
  restart: always
  cap_add: [NET_ADMIN, NET_RAW]
  volumes: ["pki:/frmcs/pki:ro"]

services:
  first-start:
    <<: *program
    build: .
    pull_policy: build
    command: [deploy/compose/first-start]
    volumes: ["pki:/frmcs/pki"]
    network_mode: none

  postgres:
    image: postgres:15
    restart: unless-stopped
    environment: {POSTGRES_USER: temporal, POSTGRES_PASSWORD_FILE: /frmcs/pki/postgres.password}
    volumes: ["pki:/frmcs/pki:ro", "postgres:/var/lib/postgresql/data"]
    networks: {engine: {ipv4_address: 172.28.3.10}}
    healthcheck:
      <<: *ready
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, temporal]
    depends_on: {first-start: {condition: service_completed_successfully}}

  temporal:
    <<: *program
    restart: unless-stopped
    command: [deploy/temporal/start]
    environment:
      POSTGRES_SEEDS: 172.28.3.10
      POSTGRES_USER: temporal
      POSTGRES_PASSWORD_FILE: pki/postgres.password
      BIND_ON_IP: 172.28.3.11
    volumes: ["pki:/frmcs/pki:ro"]
    networks: {engine: {ipv4_address: 172.28.3.11}}
    depends_on: {postgres: {condition: service_healthy}}

  namespace:
    <<: *program
    command: [frmcs, cluster, prepare, --profile, deploy/compose/trackside.cue, --wait, 3m]
    networks: {engine: {ipv4_address: 172.28.3.12}}
    depends_on: {temporal: {condition: service_started}}

  temporal-ui:
    <<: *program
    restart: unless-stopped
    command: [temporal-ui, --config, deploy/compose, --env, ui, start]
    networks: {engine: {ipv4_address: 172.28.3.13}}
    ports: ["127.0.0.1:8234:8233"]
    depends_on: {namespace: {condition: service_completed_successfully}}

  domain:
    <<: *role
    command: [frmcs, domain, --profile, deploy/compose/domain.cue]
    volumes: ["pki:/frmcs/pki:ro"]
    networks: {service: {ipv4_address: 172.28.0.10}}
    ports: ["127.0.0.1:9467:9464"]
    depends_on: {first-start: {condition: service_completed_successfully}}

  mpgateway:
    <<: *gateway
    command: [frmcs, mpgateway, --profile, deploy/compose/mpgateway.cue, --state, state]
    sysctls: {net.ipv4.ip_forward: "1", net.ipv4.conf.all.proxy_arp: "1"}
    volumes: ["pki:/frmcs/pki:ro", "mpgateway:/frmcs/state"]
    networks: {service: {ipv4_address: 172.28.0.40}}
    ports: ["127.0.0.1:8445:8444", "127.0.0.1:9466:9464"]
    depends_on: {first-start: {condition: service_completed_successfully}}

  trackside:
    <<: *gateway
    command: [deploy/compose/gateway, trackside, 172.28.2.0/24]
    volumes: ["pki:/frmcs/pki:ro", "trackside:/frmcs/state"]
    networks: {service: {ipv4_address: 172.28.0.20}, track: {ipv4_address: 172.28.2.2}, engine: {ipv4_address: 172.28.3.20}}
    ports: ["127.0.0.1:8444:8443", "127.0.0.1:9465:9464"]
    depends_on: {domain: {condition: service_healthy}, namespace: {condition: service_completed_successfully}}

  onboard:
    <<: *gateway
    command: [deploy/compose/gateway, onboard, 172.28.1.0/24]
    volumes: ["pki:/frmcs/pki:ro", "onboard:/frmcs/state"]
    networks: {service: {ipv4_address: 172.28.0.30}, train: {ipv4_address: 172.28.1.2}}
    ports: ["127.0.0.1:8443:8443", "127.0.0.1:8233:8233", "127.0.0.1:9464:9464"]
    depends_on: {domain: {condition: service_healthy}, mpgateway: {condition: service_healthy}}

  rbc:
    <<: *application
    command: [deploy/compose/application, rbc, 172.28.2.10, 172.28.2.2, accept]
    networks: {track: {ipv4_address: 172.28.2.10}}
    depends_on: {trackside: {condition: service_healthy}}

  etcs:
    <<: *application
    command: [deploy/compose/application, etcs, 172.28.1.10, 172.28.1.2, open, rbc, --category, atp-regular]
    networks: {train: {ipv4_address: 172.28.1.10}}
    depends_on: {onboard: {condition: service_healthy}, rbc: {condition: service_started}}

networks:
  service: {ipam: {config: [{subnet: 172.28.0.0/24}]}}
  train: {ipam: {config: [{subnet: 172.28.1.0/24}]}}
  track: {ipam: {config: [{subnet: 172.28.2.0/24}]}}
  engine: {ipam: {config: [{subnet: 172.28.3.0/24}]}}

volumes: {pki: {}, postgres: {}, mpgateway: {}, trackside: {}, onboard: {}}
