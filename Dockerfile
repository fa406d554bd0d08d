# The full image has a C compiler, for spa/native. Both stages must be of one Debian release.
FROM python:3.11-bookworm AS build
COPY pyproject.toml hatch_build.py README.md LICENSE /build/
COPY spa /build/spa
COPY patterns /build/patterns
RUN python -m venv --without-pip /opt/spa \
    && python -m pip --python /opt/spa/bin/python install --no-cache-dir /build

FROM python:3.11-slim-bookworm
COPY --from=build /opt/spa /opt/spa
COPY deployments/image/spa.toml /etc/spa/spa.toml
RUN install -d -o 10001 -g 10001 /var/lib/spa
USER 10001:10001
VOLUME /var/lib/spa
EXPOSE 9464
HEALTHCHECK --interval=30s --timeout=35s --start-period=120s \
    CMD ["/opt/spa/bin/python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1:9464'); c.request('GET', '/healthz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["/opt/spa/bin/spa"]
CMD ["serve", "/etc/spa/spa.toml"]
