# headend with a broker of its own. docs/set-up/container.md has the steps.
name: headend

services:
  headend:
    build: .
    image: headend
    restart: unless-stopped
    stop_grace_period: 25s  # a stop waits for a slow card
    depends_on: [mosquitto]
    # Keep the nodes that your config names.
    devices:
      - /dev/spidev0.0:/dev/spidev0.0
      - /dev/i2c-1:/dev/i2c-1
      - /dev/gpiochip0:/dev/gpiochip0
    # The host's groups that own those nodes, by number: their names mean nothing in the image.
    group_add:
      - "${SPI_GID:?see docs/set-up/container.md}"
      - "${I2C_GID:?see docs/set-up/container.md}"
      - "${GPIO_GID:?see docs/set-up/container.md}"
    volumes:
      # The folder, not the file: an editor replaces the file, and a reload would still see the old one.
      - /etc/headend:/etc/headend:ro
      - journal:/var/lib/headend
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    logging: &bounded-log
      driver: local

  mosquitto:
    image: eclipse-mosquitto:2
    restart: unless-stopped
    # The broker has no logins, so only this box may reach it.
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./config/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - broker:/mosquitto/data
    logging: *bounded-log

volumes:
  journal:
  broker:
