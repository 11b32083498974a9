# From the repository's root: docker build -f deploy/Dockerfile -t ratefix .
FROM python:3.12-slim AS build
COPY pyproject.toml README.md /source/
COPY shared /source/shared
COPY services /source/services
RUN python -m venv /opt/ratefix && /opt/ratefix/bin/pip install --no-cache-dir '/source[databento]'

FROM python:3.12-slim
COPY --from=build /opt/ratefix /opt/ratefix
# Inside a container, loopback would hide the port from probes and from Prometheus.
ENV PATH=/opt/ratefix/bin:$PATH RATEFIX_HTTP_HOST=0.0.0.0
USER 10001:10001
ENTRYPOINT ["ratefix"]
CMD ["--help"]
