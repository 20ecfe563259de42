# From the repository's root: docker build -f deploy/Dockerfile -t piippu .
FROM python:3.11-slim AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/piippu \
    && /opt/piippu/bin/pip install --no-cache-dir --constraint requirements.lock .

FROM python:3.11-slim
# The embedded PostgreSQL insists on a user with a name.
RUN useradd --uid 10001 --user-group --no-log-init --home-dir /var/lib/piippu piippu \
    && install -d -o piippu -g piippu -m 0700 /var/lib/piippu
COPY --from=build /opt/piippu /opt/piippu
ENV PATH=/opt/piippu/bin:$PATH PIIPPU_DATA_DIR=/var/lib/piippu
USER 10001:10001
WORKDIR /var/lib/piippu
VOLUME /var/lib/piippu
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=5m \
    CMD ["python", "-c", "import http.client as h; c = h.HTTPConnection('127.0.0.1', 8000); c.request('GET', '/readyz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["piippu"]
CMD ["serve", "--host", "0.0.0.0"]
