ARG PYTHON_IMAGE=python:3.11.9-slim-bookworm

FROM ${PYTHON_IMAGE} AS build
# Debian withdraws a version once it has a newer one, so a pin would soon fail the build.
# hadolint ignore=DL3008
RUN apt-get update && apt-get install --yes --no-install-recommends g++
WORKDIR /src
COPY constraints.txt ./
RUN python -m venv /opt/siglasso \
    && /opt/siglasso/bin/pip install --no-cache-dir --constraint constraints.txt numpy setuptools wheel \
    && /opt/siglasso/bin/pip install --no-cache-dir --constraint constraints.txt --no-build-isolation iisignature
COPY . .
RUN /opt/siglasso/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM ${PYTHON_IMAGE}
RUN useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin siglasso \
    && install --directory --owner siglasso --mode 700 /data /var/cache/siglasso
COPY --from=build /opt/siglasso /opt/siglasso
ENV PATH=/opt/siglasso/bin:$PATH \
    PYTHONUNBUFFERED=1 \
    SIGLASSO_HOME=/data \
    NUMBA_CACHE_DIR=/var/cache/siglasso
USER 10001
WORKDIR /data
# Numba's cache stays writable, because it compiles again on a different processor.
RUN python -c "from siglasso.model.warm_up import warm_up; warm_up('numba')"
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=120s \
    CMD ["python", "-c", "import httpx; httpx.get('http://127.0.0.1:8000/health/ready', trust_env=False).raise_for_status()"]
CMD ["siglasso", "serve", "--host", "0.0.0.0", "--port", "8000"]
