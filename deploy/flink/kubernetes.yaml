# A Flink session cluster for the Flink Kubernetes Operator, and Beam's job server. Beside each task
# manager runs a pool of Beam workers, from the image of deploy/Dockerfile. Set its name below.
apiVersion: flink.apache.org/v1beta1
kind: FlinkDeployment
metadata:
  name: snm
spec:
  image: flink:1.20-java17
  flinkVersion: v1_20
  serviceAccount: flink
  flinkConfiguration:
    # One task at a time in each Python process, since --memory is for a process.
    taskmanager.numberOfTaskSlots: "1"
    restart-strategy.type: fixed-delay
    restart-strategy.fixed-delay.attempts: "10"
    # A dead task manager must be noticed before the restart, or it is given tasks again.
    restart-strategy.fixed-delay.delay: 30 s
    # Flink copies a job's graph recursively, and snm's graphs are long.
    env.java.opts.jobmanager: -Xss16m
    # Keeps the task managers from one job to the next.
    resourcemanager.taskmanager-timeout: "600000"
  jobManager:
    resource: { cpu: 1, memory: 2048m }
  taskManager:
    # Only references to files pass through Flink, so it needs little.
    resource: { cpu: 0.25, memory: 2048m }
    podTemplate:
      spec:
        containers:
          - name: snm-workers
            image: snm-worker
            args: ["--worker_pool"]
            resources:
              # --memory, and half a gigabyte for the interpreter.
              requests: { cpu: "1", memory: 4608Mi }
---
# It runs whatever it is sent, so it has no Service. Reach it with kubectl port-forward.
# Workers share no artifact folder with it, so --setup_file and --requirements_file cannot work: put
# packages in the image. snm passes --experiments=disable_logging_submission_environment, so that
# Beam stages nothing by itself.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: snm-job-server
spec:
  selector:
    matchLabels: { app: snm-job-server }
  template:
    metadata:
      labels: { app: snm-job-server }
    spec:
      containers:
        - name: job-server
          image: apache/beam_flink1.20_job_server:2.78.0
          args: ["--flink-master=snm-rest:8081"]
          env:
            - { name: JAVA_TOOL_OPTIONS, value: -Xss16m }
