# Workers as SLURM jobs, submitted for the run and cancelled after it. Needs the jobqueue extra.
# Run chunkstat on a node that may call sbatch, from an environment that the compute nodes share.
cluster:
  type: slurm
  jobs: 8
  # Further keys go to dask_jobqueue.SLURMCluster. These three are for each job.
  cores: 16
  memory: 32GB
  walltime: 04:00:00
  queue: normal
  # account: my-project

  # Set this to the network that the nodes share. Without it the scheduler listens on loopback only,
  # where no other node reaches it. Whoever reaches a scheduler can run code as you: see `tls` below.
  # interface: ib0

  # job_script_prologue:
  #   - module load python

# tls:
#   ca_file: ca.pem
#   client_cert: cluster.pem
#   client_key: cluster.key
#   scheduler_cert: cluster.pem
#   scheduler_key: cluster.key
#   worker_cert: cluster.pem
#   worker_key: cluster.key
