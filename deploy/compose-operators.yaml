# The example `operators`: as compose.yaml, with two agents for the synchronous area in the west.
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

  fjord:
    <<: *agent
    networks: [fjord]
    volumes:
      - ${CASE:?}/market.toml:/market.toml:ro
      - ${CASE:?}/areas/fjord:/data:ro
      - ${CERTS:?}/agents/fjord:/tls:ro
      - ${RESULTS:?}/fjord:/results

  plain:
    <<: *agent
    networks: [plain]
    volumes:
      - ${CASE:?}/market.toml:/market.toml:ro
      - ${CASE:?}/areas/plain:/data:ro
      - ${CERTS:?}/agents/plain:/tls:ro
      - ${RESULTS:?}/plain:/results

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
      TIELINE_AGENT: east=https://east:7001,fjord=https://fjord:7001,plain=https://plain:7001,island=https://island:7001
      TIELINE_LOG_FORMAT: json
    depends_on: [east, fjord, plain, island]
    networks: [east, fjord, plain, island]
    volumes:
      - ${CASE:?}/market.toml:/market.toml:ro
      - ${CERTS:?}/coordinator:/tls:ro
      - ${RESULTS:?}/coordinator:/results

networks:
  east: { internal: true }
  fjord: { internal: true }
  plain: { internal: true }
  island: { internal: true }
