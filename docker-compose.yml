# Compose's network has no IPv6. Docker then relays IPv6 visitors from one address of its own, so they share one sign-in
# rate limit, and servers that have only IPv6 are out of reach. Turning it on fails on a host without IPv6, so it is
# left to you. Either publish no AAAA record, or, with Docker Engine 27 or later, put this in
# docker-compose.override.yml and run `down` before the next `up`:
#
#   networks:
#     default:
#       enable_ipv6: true

# By default Docker keeps a container's log until the disk is full.
x-logging: &rotated
  driver: json-file
  options:
    max-size: 20m
    max-file: "5"

services:
  bff:
    build: .
    restart: unless-stopped
    logging: *rotated
    # A refresh in flight must finish before the process is killed.
    stop_grace_period: 65s
    depends_on:
      # The first start generates keys only once Redis has shown that it holds no sessions.
      redis:
        condition: service_healthy
    ports:
      - "127.0.0.1:${PORT:-3000}:${PORT:-3000}"
    volumes:
      # The generated keys. Sessions are in Redis.
      - data:/data
      # Served when .env has STATIC_DIR=public.
      - ./public:/app/public:ro
    environment:
      HOST: 0.0.0.0
      INTERNAL_HOST: 0.0.0.0
      PORT: ${PORT:-3000}
      # Only this machine and the other containers can reach the port.
      TRUST_PROXY: 10.0.0.0/8,172.16.0.0/12,192.168.0.0/16
      DATA_DIR: /data
      REDIS_URL: ${REDIS_URL:-redis://redis:6379}
      # A name with no value passes on what .env says, and stays unset if it says nothing.
      PUBLIC_URL:
      CLIENT_KEYS:
      SECRETS:
      REDIS_PREFIX:
      SCOPE:
      OPTIONAL_SCOPE:
      FRONTEND_ORIGINS:
      LOGIN_PAGE_URL:
      SERVICE_AUTH_ALLOW:
      PROXY_AUDIENCES:
      DEFAULT_APPVIEW:
      PUBLIC_APPVIEW_URL:
      CLIENT_NAME:
      LOGO_URL:
      ACCENT_COLOR:
      LOGIN_LANGUAGES:
      LOGIN_WORDS:
      TOS_URL:
      POLICY_URL:
      STATIC_DIR:
      FORWARD_TO:
      MAX_FORWARDED:
      CACHED_SESSIONS:
      REQUIRE_SIGN_IN:
      PUBLIC_PATHS:
      ROUTE_PREFIX:
      DEFAULT_SERVICE:
      PLC_URL:
      HANDLE_RESOLVER_URL:
      DNS_SERVERS:
      ALLOW_PRIVATE_HOSTS:
      XRPC_ALLOW:
      XRPC_DENY:
      MAX_UPLOAD_BYTES:
      MAX_SPOOL_BYTES:
      RATE_LIMIT_LOGIN:
      RATE_LIMIT_XRPC:
      SESSION_IDLE_DAYS:
      SESSION_MAX_DAYS:
      BACKGROUND_DAYS:
      # Each client's own settings have its id in their names, so give those in docker-compose.override.yml.
      OIDC_CLIENTS:
      MAX_DEVICES:
      ALLOWED_ACCOUNTS:
      INTERNAL_PORT:
      INTERNAL_KEYS:
      NATIVE_REDIRECT_URIS:
      GITHUB_CLIENT_ID:
      GITHUB_CLIENT_SECRET:
      GITHUB_SCOPE:
      GITHUB_URL:
      GITHUB_API_URL:
      GOOGLE_CLIENT_ID:
      GOOGLE_CLIENT_SECRET:
      GOOGLE_SCOPE:
      GOOGLE_ISSUER:
      GOOGLE_API_URL:
      MASTODON_SCOPE:
      LOG_LEVEL:

  redis:
    image: redis:7-alpine
    restart: unless-stopped
    logging: *rotated
    # A lost write can be the only copy of a refresh token, and an evicted key is a person signed out.
    command: redis-server --appendonly yes --appendfsync always --maxmemory-policy noeviction
    healthcheck:
      # Redis answers LOADING while it reads its file, and NOAUTH if an override file has given it a password.
      test: redis-cli ping | grep -qE 'PONG|NOAUTH'
      interval: 3s
      retries: 100
    volumes:
      - redis:/data

  caddy:
    image: caddy:2-alpine
    profiles: [https]
    restart: unless-stopped
    logging: *rotated
    depends_on:
      - bff
    ports:
      - "80:80"
      - "443:443"
      - "443:443/udp"
    environment:
      PUBLIC_URL:
      UPSTREAM: bff:${PORT:-3000}
    # Caddy would take a trailing slash for a path, and serve nothing else.
    command:
      [
        "sh",
        "-c",
        "export SITE=$${PUBLIC_URL:?set it in .env}; SITE=$${SITE%/}; exec caddy run --config Caddyfile",
      ]
    working_dir: /etc/caddy
    volumes:
      - ./Caddyfile:/etc/caddy/Caddyfile:ro
      - caddy:/data

volumes:
  data:
  redis:
  caddy:
