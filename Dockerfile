# GLM's wheels stop at Python 3.12.
FROM python:3.11-slim-bookworm

ENV PIP_NO_CACHE_DIR=1 PYTHONUNBUFFERED=1

# The General Lake Model's wheel brings its other libraries, and expects these of the system.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libexpat1 libx11-6 \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /src
COPY constraints.txt pyproject.toml README.md LICENSE hatch_build.py ./
COPY gaugecast gaugecast
COPY examples examples
COPY workers workers
COPY service service
COPY migrations migrations
RUN pip install --constraint constraints.txt . \
    && useradd --create-home --uid 10001 gaugecast \
    && install --directory --owner gaugecast /var/lib/gaugecast

USER 10001
ENV GAUGECAST_HOME=/var/lib/gaugecast
WORKDIR /var/lib/gaugecast
# Without GAUGECAST_DATABASE_URL, the database is here.
VOLUME /var/lib/gaugecast
EXPOSE 8000
ENTRYPOINT ["gaugecast"]
CMD ["serve", "--host", "0.0.0.0"]
