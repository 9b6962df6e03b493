# From the project's root:
#   docker build -f docker/Dockerfile --target cpu -t tickwatch .
#   docker build -f docker/Dockerfile --target cuda -t tickwatch-cuda .
# A job worker needs --build-arg EXTRAS=deep to tune networks.

FROM python:3.11-slim-bookworm AS base
ENV PATH=/opt/tickwatch/bin:$PATH
RUN python -m venv /opt/tickwatch \
    && useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin tickwatch \
    && install --directory --owner tickwatch --mode 700 /data \
    && install --directory --owner tickwatch /scrape
ENV TICKWATCH_HOST=0.0.0.0 \
    TICKWATCH_DATA_DIR=/data \
    TICKWATCH_LOG_FORMAT=json \
    NUMBA_CACHE_DIR=/tmp/numba
VOLUME /data
EXPOSE 8000
# With a certificate of its own, the service answers only HTTPS: override this.
HEALTHCHECK --interval=15s --timeout=5s --start-period=90s \
    CMD ["python", "-c", "import http.client, os, sys; c = http.client.HTTPConnection('127.0.0.1', os.environ.get('TICKWATCH_PORT', '8000')); c.request('GET', '/readyz'); sys.exit(c.getresponse().status != 200)"]
ENTRYPOINT ["tickwatch"]
CMD ["serve"]
WORKDIR /src
COPY . .

# The CUDA libraries come as wheels. The driver comes from the host, by NVIDIA's container toolkit.
FROM base AS cuda
ARG EXTRAS=cuda
RUN pip install --no-cache-dir --constraint requirements.lock ".[cuda,mqtt,opcua,${EXTRAS}]"
ENV TICKWATCH_DEVICE=cuda \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 10001

FROM base AS cpu
ARG EXTRAS=""
RUN pip install --no-cache-dir --constraint requirements.lock ".[mqtt,opcua${EXTRAS:+,$EXTRAS}]"
ENV TICKWATCH_DEVICE=cpu
USER 10001
