"""The whole method, with no MPI and no files. Start at paper.py, then ladder.py."""
