# Runs jobs/rayjob.yaml every night. docs/cloud.md has the two commands that install it.
# KubeRay's own RayCronJob lets runs overlap, so this is a plain CronJob that lasts as long as the RayJob that it makes.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: dupin-ray-nightly
spec:
  schedule: "30 2 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 43200  # the window is of whole days, so a late start gives the same answer
  successfulJobsHistoryLimit: 3
  failedJobsHistoryLimit: 3
  jobTemplate:
    spec:
      backoffLimit: 1
      template:
        spec:
          serviceAccountName: dupin-ray-nightly
          restartPolicy: Never
          volumes:
            - {name: job, configMap: {name: dupin-ray-job}}
          # The image has no shell. These run in turn, and the first that fails ends the run.
          initContainers:
            - name: start  # in place of a failed one, which stays until now to be looked at
              image: &kubectl registry.k8s.io/kubectl:v1.34.0
              args: [replace, --force, --cascade=foreground, --filename=/job/rayjob.yaml]
              volumeMounts: [{name: job, mountPath: /job}]
            - name: wait
              image: *kubectl
              args: [wait, rayjob/dupin-ray, "--for=jsonpath={.status.endTime}", --timeout=7500s]
            - name: log
              image: *kubectl
              args: [logs, job/dupin-ray, --tail=-1]
            - name: check
              image: *kubectl
              args: [wait, rayjob/dupin-ray, "--for=jsonpath={.status.jobStatus}=SUCCEEDED", --timeout=0s]
          containers:
            - name: clean
              image: *kubectl
              args: [delete, rayjob/dupin-ray, --cascade=foreground]
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: dupin-ray-nightly
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: dupin-ray-nightly
rules:
  - {apiGroups: [ray.io], resources: [rayjobs], verbs: [create, delete, get, list, watch]}
  - {apiGroups: [batch], resources: [jobs], verbs: [get]}
  - {apiGroups: [""], resources: [pods, pods/log], verbs: [get, list, watch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: dupin-ray-nightly
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: dupin-ray-nightly}
subjects: [{kind: ServiceAccount, name: dupin-ray-nightly}]
