"""Files of numpy, MATLAB and HDF5. In: a path. Out: named arrays, each read only when it is asked for."""
