# From the top of the repository:
#   eegops export models:/NAME@champion bundles/szcore
#   docker build --file serving/szcore/Dockerfile --tag eegops-szcore .
FROM python:3.11-slim

WORKDIR /app
COPY serving/requirements.txt requirements.txt
RUN pip install --no-cache-dir --requirement requirements.txt

COPY src/eegops eegops
COPY serving/szcore serving/szcore
COPY bundles/szcore /model

ENV INPUT="" OUTPUT="" PYTHONUNBUFFERED=1 NUMBA_CACHE_DIR=/tmp MPLCONFIGDIR=/tmp
VOLUME ["/data", "/output"]
CMD ["python", "-m", "serving.szcore"]
