"""Many switches in lockstep: replicas, chunks of slots and devices."""
