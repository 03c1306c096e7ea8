# A server and two workers on one lake. See docs/cluster.md.
# LAKE=/path/to/files HYPERSPACE_PASSWORD=... HYPERSPACE_CLUSTER_TOKEN=... docker compose -f docker/compose.cluster.yaml up
x-process: &process
  build:
    context: ..
    dockerfile: docker/Dockerfile
  # The server and the workers all write index files into the lake, so this user must be able to write there.
  user: "${LAKE_OWNER:-1000:1000}"
  volumes:
    - "${LAKE:?set LAKE to the absolute path of a folder of data files}:/lake"
  restart: unless-stopped

x-environment: &environment
  HYPERSPACE_CLUSTER_TOKEN: "${HYPERSPACE_CLUSTER_TOKEN:?set HYPERSPACE_CLUSTER_TOKEN}"
  # By default each process would take 70% of this one machine.
  HYPERSPACE_MEMORY_LIMIT: "${HYPERSPACE_MEMORY_LIMIT:-2GB}"

# A worker's port is open only to the other containers.
x-worker: &worker
  <<: *process
  command: ["worker", "/lake", "--listen", "0.0.0.0:5434"]
  environment: *environment

services:
  hyperspace:
    <<: *process
    environment:
      <<: *environment
      HYPERSPACE_WORKERS: worker-1:5434,worker-2:5434
      HYPERSPACE_USER: "${HYPERSPACE_USER:-hyperspace}"
      HYPERSPACE_PASSWORD: "${HYPERSPACE_PASSWORD:?set HYPERSPACE_PASSWORD}"
    # There is no TLS here, so the port is open to this machine only.
    ports:
      - "127.0.0.1:5433:5433"
    stop_grace_period: 15s
    depends_on: [worker-1, worker-2]
  worker-1: *worker
  worker-2: *worker
