# A Ray cluster on AWS: `ray up cluster.yaml`, from the root of this checkout. docs/cloud.md has the steps before it.
# Set the two ImageId lines first.
cluster_name: dupin-ray
auth_mode: token
max_workers: 8
idle_timeout_minutes: 5

provider:
  type: aws
  region: us-east-1
  availability_zone: us-east-1a  # one zone: workers exchange most edges, and traffic between zones is billed
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

head_node_type: head
available_node_types:
  head:
    resources: {CPU: 0}  # runs the driver and takes no partition
    node_config:
      InstanceType: m7i.xlarge
      ImageId: ami-REPLACE  # Ubuntu 24.04
      IamInstanceProfile: {Name: dupin-ray-head}
      BlockDeviceMappings:
        - DeviceName: /dev/sda1
          Ebs: {VolumeSize: 50, VolumeType: gp3, Encrypted: true}
  worker:
    min_workers: 0
    max_workers: 8
    resources: {}  # taken from the instance type
    node_config:
      InstanceType: r7i.4xlarge  # 16 CPUs, 128 GiB
      ImageId: ami-REPLACE
      IamInstanceProfile: {Name: dupin-ray-worker}  # --accounts needs its policy `accounts`, of docs/cloud.md
      BlockDeviceMappings:
        - DeviceName: /dev/sda1
          Ebs: {VolumeSize: 100, VolumeType: gp3, Encrypted: true}
      # A lost worker costs a reload, not the run, so spot instances are an option:
      # InstanceMarketOptions: {MarketType: spot}

# Not the whole checkout: Ray reads every mounted file to detect changes, .venv included.
file_mounts:
  ~/dupin-ray/dupin_ray: ./dupin_ray
  ~/dupin-ray/jobs: ./jobs
  ~/dupin-ray/pyproject.toml: ./pyproject.toml
  ~/dupin-ray/requirements.lock: ./requirements.lock
  ~/dupin-ray/README.md: ./README.md
rsync_exclude: ["**/__pycache__"]

setup_commands:
  - cloud-init status --wait || true
  - sudo apt-get update -q && sudo apt-get -o DPkg::Lock::Timeout=300 install -qy python3-venv
  - python3 -m venv ~/venv
  - grep -q venv/bin ~/.bashrc || echo 'export PATH="$HOME/venv/bin:$PATH"' >> ~/.bashrc
  # Every version comes from the lock file, so a worker that starts next month matches its head. boto3 is for the
  # autoscaler, and --reinstall-package takes up a changed checkout.
  - ~/venv/bin/pip install --quiet --constraint ~/dupin-ray/requirements.lock uv
  - >-
    cd ~/dupin-ray && ~/venv/bin/uv pip install --quiet --python ~/venv
    --constraints requirements.lock --build-constraints requirements.lock
    --reinstall-package dupin-ray boto3 ".[s3,delta,iceberg,excel,report]"
head_setup_commands: []
worker_setup_commands: []

# The dashboard listens on the head's loopback only. `ray dashboard cluster.yaml` reaches it through SSH.
# `ray job stop` allows a watch 60 seconds to finish its answer, where Ray's default is 3.
head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536;
    env RAY_JOB_STOP_WAIT_TIME_S=60
    ray start --head --port=6379 --num-cpus=0 --dashboard-host=127.0.0.1 --disable-usage-stats
    --metrics-export-port=8080 --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ulimit -n 65536; ray start --address=$RAY_HEAD_IP:6379
