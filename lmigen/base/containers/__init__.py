"""Files of numpy, MATLAB and HDF5, as named arrays that are read only when they are asked for."""
