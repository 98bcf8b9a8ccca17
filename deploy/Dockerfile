# From the project's root:  docker build -f deploy/Dockerfile -t tailcast:0.1.0 .
FROM python:3.11-slim-bookworm AS base

# numba keeps code for one type of processor. Naming it lets the cache serve every machine that has AVX2,
# and not only the one that built the image. On ARM, build with --build-arg CPU=generic.
ARG CPU=x86-64-v3
ENV PATH=/opt/tailcast/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/tailcast \
    NUMBA_CPU_NAME=$CPU \
    NUMBA_CPU_FEATURES=""

FROM base AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY tailcast tailcast
RUN python -m venv /opt/tailcast && /opt/tailcast/bin/pip install --no-cache-dir ".[fast,protobuf]"
COPY deploy/docker/compile_kernels.py /opt/compile_kernels.py
RUN /opt/tailcast/bin/python /opt/compile_kernels.py

FROM base
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /var/lib/tailcast tailcast \
    && install -d -o 10001 -g 10001 /var/lib/tailcast
COPY --from=build /opt/tailcast /opt/tailcast
# numba reads a cache only where it may also write.
COPY --from=build --chown=10001:10001 /var/cache/tailcast /var/cache/tailcast
USER 10001:10001
WORKDIR /var/lib/tailcast
VOLUME /var/lib/tailcast
EXPOSE 8080
HEALTHCHECK --interval=30s --timeout=10s --start-period=60s \
    CMD ["python", "-c", "from http.client import HTTPConnection as H; c = H('127.0.0.1', 8080); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["tailcast"]
CMD ["run", "/etc/tailcast/tailcast.toml"]
