"""PEST's files, as the PEST++ manual defines them.

pyEMU reads the matrices, and the tests hold the rest to it. Its own readers of the rest cannot
serve: they write seven digits at most, lack `t` and `&`, lose the case of an option's file name,
refuse Fortran's numbers and quoted paths, and name no line of a control file.
"""
