# Put the three secrets, and any other settings, in .env first: see docs/deployment.md.
x-environment: &environment
  SIGLASSO_DATABASE_URL: postgresql://siglasso@database:5432/siglasso
  # Outside the URL, so that it needs no escaping.
  PGPASSWORD: ${POSTGRES_PASSWORD:?set it in .env, as docs/deployment.md shows}

x-service: &service
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 60s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    database:
      condition: service_healthy

services:
  proxy:
    image: nginx:1.27.3-alpine
    restart: unless-stopped
    ports:
      - 127.0.0.1:8000:8000
    configs:
      - source: proxy
        target: /etc/nginx/nginx.conf
    security_opt: ["no-new-privileges:true"]
    depends_on:
      api:
        condition: service_healthy

  api:
    <<: *service
    env_file: .env
    environment:
      <<: *environment
      SIGLASSO_API_KEY: ${SIGLASSO_API_KEY:?set it in .env, as docs/deployment.md shows}
      SIGLASSO_AUDIT_KEY: ${SIGLASSO_AUDIT_KEY:?set it in .env, as docs/deployment.md shows}
      SIGLASSO_RUN_TRAININGS: "false"
      # Docker chooses the network from these. A replica publishes no port.
      SIGLASSO_TRUSTED_PROXIES: 10.0.0.0/8,172.16.0.0/12,192.168.0.0/16
    volumes:
      - home:/data

  worker:
    <<: *service
    command: [siglasso, worker]
    environment:
      <<: *environment
      SIGLASSO_ENGINE: ${SIGLASSO_ENGINE:-numba}
    healthcheck:
      disable: true

  database:
    image: postgres:15.8-bookworm
    command: [postgres, -c, max_connections=300]
    restart: unless-stopped
    environment:
      POSTGRES_USER: siglasso
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env, as docs/deployment.md shows}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, siglasso]
      interval: 5s
      retries: 12

configs:
  proxy:
    content: |
      # Both logs would hold URLs, which can name a patient.
      error_log stderr emerg;
      events { worker_connections 4096; }
      http {
        access_log off;
        server_tokens off;
        # Docker's own DNS, asked again so that replicas can come and go.
        resolver 127.0.0.11 valid=5s ipv6=off;
        upstream replicas {
          zone replicas 64k;
          least_conn;
          server api:8000 resolve;
        }
        server {
          listen 8000;
          # The service has its own limits.
          client_max_body_size 0;
          location / {
            proxy_pass http://replicas;
            proxy_http_version 1.1;
            proxy_set_header Host $$http_host;
            proxy_set_header X-Forwarded-For $$remote_addr;
            proxy_set_header X-Forwarded-Proto $$scheme;
            # Events go out at once, and no body is kept on disk.
            proxy_buffering off;
            proxy_request_buffering off;
            proxy_connect_timeout 2s;
            proxy_read_timeout 600s;
          }
        }
      }

volumes:
  home:
  database:
