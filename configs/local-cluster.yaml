# Worker processes on this machine, started for the run. They listen on loopback only.
memory: 4GB  # Of the client and all workers together.
cluster:
  type: local
  # Further keys go to distributed.LocalCluster.
  n_workers: 2
  threads_per_worker: 1
  # dashboard_address: 8787  # Needs bokeh.
