# From the repository's root: docker build -f deploy/Dockerfile -t feedsieve .
# Both images need the same Python at the same path. BUILD_IMAGE also needs a C compiler.
ARG BUILD_IMAGE=python:3.11-bookworm
ARG BASE_IMAGE=python:3.11-slim-bookworm

FROM ${BUILD_IMAGE} AS build
ENV PIP_CONSTRAINT=/source/constraints.txt PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
WORKDIR /source
# `--build-arg EXTRAS=otel` adds OpenTelemetry.
ARG EXTRAS=""
COPY constraints.txt pyproject.toml ./
# The build tools stay in a venv of their own. The dependencies come first, so a change of code reuses this layer.
RUN python -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["build-system"]["requires"], sep="\n")' >/tmp/tools.txt \
 && python -c 'import sys, tomllib; p = tomllib.load(open("pyproject.toml", "rb"))["project"]; print(*sum((p["optional-dependencies"][e] for e in sys.argv[1:]), p["dependencies"]), sep="\n")' $EXTRAS >/tmp/dependencies.txt \
 && python -m venv /opt/tools \
 && python -m venv --without-pip /opt/feedsieve \
 && /opt/tools/bin/pip install --quiet --requirement /tmp/tools.txt \
 && /opt/tools/bin/pip --python /opt/feedsieve/bin/python install --quiet --requirement /tmp/dependencies.txt
COPY . .
RUN /opt/tools/bin/pip wheel --quiet --no-build-isolation --no-deps --wheel-dir /tmp/wheel . \
 && /opt/tools/bin/pip --python /opt/feedsieve/bin/python install --quiet --no-deps /tmp/wheel/*.whl

FROM ${BASE_IMAGE}
COPY --from=build /opt/feedsieve /opt/feedsieve
ENV PATH=/opt/feedsieve/bin:$PATH FEEDSIEVE_WEB_HOST=0.0.0.0
USER 10001:10001
# An install goes on when a module does not compile. This image must not.
RUN python -c 'import feedsieve.schemas.wire._scan, feedsieve.schemas.columns._rows, feedsieve.schemas.columns._idsets, feedsieve.filters.mutes._words'
EXPOSE 8066
HEALTHCHECK --interval=10s --timeout=5s --start-period=90s \
  CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8066); c.request('GET', '/readyz'); r = c.getresponse(); print(r.read().decode()); exit(r.status != 200)"]
ENTRYPOINT ["feedsieve"]
CMD ["worker"]
