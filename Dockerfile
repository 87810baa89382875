# The MRD server. See docs/container.md.
FROM python:3.11-slim-bookworm AS build

# cpu or cuda. PyPI's torch brings its own CUDA libraries, so both share one base image.
ARG DEVICE=cpu
ENV PATH=/opt/csmri/bin:$PATH
WORKDIR /source

# torch has a layer of its own, which a change to our code does not rebuild.
COPY constraints.txt ./
RUN python -m venv /opt/csmri \
 && case "$DEVICE" in \
      cpu) export PIP_INDEX_URL=https://download.pytorch.org/whl/cpu ;; \
      cuda) ;; \
      *) echo "DEVICE cannot be '$DEVICE'; give cpu or cuda" >&2; exit 1 ;; \
    esac \
 && pip install --no-cache-dir "$(grep '^torch==' constraints.txt)"

COPY . .
RUN pip install --no-cache-dir --constraint constraints.txt . \
 && csmri info

FROM python:3.11-slim-bookworm

COPY --from=build /opt/csmri /opt/csmri
RUN useradd --uid 10001 --create-home csmri
ENV PATH=/opt/csmri/bin:$PATH \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 10001
WORKDIR /home/csmri

EXPOSE 9002
HEALTHCHECK --interval=30s --timeout=15s --start-period=60s \
    CMD ["python", "-m", "gadgets.hosts.health"]
# OpenRecon starts an image's CMD, so there is no entry point.
CMD ["csmri", "serve", "--host", "0.0.0.0", "--port", "9002"]

# Written by `python -m gadgets.tools.openrecon Dockerfile`. OpenRecon dictates the key.
# hadolint ignore=DL3048
LABEL "com.siemens-healthineers.magneticresonance.openrecon.metadata:1.1.0"="eyJnZW5lcmFsIjp7Im5hbWUiOnsiZW4iOiJjc21yaSJ9LCJpbmZvcm1hdGlvbiI6eyJlbiI6IlJlY29uc3RydWN0aW9uIG9mIHVuZGVyc2FtcGxlZCBDYXJ0ZXNpYW4gc2NhbnMifSwidmVyc2lvbiI6IjAuMS4wIiwidmVuZG9yIjoiY3NtcmktZ2FkZ2V0cyIsImlkIjoiY3NtcmkiLCJyZWd1bGF0b3J5X2luZm9ybWF0aW9uIjp7ImRldmljZV90cmFkZV9uYW1lIjoiY3NtcmkiLCJwcm9kdWN0aW9uX2lkZW50aWZpZXIiOiIwLjEuMCIsIm1hbnVmYWN0dXJlcl9hZGRyZXNzIjoibm90IGFwcGxpY2FibGUiLCJtYWRlX2luIjoibm90IGFwcGxpY2FibGUiLCJtYW51ZmFjdHVyZV9kYXRlIjoibm90IGFwcGxpY2FibGUiLCJtYXRlcmlhbF9udW1iZXIiOiJub3QgYXBwbGljYWJsZSIsImd0aW4iOiJub3QgYXBwbGljYWJsZSIsInVkaSI6Im5vdCBhcHBsaWNhYmxlIiwic2FmZXR5X2FkdmljZXMiOiJGb3IgcmVzZWFyY2ggdXNlIG9ubHkuIE5vdCBhIG1lZGljYWwgZGV2aWNlLiIsInNwZWNpYWxfb3BlcmF0aW5nX2luc3RydWN0aW9ucyI6IiIsImFkZGl0aW9uYWxfcmVsZXZhbnRfaW5mb3JtYXRpb24iOiIifX0sInJlY29uc3RydWN0aW9uIjp7InRyYW5zZmVyX3Byb3RvY29sIjp7InByb3RvY29sIjoiSVNNUk1SRCIsInZlcnNpb24iOiIxLjQuMSJ9LCJwb3J0Ijo5MDAyLCJlbWl0dGVyIjoicmF3IiwiaW5qZWN0b3IiOiJpbWFnZSIsImNhbl9wcm9jZXNzX2FkanVzdG1lbnRfZGF0YSI6dHJ1ZSwiY2FuX3VzZV9ncHUiOnRydWUsIm1pbl9yZXF1aXJlZF9tZW1vcnkiOjgxOTIsIm1pbl9jb3VudF9yZXF1aXJlZF9jcHVfY29yZXMiOjIsImNvbnRlbnRfcXVhbGlmaWNhdGlvbl90eXBlIjoiUkVTRUFSQ0gifSwicGFyYW1ldGVycyI6W3siaWQiOiJjb25maWciLCJsYWJlbCI6eyJlbiI6IkNvbmZpZyJ9LCJ0eXBlIjoiY2hvaWNlIiwidmFsdWVzIjpbeyJpZCI6ImJlc3QiLCJuYW1lIjp7ImVuIjoiYmVzdCJ9fSx7ImlkIjoiZGVmYXVsdCIsIm5hbWUiOnsiZW4iOiJkZWZhdWx0In19LHsiaWQiOiJyZWFsX3ZhbHVlZCIsIm5hbWUiOnsiZW4iOiJyZWFsX3ZhbHVlZCJ9fSx7ImlkIjoicmljaWFuIiwibmFtZSI6eyJlbiI6InJpY2lhbiJ9fSx7ImlkIjoid2F2ZWxldCIsIm5hbWUiOnsiZW4iOiJ3YXZlbGV0In19XSwiZGVmYXVsdCI6ImRlZmF1bHQifSx7ImlkIjoiaXRlcmF0aW9ucyIsImxhYmVsIjp7ImVuIjoiSXRlcmF0aW9ucyJ9LCJpbmZvcm1hdGlvbiI6eyJlbiI6Ikxlbmd0aCBvZiB0aGUgc2NoZWR1bGUuIn0sInR5cGUiOiJzdHJpbmciLCJkZWZhdWx0IjoiIn0seyJpZCI6Im5ldHdvcmtzaGFyZSIsImxhYmVsIjp7ImVuIjoiTmV0d29yayBzaGFyZSJ9LCJpbmZvcm1hdGlvbiI6eyJlbiI6IkFkZCBhIHNlcmllczogdGhlIHJlc3VsdCBtaW51cyB0aGUgbmV0d29yay1mcmVlIHJlc3VsdC4ifSwidHlwZSI6ImJvb2xlYW4iLCJkZWZhdWx0IjpmYWxzZX0seyJpZCI6Inplcm9maWxsZWQiLCJsYWJlbCI6eyJlbiI6Ilplcm8gZmlsbGVkIn0sImluZm9ybWF0aW9uIjp7ImVuIjoiQWRkIGEgc2VyaWVzIHdpdGggdGhlIHplcm8tZmlsbGVkIGltYWdlLiJ9LCJ0eXBlIjoiYm9vbGVhbiIsImRlZmF1bHQiOmZhbHNlfV19"
