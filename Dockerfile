# One image for every service of docker-compose.yml but PostgreSQL. Temporal's programs are the versions that go.mod names.
FROM golang:1.26-bookworm AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
ENV CGO_ENABLED=0 GOFLAGS=-trimpath
COPY deploy/temporal/build deploy/temporal/
RUN deploy/temporal/build /out
COPY . .
RUN go build -ldflags "-s -w" -o /out/ ./cmd/...

FROM debian:bookworm-slim
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates curl iproute2 iputils-ping && rm -rf /var/lib/apt/lists/*
COPY --from=build /out/ /usr/local/bin/
WORKDIR /frmcs
COPY deploy deploy
CMD ["frmcs", "--help"]
