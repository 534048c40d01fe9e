# The worker image, for Flink's worker pool, Dask and Dataflow. From the repository's root:
#   docker build -f deploy/Dockerfile -t snm-worker .
# Python and Beam must have the same versions here as on the driver.
ARG PYTHON=3.11
ARG BEAM=2.78.0
FROM apache/beam_python${PYTHON}_sdk:${BEAM}
ARG BEAM

COPY setup.py pyproject.toml README.md /src/
COPY snm /src/snm
COPY pipelines /src/pipelines
COPY configs /src/configs
RUN pip install --no-cache-dir "apache-beam==${BEAM}" "/src[aws,dask,gcp]" && rm -r /src

# Kernels are compiled for the worker's own processor, once for each container.
ENV NUMBA_CACHE_DIR=/tmp/numba
