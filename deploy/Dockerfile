# From the repository's top folder: docker build -f deploy/Dockerfile -t usher .
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -o /out/usher ./cmd/usher && mkdir -m 0700 /out/data

# No shell and no runtime: a stdio server needs an image of your own, with /usher copied in.
FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/usher /usher
COPY --from=build --chown=65532:65532 /out/data /data
USER 65532:65532
ENV USHER_DATA=/data USHER_LISTEN=:8080
VOLUME /data
EXPOSE 8080
ENTRYPOINT ["/usher"]
CMD ["serve"]
