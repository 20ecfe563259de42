# One node, PostgreSQL and a TLS proxy. Copy env.example to .env beside this file, and fill it in.
services:
  piippu:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [serve, --host, 0.0.0.0, --workers, "2"]
    env_file: .env
    environment:
      PIIPPU_DATABASE_URL: postgresql://piippu:${POSTGRES_PASSWORD:?Set it in .env}@postgres/piippu
      PIIPPU_PUBLIC_URL: https://${PIIPPU_SITE:?Set it in .env}
      PIIPPU_TRUSTED_PROXIES: 172.30.57.2
    depends_on:
      postgres:
        condition: service_healthy
    # It has the key to the stored secrets, and the reports that wait while the database is away.
    volumes: ["spool:/var/lib/piippu"]
    networks: [front, back]
    init: true
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # A call to a gateway may take 120 s, and one that is cut off is left in doubt.
    stop_grace_period: 160s
    restart: unless-stopped

  postgres:
    image: postgres:18
    command:  # docs/deploy.md has the reasons
      - postgres
      - --log_error_verbosity=terse
      - --shared_buffers=${POSTGRES_CACHE:-256MB}
      - --max_wal_size=2GB
      - --backend_flush_after=256kB
    environment:
      POSTGRES_USER: piippu
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set it in .env}
    healthcheck:
      # Over TCP: while the database is first set up, only its socket answers.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, piippu]
      interval: 5s
      start_period: 5m
    volumes: ["postgres:/var/lib/postgresql"]
    networks: [back]
    shm_size: 256m
    stop_grace_period: 60s
    restart: unless-stopped

  proxy:
    image: caddy:2
    environment:
      PIIPPU_SITE: ${PIIPPU_SITE:?Set it in .env}
      PIIPPU_TLS: ${PIIPPU_TLS:?Set it in .env}
      PIIPPU_UPSTREAM: piippu:8000
    # IPv4 only: Docker's IPv6 forwarding would hide the caller's address from allow_from.
    ports: ["0.0.0.0:443:443"]
    volumes: ["./Caddyfile:/etc/caddy/Caddyfile:ro", "certificates:/data"]
    networks:
      front:
        ipv4_address: 172.30.57.2
    read_only: true
    tmpfs: [/config]
    cap_drop: [ALL]
    cap_add: [NET_BIND_SERVICE]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped

networks:
  front:
    ipam:
      config:
        # Addresses are handed out from the upper half, so nothing else can get the proxy's.
        - {subnet: 172.30.57.0/24, ip_range: 172.30.57.128/25}
  back:
    internal: true

volumes:
  spool:
  postgres:
  certificates:
