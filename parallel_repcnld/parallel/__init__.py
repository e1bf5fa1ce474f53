"""Places replicas on ranks, carries their messages, and stops them. The only MPI in a run."""
