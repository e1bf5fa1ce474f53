"""Matérn fields whose size and length may be learnt, and the regions that are cut from them."""
