# From the project's root: docker build -f docker/Dockerfile -t searchnode .

FROM python:3.11-bookworm AS build
WORKDIR /source
COPY pyproject.toml setup.py README.md ./
COPY ext ext/
COPY searchnode searchnode/
RUN python -m venv /opt/venv && /opt/venv/bin/pip install --no-cache-dir .

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --no-create-home searchnode && install -d -o searchnode /data
COPY --from=build /opt/venv /opt/venv
ENV PATH=/opt/venv/bin:$PATH SEARCHNODE_HOST=0.0.0.0 SEARCHNODE_PORT=8000
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s CMD ["python", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.environ['SEARCHNODE_PORT'])); c.request('GET', '/readyz'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["searchnode"]
CMD ["demo"]
