FROM python:3.13-slim AS base
# The kernels are compiled for any CPU of this architecture. Compiled for the builder's own, they would miss elsewhere.
ENV PATH=/opt/bmsd/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/bmsd \
    NUMBA_CPU_NAME=generic \
    NUMBA_CPU_FEATURES="" \
    OPENBLAS_NUM_THREADS=1

FROM base AS build
# More estimators to compile beside the default, with spaces between them. Any other compiles when it is first used.
ARG ESTIMATORS=""
WORKDIR /usr/src/bmsd
COPY . .
RUN python -m venv --without-pip /opt/bmsd \
    && pip --python /opt/bmsd/bin/python install --no-cache-dir --constraint constraints.txt . \
    && find /opt/bmsd -type d -name tests -prune -exec rm -r {} +
RUN bmsd compile && for name in $ESTIMATORS; do bmsd compile --estimator "$name" || exit; done

FROM base
COPY --from=build /opt/bmsd /opt/bmsd
COPY --from=build --chown=10001:10001 /var/cache/bmsd /var/cache/bmsd
RUN install -d -o 10001 -g 10001 /var/lib/bmsd
ENV STATE_DIRECTORY=/var/lib/bmsd
USER 10001:10001
EXPOSE 8000
HEALTHCHECK --interval=30s --timeout=10s --start-period=2m \
    CMD ["python", "-c", "import urllib.request as u; u.build_opener(u.ProxyHandler({})).open('http://127.0.0.1:8000/healthz')"]
ENTRYPOINT ["bmsd"]
CMD ["demo", "--host", "0.0.0.0", "--allow-no-token"]
