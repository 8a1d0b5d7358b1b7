# docs/set-up/container.md says how to run it.

FROM debian:trixie-slim AS base
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends ca-certificates python3 \
    && apt-get clean \
    && rm -rf /var/lib/apt/lists/*

FROM base AS build
# spidev has no wheels.
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
        gcc libc6-dev python3-dev python3-pip python3-venv
RUN python3 -m venv --without-pip /opt/headend
WORKDIR /src
# `office` makes the office's image.
ARG LOCK=hardware
COPY requirements/${LOCK}.txt requirements/
RUN pip --python /opt/headend install --no-cache-dir --require-hashes --no-deps -r requirements/${LOCK}.txt
COPY pyproject.toml README.md LICENSE ./
COPY daemon daemon
# No lock has certifi, which should be current. It comes after the source, so that a new version does not reuse its layer.
RUN pip --python /opt/headend install --no-cache-dir --no-deps certifi .

FROM base
LABEL org.opencontainers.image.title="headend" org.opencontainers.image.licenses="MIT"
# The number is fixed, because the files in a volume outlast the image.
RUN groupadd --gid 10001 headend \
    && useradd --uid 10001 --gid headend --home-dir /var/lib/headend --shell /usr/sbin/nologin headend \
    && install -d -o headend -g headend -m 0750 /var/lib/headend
COPY --from=build /opt/headend /opt/headend
# /dev/shm is writable under a read-only root, and spares an SD card the writes.
ENV PATH=/opt/headend/bin:/usr/local/bin:/usr/bin:/bin \
    STATE_DIRECTORY=/var/lib/headend \
    HEADEND_HEARTBEAT_FILE=/dev/shm/headend-heartbeat
USER 10001:10001
VOLUME /var/lib/headend
# The daemon touches the file every 2 s while it turns. A missing file fails too.
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s --retries=3 \
    CMD find "$HEADEND_HEARTBEAT_FILE" -newermt "10 seconds ago" | grep -q .
ENTRYPOINT ["headend"]
CMD ["run", "--config", "/etc/headend/headend.toml"]
