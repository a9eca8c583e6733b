# A Dask scheduler that is already running. For a trial on one machine:
#   dask scheduler --host 127.0.0.1 --dashboard-address 127.0.0.1:8787
#   dask worker tcp://127.0.0.1:8786 --host 127.0.0.1 --dashboard-address 127.0.0.1:0
scheduler: tcp://127.0.0.1:8786

# For a tls:// address. Paths are relative to this file.
# tls:
#   ca_file: ca.pem
#   client_cert: client.pem
#   client_key: client.key
