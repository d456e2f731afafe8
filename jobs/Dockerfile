# From the root of the checkout: docker build --file jobs/Dockerfile --tag dupin-ray .
FROM rayproject/ray:2.61.0-py311
# `ray job stop` allows a watch this long to finish its answer, where Ray's default is 3 seconds.
ENV RAY_JOB_STOP_WAIT_TIME_S=60
COPY pyproject.toml README.md requirements.lock /opt/dupin-ray/
COPY dupin_ray /opt/dupin-ray/dupin_ray
COPY jobs /opt/dupin-ray/jobs
RUN pip install --no-cache-dir --constraint /opt/dupin-ray/requirements.lock "/opt/dupin-ray[s3,delta,iceberg,excel,report]"
