# From the repository's root: docker build -f deploy/Dockerfile -t roadcast:0.1.0 .
FROM python:3.11-slim-bookworm AS base
# The kernels are compiled once, for any processor of this architecture, and read where they lie.
ENV PATH=/opt/roadcast/bin:$PATH \
    NUMBA_CACHE_DIR=/opt/roadcast/kernels \
    NUMBA_CACHE_LOCATOR_CLASSES=shipped_kernels.Locator \
    NUMBA_CPU_NAME=generic \
    OPENBLAS_NUM_THREADS=1 \
    PYTHONUNBUFFERED=1

FROM base AS build
WORKDIR /src
COPY . .
RUN sh deploy/image/install.sh /opt/roadcast

FROM base
COPY --from=build /opt/roadcast /opt/roadcast
# Inside a container loopback reaches nobody; what is published is decided outside it.
ENV ROADCAST_HOST=0.0.0.0
USER 10001:10001
EXPOSE 8080 9464 9465 9466
ENTRYPOINT ["roadcast"]
CMD ["run"]
