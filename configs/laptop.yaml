# Threads on this machine, leaving room for other work.
threads: 4
memory: 4GB
