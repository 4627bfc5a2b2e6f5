# Untried: no test builds this image.
FROM rust:1-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked -p gacl

FROM debian:bookworm-slim
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates && rm -rf /var/lib/apt/lists/* \
    && useradd --system --uid 7420 --create-home --home-dir /var/lib/gacl gacl
COPY --from=build /source/target/release/gacl /usr/local/bin/gacl
USER 7420
WORKDIR /var/lib/gacl
VOLUME /var/lib/gacl
# On these addresses the server starts only with GACL_TOKENS, or with GACL_INSECURE=true.
ENV GACL_LISTEN=0.0.0.0:7420 GACL_HTTP=0.0.0.0:7421 GACL_LOG_FORMAT=json
EXPOSE 7420 7421
ENTRYPOINT ["gacl"]
CMD ["serve"]
