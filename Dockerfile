# The MRD server. See docs/container.md.
FROM python:3.11-slim-bookworm AS build

# cpu, cuda or cuda11.8. torch brings its own CUDA libraries, so all share one base image.
ARG DEVICE=cpu
ENV PATH=/opt/csmri/bin:$PATH
WORKDIR /source

# torch has a layer of its own, which a change to our code does not rebuild.
# 2.7.1 is its last release for CUDA 11.8, the newest that OpenRecon takes.
COPY constraints.txt ./
RUN python -m venv /opt/csmri \
 && torch=$(grep '^torch==' constraints.txt) \
 && case "$DEVICE" in \
      cpu) export PIP_INDEX_URL=https://download.pytorch.org/whl/cpu ;; \
      cuda) ;; \
      cuda11.8) export PIP_INDEX_URL=https://download.pytorch.org/whl/cu118; torch=torch==2.7.1 ;; \
      *) echo "DEVICE cannot be '$DEVICE'; give cpu, cuda or cuda11.8" >&2; exit 1 ;; \
    esac \
 && sed "s/^torch==.*/$torch/" constraints.txt > /opt/csmri/constraints.txt \
 && pip install --no-cache-dir "$torch"

# The compiler builds the CPU kernels, and stays behind in this stage.
# hadolint ignore=DL3008
RUN apt-get update \
 && apt-get install --yes --no-install-recommends g++ \
 && rm -rf /var/lib/apt/lists/*
COPY . .
RUN pip install --no-cache-dir --constraint /opt/csmri/constraints.txt . \
 && csmri info

FROM python:3.11-slim-bookworm

# OpenRecon's packaging wants root.
ARG RUN_AS=10001
COPY --from=build /opt/csmri /opt/csmri
# The kernels need OpenMP's library under this name, which not every build of torch brings.
COPY --from=build /usr/lib/*-linux-gnu/libgomp.so.1 /usr/lib/
RUN useradd --uid 10001 --create-home csmri \
 && install --directory --owner "$RUN_AS" --mode 700 /var/lib/csmri/noise
ENV PATH=/opt/csmri/bin:$PATH \
    CSMRI_NOISE_FOLDER=/var/lib/csmri/noise \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER $RUN_AS
WORKDIR /home/csmri

EXPOSE 9002
HEALTHCHECK --interval=30s --timeout=15s --start-period=60s \
    CMD ["python", "-m", "gadgets.hosts.health"]
# OpenRecon starts an image's CMD, so there is no entry point.
CMD ["csmri", "serve", "--host", "0.0.0.0", "--port", "9002"]

# Written by `python -m gadgets.tools.openrecon Dockerfile`. OpenRecon dictates the key.
# hadolint ignore=DL3048
LABEL "com.siemens-healthineers.magneticresonance.openrecon.metadata:1.1.0"="eyJnZW5lcmFsIjp7Im5hbWUiOnsiZW4iOiJjc21yaSJ9LCJpbmZvcm1hdGlvbiI6eyJlbiI6IlJlY29uc3RydWN0aW9uIG9mIHVuZGVyc2FtcGxlZCBzY2FucyJ9LCJ2ZXJzaW9uIjoiMC4xLjAiLCJ2ZW5kb3IiOiJjc21yaS1nYWRnZXRzIiwiaWQiOiJjc21yaSIsInJlZ3VsYXRvcnlfaW5mb3JtYXRpb24iOnsiZGV2aWNlX3RyYWRlX25hbWUiOiJjc21yaSIsInByb2R1Y3Rpb25faWRlbnRpZmllciI6IjAuMS4wIiwibWFudWZhY3R1cmVyX2FkZHJlc3MiOiJub3QgYXBwbGljYWJsZSIsIm1hZGVfaW4iOiJub3QgYXBwbGljYWJsZSIsIm1hbnVmYWN0dXJlX2RhdGUiOiJub3QgYXBwbGljYWJsZSIsIm1hdGVyaWFsX251bWJlciI6Im5vdCBhcHBsaWNhYmxlIiwiZ3RpbiI6Im5vdCBhcHBsaWNhYmxlIiwidWRpIjoibm90IGFwcGxpY2FibGUiLCJzYWZldHlfYWR2aWNlcyI6IkZvciByZXNlYXJjaCB1c2Ugb25seS4gTm90IGEgbWVkaWNhbCBkZXZpY2UuIiwic3BlY2lhbF9vcGVyYXRpbmdfaW5zdHJ1Y3Rpb25zIjoiIiwiYWRkaXRpb25hbF9yZWxldmFudF9pbmZvcm1hdGlvbiI6IiJ9fSwicmVjb25zdHJ1Y3Rpb24iOnsidHJhbnNmZXJfcHJvdG9jb2wiOnsicHJvdG9jb2wiOiJJU01STVJEIiwidmVyc2lvbiI6IjEuNC4xIn0sInBvcnQiOjkwMDIsImVtaXR0ZXIiOiJyYXciLCJpbmplY3RvciI6ImltYWdlIiwiY2FuX3Byb2Nlc3NfYWRqdXN0bWVudF9kYXRhIjp0cnVlLCJjYW5fdXNlX2dwdSI6dHJ1ZSwibWluX3JlcXVpcmVkX21lbW9yeSI6ODE5MiwibWluX2NvdW50X3JlcXVpcmVkX2NwdV9jb3JlcyI6MiwiY29udGVudF9xdWFsaWZpY2F0aW9uX3R5cGUiOiJSRVNFQVJDSCJ9LCJwYXJhbWV0ZXJzIjpbeyJpZCI6ImNvbmZpZyIsImxhYmVsIjp7ImVuIjoiQ29uZmlnIn0sInR5cGUiOiJjaG9pY2UiLCJ2YWx1ZXMiOlt7ImlkIjoiYmVzdCIsIm5hbWUiOnsiZW4iOiJiZXN0In19LHsiaWQiOiJkZWZhdWx0IiwibmFtZSI6eyJlbiI6ImRlZmF1bHQifX0seyJpZCI6ImR5bmFtaWMiLCJuYW1lIjp7ImVuIjoiZHluYW1pYyJ9fSx7ImlkIjoicmVhbF92YWx1ZWQiLCJuYW1lIjp7ImVuIjoicmVhbF92YWx1ZWQifX0seyJpZCI6InJpY2lhbiIsIm5hbWUiOnsiZW4iOiJyaWNpYW4ifX0seyJpZCI6IndhdmVsZXQiLCJuYW1lIjp7ImVuIjoid2F2ZWxldCJ9fV0sImRlZmF1bHQiOiJkZWZhdWx0In0seyJpZCI6Iml0ZXJhdGlvbnMiLCJsYWJlbCI6eyJlbiI6Ikl0ZXJhdGlvbnMifSwiaW5mb3JtYXRpb24iOnsiZW4iOiJMZW5ndGggb2YgdGhlIHNjaGVkdWxlLiBJZiBpdCBpcyBzZXQsIGl0IGhvbGRzIGZvciBoYXJkIGFuZCBlYXN5IHNjYW5zIHRvby4ifSwidHlwZSI6InN0cmluZyIsImRlZmF1bHQiOiIifSx7ImlkIjoibmV0d29ya3NoYXJlIiwibGFiZWwiOnsiZW4iOiJOZXR3b3JrIHNoYXJlIn0sImluZm9ybWF0aW9uIjp7ImVuIjoiQWRkIGEgc2VyaWVzOiB0aGUgcmVzdWx0IG1pbnVzIHRoZSBuZXR3b3JrLWZyZWUgcmVzdWx0LiJ9LCJ0eXBlIjoiYm9vbGVhbiIsImRlZmF1bHQiOmZhbHNlfSx7ImlkIjoiemVyb2ZpbGxlZCIsImxhYmVsIjp7ImVuIjoiWmVybyBmaWxsZWQifSwiaW5mb3JtYXRpb24iOnsiZW4iOiJBZGQgYSBzZXJpZXMgd2l0aCB0aGUgemVyby1maWxsZWQgaW1hZ2UuIn0sInR5cGUiOiJib29sZWFuIiwiZGVmYXVsdCI6ZmFsc2V9XX0="
