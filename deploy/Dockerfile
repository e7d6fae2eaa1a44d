ARG RUST_IMAGE=rust:1-bookworm
ARG BASE_IMAGE=debian:bookworm-slim

FROM ${RUST_IMAGE} AS build
WORKDIR /src
COPY Cargo.toml Cargo.lock ./
COPY crates crates
RUN cargo build --release --locked && strip target/release/mcptt

FROM ${BASE_IMAGE} AS mcptt
COPY --from=build /src/target/release/mcptt /usr/local/bin/
# A new volume that is mounted here gets this owner, so the gateway can write it.
RUN install -d -m 750 -o 65532 -g 65532 /recordings
USER 65532:65532
HEALTHCHECK --interval=5s --timeout=3s --start-period=5s CMD ["mcptt", "health"]
ENTRYPOINT ["mcptt"]

# A gateway with keepalived, which needs root. The gateway itself does not run as root.
FROM mcptt AS floating
USER root
RUN command -v keepalived || { apt-get update \
    && apt-get install -y --no-install-recommends keepalived && rm -rf /var/lib/apt/lists/*; }
COPY deploy/ha/keepalived.conf /etc/keepalived/
COPY deploy/ha/floating-gateway /usr/local/bin/
RUN chmod 644 /etc/keepalived/keepalived.conf && chmod 755 /usr/local/bin/floating-gateway
ENTRYPOINT ["floating-gateway"]

# Last, so that it is what a plain build makes.
FROM mcptt
