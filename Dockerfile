FROM debian:12

# PETSc is compiled for the processor that builds the image. For an image that travels, use
# --build-arg DUALPOROSITY_MARCH=x86-64-v2 (or armv8-a).
ARG DUALPOROSITY_MARCH=native
ENV DUALPOROSITY_MARCH=$DUALPOROSITY_MARCH \
    OMP_NUM_THREADS=1 \
    OMPI_ALLOW_RUN_AS_ROOT=1 \
    OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 \
    OMPI_MCA_btl_vader_single_copy_mechanism=none

WORKDIR /opt/dualporosity
# Firedrake comes first, in a layer that changes to the source leave alone.
COPY scripts/build-firedrake.sh scripts/openblas_core.py scripts/
RUN XDG_CACHE_HOME=/opt/stack scripts/build-firedrake.sh && rm -rf /var/lib/apt/lists/*

COPY . .
RUN XDG_CACHE_HOME=/opt/stack make env
ENV PATH=/opt/dualporosity/.venv/bin:$PATH

WORKDIR /data
CMD ["dualporosity", "--help"]
