# One image for two uses: on AWS Lambda it serves calls, and anywhere else it is the `ggvnn` command.
# BASE is any Debian or Ubuntu image whose python3 is 3.11 or newer, with venv and its C headers.
ARG BASE=docker.io/library/python:3.12-slim

FROM ${BASE} AS build
RUN apt-get update && apt-get install --yes --no-install-recommends gcc libc6-dev
COPY . /src
# Without its kernel ggvnn still installs, but every paid second would then do far less.
RUN python3 -m venv /opt/ggvnn \
    && /opt/ggvnn/bin/pip install --no-cache-dir "/src[aws]" \
    && /opt/ggvnn/bin/python -c "from ggvnn.solver.kernel import native; assert native.available()" \
    && install --mode=755 /src/deploy/entrypoint /opt/ggvnn/bin/entrypoint

FROM ${BASE}
COPY --from=build /opt/ggvnn /opt/ggvnn
ENV PATH=/opt/ggvnn/bin:$PATH
WORKDIR /data
ENTRYPOINT ["/opt/ggvnn/bin/entrypoint"]
