# From the top of the repository:
#   docker build --file serving/szcore/Dockerfile --tag eegops-szcore .
# It holds the pretrained detector, or the model that was exported to bundles/szcore.
FROM python:3.11-slim

WORKDIR /app
COPY serving/requirements.txt requirements.txt
RUN pip install --no-cache-dir --requirement requirements.txt

COPY src/eegops eegops
COPY serving/szcore serving/szcore
# The pattern may match nothing. The first file is there so that the step has something to copy.
# BuildKit needs the folders before the first wildcard to exist, and a clone has no bundles/.
COPY serving/requirements.txt bundle[s]/szcor[e] /model/

ENV INPUT="" OUTPUT="" PYTHONUNBUFFERED=1 NUMBA_CACHE_DIR=/tmp MPLCONFIGDIR=/tmp
VOLUME ["/data", "/output"]
CMD ["python", "-m", "serving.szcore"]
