# From the repository's root: docker build -f deploy/Dockerfile -t ratefix .
FROM python:3.12-slim AS build
COPY constraints.txt pyproject.toml README.md /source/
COPY shared /source/shared
COPY services /source/services
WORKDIR /source
# pip does not apply constraints to an isolated build, so the wheel is built with a backend installed here.
RUN pip install --no-cache-dir --constraint constraints.txt hatchling \
    && python -m hatchling build --target wheel
RUN python -m venv /opt/ratefix \
    && /opt/ratefix/bin/pip install --no-cache-dir --constraint constraints.txt "$(echo dist/*.whl)[databento]"

FROM python:3.12-slim
COPY --from=build /opt/ratefix /opt/ratefix
# Inside a container, loopback would hide the port from probes and from Prometheus.
ENV PATH=/opt/ratefix/bin:$PATH RATEFIX_HTTP_HOST=0.0.0.0
USER 10001:10001
ENTRYPOINT ["ratefix"]
CMD ["--help"]
