"""How the tests start a container."""

# By default podman asks for higher limits than some machines give.
PODMAN_RUN = ["podman", "run", "--ulimit", "nofile=1024:1024", "--ulimit", "nproc=4096:4096"]
