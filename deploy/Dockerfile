# From the root of the repository: docker build -f deploy/Dockerfile -t orbitmix .
ARG BASE=docker.io/library/python:3.11-slim

FROM ${BASE} AS build
# With WHEELS=build/wheels everything comes from that folder, and nothing from the network.
ARG WHEELS=
WORKDIR /src
COPY . .
# Daemons draw no plots. The time stamp is how Numba's cache knows its source, and image layers
# keep only whole seconds. The scripts are written anew, since a clone's modes and line endings
# depend on who made it.
RUN python3 -m venv /opt/orbitmix \
 && /opt/orbitmix/bin/pip install --no-cache-dir --disable-pip-version-check --quiet \
        --prefer-binary ${WHEELS:+--no-index --find-links $WHEELS} -c constraints.txt . \
 && /opt/orbitmix/bin/pip uninstall --quiet --yes \
        matplotlib contourpy fonttools kiwisolver pillow pip setuptools \
 && find /opt/orbitmix -type d -name tests -prune -exec rm -r {} + \
 && grep -rlE --include='*.py' '^@(kernel|_compiled)\(' /opt/orbitmix/lib/*/site-packages/orbitmix \
    | xargs touch -d @1 \
 && for script in entrypoint.sh make-keys.sh; do \
        tr -d '\r' <deploy/$script >/opt/orbitmix/bin/$script || exit; \
    done

FROM ${BASE}
COPY --from=build /opt/orbitmix /opt/orbitmix
ENV PATH=/opt/orbitmix/bin:$PATH NUMBA_CACHE_DIR=/home/orbitmix/numba
RUN useradd --uid 10001 --create-home orbitmix \
 && install -d -o orbitmix -g orbitmix -m 700 /data \
 && python3 -m orbitmix.compiled \
 && chown -R orbitmix: /home/orbitmix
USER 10001
WORKDIR /data
ENTRYPOINT ["sh", "/opt/orbitmix/bin/entrypoint.sh"]
CMD ["orbitmix", "--help"]
