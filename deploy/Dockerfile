# From the root of the repository: docker build --file deploy/Dockerfile --tag procura .

FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/source/target \
    cargo build --release --locked \
    && install -D target/release/procura /out/procura \
    && mkdir /out/data

# glibc, libgcc and the CA certificates, with no shell.
FROM gcr.io/distroless/cc-debian12:nonroot
COPY --from=build /out/procura /usr/local/bin/procura
COPY --from=build --chown=65532:65532 /out/data /var/lib/procura
ENV PROCURA_LISTEN=0.0.0.0:8080 \
    PROCURA_DATA_DIR=/var/lib/procura
USER 65532:65532
VOLUME /var/lib/procura
EXPOSE 8080
ENTRYPOINT ["/usr/local/bin/procura"]
CMD ["serve"]
