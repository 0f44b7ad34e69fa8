name: countersign

x-hardened: &hardened
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local # it rotates, and the default does not

services:
  gateway:
    <<: *hardened
    build: ../..
    environment:
      RESOURCE: ${RESOURCE:?the origin that agents call}
      UPSTREAM: ${UPSTREAM:?the URL of your API}
      API_KEY: ${API_KEY:?the credential to inject}
      REDIS_PASSWORD: ${REDIS_PASSWORD:?make one with openssl rand -hex 32}
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?make one with openssl rand -hex 32}
    ports:
      # Plain HTTP, so only for this host: put TLS in front, or set "tls" in the config, before widening it.
      - 127.0.0.1:8080:8080
    volumes:
      # The folder and not its files: a file's mount would miss an editor's rename.
      - ./config:/etc/countersign:ro
      - gateway:/var/lib/countersign
    networks: [default, stores]
    depends_on:
      redis: { condition: service_healthy }
      postgres: { condition: service_healthy }
    healthcheck:
      test: [CMD, node, -e, "fetch('http://127.0.0.1:9090/readyz').then((answer) => process.exit(answer.ok ? 0 : 1))"]
      interval: 10s
      timeout: 5s
      start_period: 30s
    stop_grace_period: 30s # more than shutdown.delay and shutdown.timeout together
    mem_limit: 512m

  redis:
    <<: *hardened
    image: redis:7.4-bookworm
    user: redis
    # An evicted claim would let its request be replayed.
    command:
      - redis-server
      - --maxmemory
      - 256mb
      - --maxmemory-policy
      - noeviction
      - --appendonly
      - "yes"
      - --requirepass
      - ${REDIS_PASSWORD:?make one with openssl rand -hex 32}
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?make one with openssl rand -hex 32}
    volumes:
      - redis:/data
    networks: [stores]
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -qx PONG]
      interval: 5s
      timeout: 3s
      start_period: 30s

  postgres:
    <<: *hardened
    image: postgres:17-bookworm
    user: postgres
    environment:
      POSTGRES_USER: countersign
      POSTGRES_DB: countersign
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?make one with openssl rand -hex 32}
    volumes:
      - postgres:/var/lib/postgresql/data
    tmpfs:
      - /var/run/postgresql:mode=1777
      - /tmp:mode=1777
    networks: [stores]
    healthcheck:
      # Over TCP: while the database is being made, a temporary server answers on the socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=countersign]
      interval: 5s
      timeout: 3s
      start_period: 60s

networks:
  stores:
    internal: true

volumes:
  gateway:
  redis:
  postgres:
