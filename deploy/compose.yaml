# Three agents and a coordinator under mutual TLS. Each mounts only its own data, and shares a
# network with the coordinator alone. docs/deployment.md gives the commands.
x-party: &party
  image: ${IMAGE:-tieline}
  # The owner of CERTS and RESULTS.
  user: ${OWNER:-65532:65532}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-agent: &agent
  <<: *party
  restart: unless-stopped
  command: agent /data --market /market.toml --out /results --tls /tls
  environment:
    TIELINE_LISTEN: 0.0.0.0:7001
    TIELINE_METRICS_LISTEN: 0.0.0.0:9090
    TIELINE_LOG_FORMAT: json

services:
  east:
    <<: *agent
    networks: [east]
    volumes:
      - ${CASE:?}/market.toml:/market.toml:ro
      - ${CASE:?}/areas/east:/data:ro
      - ${CERTS:?}/agents/east:/tls:ro
      - ${RESULTS:?}/east:/results

  west:
    <<: *agent
    networks: [west]
    volumes:
      - ${CASE:?}/market.toml:/market.toml:ro
      - ${CASE:?}/areas/west:/data:ro
      - ${CERTS:?}/agents/west:/tls:ro
      - ${RESULTS:?}/west:/results

  island:
    <<: *agent
    networks: [island]
    volumes:
      - ${CASE:?}/market.toml:/market.toml:ro
      - ${CASE:?}/areas/island:/data:ro
      - ${CERTS:?}/agents/island:/tls:ro
      - ${RESULTS:?}/island:/results

  coordinator:
    <<: *party
    command: clear /market.toml --out /results --tls /tls ${CLEAR_FLAGS:-}
    environment:
      TIELINE_AGENT: east=https://east:7001,west=https://west:7001,island=https://island:7001
      TIELINE_LOG_FORMAT: json
    depends_on: [east, west, island]
    networks: [east, west, island]
    volumes:
      - ${CASE:?}/market.toml:/market.toml:ro
      - ${CERTS:?}/coordinator:/tls:ro
      - ${RESULTS:?}/coordinator:/results

networks:
  east: { internal: true }
  west: { internal: true }
  island: { internal: true }
