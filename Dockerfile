FROM python:3.13-slim AS build
WORKDIR /build
COPY requirements/runtime.txt .
RUN python -m venv /opt/riskbudget && /opt/riskbudget/bin/pip install --no-cache-dir -r runtime.txt
COPY pyproject.toml README.md LICENSE ./
COPY service service
RUN /opt/riskbudget/bin/pip install --no-cache-dir --no-deps .
# The read-only image could keep no code of its own. So it carries code for any processor of this architecture, and
# faster code for those with AVX2. Each start takes the best that it can run.
RUN NUMBA_CPU_NAME=generic /opt/riskbudget/bin/riskbudget compile
RUN if [ "$(uname -m)" = x86_64 ]; then \
        NUMBA_CPU_NAME=x86-64-v3 NUMBA_CPU_FEATURES= /opt/riskbudget/bin/riskbudget compile; \
    fi

FROM python:3.13-slim
COPY --from=build /opt/riskbudget /opt/riskbudget
# Inside a container, loopback would be out of the gateway's reach.
ENV PATH=/opt/riskbudget/bin:$PATH PYTHONDONTWRITEBYTECODE=1
ENV RISKBUDGET_HOST=0.0.0.0 RISKBUDGET_PORT=8000
USER 10001:10001
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=3s --start-period=60s \
    CMD ["python", "-c", "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.environ['RISKBUDGET_PORT'])); c.request('GET', '/health/ready'); raise SystemExit(c.getresponse().status != 200)"]
ENTRYPOINT ["riskbudget"]
CMD ["serve"]
