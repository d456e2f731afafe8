# From the root of the checkout: docker build --file jobs/Dockerfile --tag dupin-ray .
FROM rayproject/ray:2.61.0-py311
COPY pyproject.toml README.md requirements.lock /opt/dupin-ray/
COPY dupin_ray /opt/dupin-ray/dupin_ray
COPY jobs /opt/dupin-ray/jobs
RUN pip install --no-cache-dir --constraint /opt/dupin-ray/requirements.lock "/opt/dupin-ray[s3,report]"
