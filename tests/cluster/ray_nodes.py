"""Runs a Ray head and a second node on loopback, which `ray start` will not do, until stopped."""

import sys
import threading
from pathlib import Path

from ray.cluster_utils import Cluster

if __name__ == "__main__":
    node = {"num_cpus": 1, "object_store_memory": 100_000_000, "node_ip_address": "127.0.0.1"}
    cluster = Cluster(initialize_head=True, head_node_args=node | {"include_dashboard": False})
    cluster.add_node(**node)
    Path(sys.argv[1]).write_text(cluster.address)
    threading.Event().wait()
