# LAKE=/path/to/files HYPERSPACE_PASSWORD=... docker compose -f docker/compose.yaml up
services:
  hyperspace:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    image: hyperspace
    # The catalog and the indexes are written into the lake, so this user must be able to write there.
    user: "${LAKE_OWNER:-1000:1000}"
    environment:
      HYPERSPACE_USER: "${HYPERSPACE_USER:-hyperspace}"
      HYPERSPACE_PASSWORD: "${HYPERSPACE_PASSWORD:?set HYPERSPACE_PASSWORD}"
    volumes:
      - "${LAKE:?set LAKE to the absolute path of a folder of data files}:/lake"
    # There is no TLS here, so the port is open to this machine only.
    ports:
      - "127.0.0.1:5433:5433"
    stop_grace_period: 15s
    restart: unless-stopped
