"""Files that hold arrays by name: MATLAB's, NumPy's and HDF5."""
