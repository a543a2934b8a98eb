ARG BUILD_IMAGE=rust:1.95-trixie
ARG RUNTIME_IMAGE=gcr.io/distroless/cc-debian13

FROM ${BUILD_IMAGE} AS build
WORKDIR /build
# The dependencies alone, so that this layer is kept until the manifest changes.
COPY Cargo.toml Cargo.lock ./
COPY python/Cargo.toml python/
RUN mkdir src python/src \
    && touch src/lib.rs src/main.rs python/src/lib.rs \
    && cargo build --release --locked --lib
COPY migrations migrations
COPY src src
RUN touch src/lib.rs src/main.rs && cargo build --release --locked && mkdir /empty

FROM ${RUNTIME_IMAGE}
COPY --from=build /build/target/release/bgmp /usr/local/bin/bgmp
# A new volume takes the owner of the directory that it covers.
COPY --from=build --chown=65532:65532 /empty /data
USER 65532:65532
ENV BGMP_LISTEN=0.0.0.0:8080 BGMP_DATA_DIR=/data
WORKDIR /data
VOLUME /data
EXPOSE 8080
HEALTHCHECK --interval=5s --timeout=5s --start-period=30s CMD ["/usr/local/bin/bgmp", "health"]
ENTRYPOINT ["/usr/local/bin/bgmp"]
CMD ["serve"]
