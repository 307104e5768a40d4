# The base needs python3 (3.11 or later) with its venv module and headers, and useradd.
ARG BASE_IMAGE=python:3.11-slim-bookworm

FROM ${BASE_IMAGE} AS build
WORKDIR /source
COPY requirements.lock ./
RUN python3 -m venv /opt/dinucfit \
    && /opt/dinucfit/bin/pip install --no-cache-dir --require-hashes --requirement requirements.lock
COPY requirements-build.lock ./
RUN python3 -m venv /opt/tools \
    && /opt/tools/bin/pip install --no-cache-dir --require-hashes --requirement requirements-build.lock
COPY . .
# Where the base has no C compiler the build fetches one, which stays in this stage.
# compile.py comes first because it fails where the wheel would go on uncompiled.
RUN /opt/tools/bin/python scripts/compile.py \
    && /opt/tools/bin/pip wheel --no-cache-dir --no-deps --no-build-isolation --wheel-dir dist . \
    && /opt/dinucfit/bin/pip install --no-cache-dir --no-deps dist/*.whl

FROM ${BASE_IMAGE}
RUN useradd --uid 10001 --user-group --create-home dinucfit \
    && install --directory --owner dinucfit --group dinucfit --mode 700 /data
COPY --from=build /opt/dinucfit /opt/dinucfit
ENV PATH=/opt/dinucfit/bin:$PATH \
    DINUCFIT_DATA_DIR=/data \
    MPLCONFIGDIR=/tmp/matplotlib
USER 10001:10001
WORKDIR /home/dinucfit
VOLUME /data
EXPOSE 8000
CMD ["dinucfit", "serve", "--host", "0.0.0.0"]
