# The office, with a central broker and PostgreSQL. docs/set-up/container.md has the steps.
name: headend-office

services:
  office:
    build:
      context: .
      args: { LOCK: office }
    image: headend-office
    command: [office, run]
    restart: unless-stopped
    stop_grace_period: 45s
    depends_on: [mosquitto, postgres]
    # Put a reverse proxy with TLS in front of it, for anybody who is not on this machine.
    ports: ["127.0.0.1:8481:8481"]
    environment:
      CREDENTIALS_DIRECTORY: /run/secrets  # the office finds each secret there by its name
    secrets: [mqtt_password, http_token, database]
    volumes:
      # The folder, not the file: an editor replaces the file, and a reload would still see the old one.
      - /etc/headend-office:/etc/headend-office:ro
      - state:/var/lib/headend
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    logging: &bounded-log
      driver: local

  mosquitto:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    # The sites dial in here, with TLS and a login.
    ports: ["8883:8883"]
    # Mosquitto saves its queues in the folder that it runs in.
    working_dir: /mosquitto/data
    ulimits:
      nofile: 65536  # a bridged site has two connections
    volumes:
      - ./config/mosquitto-central.conf:/mosquitto/config/mosquitto.conf:ro
      - /etc/mosquitto/headend:/etc/mosquitto/headend:ro
      - broker:/mosquitto/data
    logging: *bounded-log

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: headend
      POSTGRES_PASSWORD_FILE: /run/secrets/postgres_password
    secrets: [postgres_password]
    shm_size: 256mb
    volumes:
      - database:/var/lib/postgresql/data
    logging: *bounded-log

secrets:
  mqtt_password: { file: ./secrets/mqtt_password }
  http_token: { file: ./secrets/http_token }
  postgres_password: { file: ./secrets/postgres_password }
  database: { file: ./secrets/database }

volumes:
  state:
  broker:
  database:
