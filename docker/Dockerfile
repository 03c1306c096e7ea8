# Build from the repository's root: docker build -f docker/Dockerfile -t hyperspace .

FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/source/target \
    cargo build --release --locked --bin hyperspace \
    && install --strip target/release/hyperspace /usr/local/bin/hyperspace

FROM debian:bookworm-slim
# The certificates are for S3 over HTTPS.
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 1000 --user-group --no-create-home hyperspace \
    && install --directory --owner hyperspace --group hyperspace /lake
COPY --from=build /usr/local/bin/hyperspace /usr/local/bin/hyperspace
USER 1000:1000
WORKDIR /lake
# This is off loopback, so the server will not start without a password.
ENV HYPERSPACE_LISTEN=0.0.0.0:5433
EXPOSE 5433
ENTRYPOINT ["hyperspace"]
CMD ["serve", "/lake"]
