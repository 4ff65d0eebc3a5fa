# docs/deployment.md explains the arguments. The base is Debian 12, or an image like it.
ARG BASE_IMAGE=debian:bookworm-slim

FROM ${BASE_IMAGE} AS python
RUN apt-get update \
    && apt-get install --yes --no-install-recommends python3 ca-certificates \
    && rm -rf /var/lib/apt/lists/* /var/cache/apt

FROM python AS build
RUN apt-get update && apt-get install --yes --no-install-recommends python3-venv
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PATH=/opt/bids-unet/bin:$PATH
COPY workflows/docker/requirements.txt /tmp/
ARG TORCH="torch==2.13.0 --no-deps --index-url https://download.pytorch.org/whl/cpu"
RUN python3 -m venv /opt/bids-unet \
    && pip install --no-deps --requirement /tmp/requirements.txt \
    && pip install ${TORCH} \
    && cd /opt/bids-unet/lib/python3*/site-packages \
    && rm -rf torch/include torch/test
COPY . /source
RUN pip install --no-deps --no-build-isolation /source && pip check

FROM python
LABEL org.opencontainers.image.title="bids-unet" \
      org.opencontainers.image.description="Brain masks, tissue labels and probability maps for MRI"
COPY --from=build /opt/bids-unet /opt/bids-unet
RUN useradd --uid 1000 --no-create-home bids-unet
# Apptainer passes on the user's home and PYTHONPATH, which may hold other packages: -I ignores both.
# Libraries look up USER when the user id has no name.
ENV PATH=/opt/bids-unet/bin:$PATH LANG=C.UTF-8 USER=bids-unet PYTHONNOUSERSITE=1
USER 1000
ENTRYPOINT ["/opt/bids-unet/bin/python", "-I", "-m", "bids_unet"]
