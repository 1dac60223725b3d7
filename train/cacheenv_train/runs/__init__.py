"""Running agents on instances: in parallel, on a cluster, and without losing results."""
