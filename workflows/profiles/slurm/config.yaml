# Runs each job through sbatch. Copy this folder to add your account and partition:
#   resilspec run study.yaml --profile path/to/your/copy
executor: slurm
jobs: 100
latency-wait: 60
default-resources:
  mem_mb: 1000
  runtime: 60
  # slurm_account: my_account
  # slurm_partition: my_partition
