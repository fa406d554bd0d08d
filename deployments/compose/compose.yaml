# SPA_HTTP_TOKEN=... docker compose up --build
name: spa

services:
  broker:
    image: eclipse-mosquitto:2.0
    restart: unless-stopped
    ports:
      - "127.0.0.1:1883:1883"
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - queues:/mosquitto/data

  spa:
    build: ../..
    restart: unless-stopped
    depends_on: [broker]
    environment:
      SPA_HTTP_TOKEN: ${SPA_HTTP_TOKEN:?choose a token for the page}
    ports:
      - "127.0.0.1:9464:9464"
    volumes:
      # A folder, because a mounted file would not follow an editor's save.
      - ./config:/etc/spa:ro
      - state:/var/lib/spa
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 60s

volumes:
  queues:
  state:
