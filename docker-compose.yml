# Set SIGLASSO_API_KEY and POSTGRES_PASSWORD in .env first: see docs/deployment.md.
services:
  api:
    build: .
    init: true
    restart: unless-stopped
    environment:
      SIGLASSO_API_KEY: ${SIGLASSO_API_KEY:?set it in .env, as docs/deployment.md shows}
      SIGLASSO_DATABASE_URL: postgresql://siglasso@database:5432/siglasso
      # Outside the URL, so that it needs no escaping.
      PGPASSWORD: ${POSTGRES_PASSWORD:?set it in .env, as docs/deployment.md shows}
    ports:
      - 127.0.0.1:8000:8000
    volumes:
      - home:/data
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    depends_on:
      database:
        condition: service_healthy

  database:
    image: postgres:15.8-bookworm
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

volumes:
  home:
  database:
