# One scheduled run on Kubernetes: `kubectl replace --force -f jobs/rayjob.yaml`. KubeRay 1.6 or later starts a cluster
# for it, and removes it afterwards. Set the image first, and the bucket in its job.toml.
# cronjob.yaml runs it every night.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: dupin-ray  # one name, so that a run takes the place of the last and none pile up
spec:
  entrypoint: python /opt/dupin-ray/jobs/scheduled_detect.py --config /opt/dupin-ray/jobs/job.toml --threads 8
  activeDeadlineSeconds: 7200
  shutdownAfterJobFinishes: true
  ttlSecondsAfterFinished: 600  # time to read the logs
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token
    headGroupSpec:
      serviceType: ClusterIP
      rayStartParams:
        num-cpus: "0"  # runs the driver and takes no partition
        disable-usage-stats: "true"
      template:
        spec:
          serviceAccountName: dupin-ray  # may read the input and write the output
          containers:
            - name: ray-head
              image: &image dupin-ray:latest
              env:
                - name: DUPIN_RAY_NOTIFY
                  valueFrom: {secretKeyRef: {name: dupin-ray, key: notify, optional: true}}
              resources:
                requests: {cpu: "2", memory: 8Gi}
                limits: {cpu: "2", memory: 8Gi}
    workerGroupSpecs:
      - groupName: workers
        replicas: 2  # as workers in job.toml
        minReplicas: 2
        maxReplicas: 2
        rayStartParams: {}
        template:
          spec:
            serviceAccountName: dupin-ray
            containers:
              - name: ray-worker
                image: *image
                resources:
                  requests: {cpu: "8", memory: 32Gi}  # cpu as --threads
                  limits: {cpu: "8", memory: 32Gi}
